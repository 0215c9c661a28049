"""Make forecasts by cause and a forecast of their total agree."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.data.mortality import Mortality, in_order
from mortlib.data.weights import Weights, cell_weights
from mortlib.errors import DataError, unknown_label
from mortlib.forecast.coherence import error_covariance, project
from mortlib.forecast.result import Forecast

METHODS = ("bottom-up", "top-down", "ols", "weighted", "mint")


def reconcile(
    causes: Forecast,
    total: Forecast,
    method: str = "mint",
    *,
    non_negative: bool = True,
    errors: xr.DataArray | None = None,
) -> Forecast:
    """Revise a forecast by cause in the light of an all-cause one, draw by draw, so that they agree.

    `bottom-up` keeps the causes. `top-down` scales them to the total. The other methods move both as little
    as they can, counting every series alike (`ols`), by its error variance (`weighted`) or by the shrunk
    covariance of the errors (`mint`). These can push a rare cause below zero: by default the nearest
    solution without negative rates is found, and `non_negative=False` returns them with a warning.

    `errors` are past errors in the rates by year, age and cause, with the total as the cause `all`. The
    default is the residuals of the two fits. Each age, sex and population has its own covariance.

    Draws are paired as they come. Pass `match_draws(total, causes)` if the two were simulated separately.
    """
    check_method(method)
    _check_alike(causes, total)
    notes = [*causes.notes, *total.notes]
    # The central path goes through the same steps as one more draw.
    parts, whole = _with_central(causes, causes), _with_central(total, causes)
    if method == "top-down":
        sums = parts.sum(axis=-1, keepdims=True)
        shares = np.divide(parts, sums, out=np.full_like(parts, 1 / parts.shape[-1]), where=sums != 0)
        parts = shares * whole[..., None]
    elif method != "bottom-up":
        past = None if method == "ols" else _past_errors(causes, total, errors)
        negatives = _project_each_age(whole, parts, past, method == "mint", non_negative)
        if negatives:
            share = f"{negatives:,} of {parts.size:,} reconciled rates"
            if non_negative:
                notes.append(f"{share} would have been negative; the nearest non-negative ones are given.")
            else:
                notes.append(f"{share} are negative. Use non_negative=True for a life table.")
                warnings.warn(notes[-1], RuntimeWarning, stacklevel=2)
        if _unrelated(causes, total):
            notes.append(
                "The draws of the total and of the causes are unrelated, so averaging them has narrowed the "
                "intervals. Pair them with match_draws first."
            )
    return replace(
        causes,
        rates=in_order(causes.rates).copy(deep=False, data=parts[1:]),
        central=in_order(causes.central).copy(deep=False, data=parts[0]),
        method=f"{causes.method}, reconciled ({method})",
        notes=tuple(dict.fromkeys(notes)),
    )


def match_draws(total: Forecast, causes: Forecast) -> Forecast:
    """`total` with its whole paths reordered, so that its heavy draws meet the heavy draws of `causes`.

    Two forecasts of one future err together. Averaging unrelated draws would cancel errors that in truth
    do not cancel, and give intervals that are too narrow.
    """
    _check_alike(causes, total)
    paths = _with_central(total, causes)[1:]
    wanted = np.argsort(
        np.argsort(_heaviness(_with_central(causes, causes)[1:].sum(axis=-1)), axis=0), axis=0
    )
    order = np.take_along_axis(np.argsort(_heaviness(paths), axis=0), wanted, axis=0)
    matched = np.take_along_axis(paths, order[..., None, None], axis=0)
    return replace(total, rates=in_order(_like(total.rates, causes)).copy(deep=False, data=matched))


def _heaviness(paths: NDArray) -> NDArray:
    """Each path's mean log rate over years and ages."""
    return np.nan_to_num(np.log(np.maximum(paths, 1e-12))).mean(axis=(-2, -1))


def _unrelated(causes: Forecast, total: Forecast) -> bool:
    summed = _heaviness(in_order(causes.rates).values.sum(axis=-1))
    direct = _heaviness(in_order(_like(total.rates, causes)).values)
    summed, direct = summed - summed.mean(axis=0), direct - direct.mean(axis=0)
    return bool(np.sum(summed * direct) + 1e-20 < 0.5 * np.sqrt(np.sum(summed**2) * np.sum(direct**2)))


def _like(array: xr.DataArray, causes: Forecast) -> xr.DataArray:
    """An array with its populations and sexes in the order of `causes`."""
    dims = [dim for dim in ("population", "sex") if dim in causes.central.dims]
    return array.sel({dim: causes.central[dim].values for dim in dims})


def _with_central(forecast: Forecast, causes: Forecast) -> NDArray:
    central, paths = (in_order(_like(array, causes)).values for array in (forecast.central, forecast.rates))
    return np.concatenate([central[None], paths])


def _project_each_age(
    whole: NDArray, parts: NDArray, past: NDArray | None, shrink: bool, non_negative: bool
) -> int:
    """Reconcile `parts` (draw, ..., year, age, cause) in place, and count the negative rates met."""
    negatives = 0
    for *group, age in np.ndindex(*parts.shape[1:-3], parts.shape[-2]):
        cells = (*group, slice(None), age)
        covariance = np.eye(parts.shape[-1] + 1)
        if past is not None:
            known = past[cells][np.isfinite(past[cells]).all(axis=1)]
            # An age without a record of errors, such as 110 in a small country, is weighted equally.
            covariance = error_covariance(known, shrink) if len(known) > 1 else covariance
        draws = (slice(None), *cells)
        parts[draws], count = project(whole[draws], parts[draws], covariance, non_negative)
        negatives += count
    return negatives


def _past_errors(causes: Forecast, total: Forecast, errors: xr.DataArray | None) -> NDArray:
    """Errors as (..., year, age, series), the total first."""
    if errors is None:
        if causes.fitted is None or total.fitted is None:
            raise DataError(
                "These forecasts carry no fitted rates, so their errors are unknown. Pass `errors`, or use "
                "the method 'ols', 'top-down' or 'bottom-up'."
            )
        of_total = (total.history.all_cause().rates - total.fitted).expand_dims(cause=["all"])
        errors = xr.concat([of_total, causes.history.rates - causes.fitted], "cause", join="inner")
    labels = {str(dim): causes.central[dim].values for dim in causes.central.dims if dim != "year"}
    labels["cause"] = np.array(["all", *labels["cause"]])
    if set(errors.dims) != set(causes.central.dims) or not all(
        np.isin(wanted, errors[dim].values).all() for dim, wanted in labels.items()
    ):
        raise DataError(
            f"`errors` needs the dimensions {causes.central.dims}, with every age and cause of the forecast "
            "and the cause 'all' for the total."
        )
    values = in_order(errors.sel(labels)).values
    if np.isfinite(values).all(axis=-1).sum(axis=-2).max() < 2:
        raise DataError("The errors of the causes and of the total share under two years. Give more of them.")
    return values


def check_method(method: str) -> None:
    """Refuse a name that is not one of `METHODS`."""
    if method not in METHODS:
        raise unknown_label("reconciliation method", method, METHODS)


def _check_alike(causes: Forecast, total: Forecast) -> None:
    if "cause" not in causes.rates.dims or "cause" in total.rates.dims:
        raise DataError("Give first a forecast by cause, then one from a fit to `data.all_cause()`.")
    if causes.rates.sizes["draw"] != total.rates.sizes["draw"]:
        raise DataError("The two forecasts differ in their number of draws. Give both the same `draws`.")
    for dim in ("population", "sex", "year", "age", "age_width"):
        first, second = (np.sort(np.atleast_1d(f.central.coords.get(dim, []))) for f in (causes, total))
        if (dim in causes.rates.dims) != (dim in total.rates.dims) or not np.array_equal(first, second):
            raise DataError(
                f"The two forecasts differ in their {dim!r}. Fit both to the same selection of the data, "
                "and use the same horizon."
            )


class Reconciled:
    """A model fitted to the causes and to their total, whose two forecasts are matched and reconciled.

    Use it like any model, in a back-test too. `total` is the model of the total, if that is another.
    """

    def __init__(self, model: Any, method: str = "mint", *, total: Any = None) -> None:
        check_method(method)
        self.model, self.method, self.total = model, method, model if total is None else total
        self.name = f"{model.name}, reconciled ({method})"

    def fit(self, data: Mortality, weights: Weights = None) -> ReconciledFit:
        """Fit both levels. The total of a cell gets the lowest weight among its causes."""
        if "cause" not in data.deaths.dims:
            raise DataError("Reconciliation needs deaths by cause, and these data have only one series.")
        of_total = None if weights is None else cell_weights(data, weights).min("cause")
        return ReconciledFit(self, self.model.fit(data, weights), self.total.fit(data.all_cause(), of_total))

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class ReconciledFit:
    """The two fits of a `Reconciled` model."""

    model: Reconciled
    causes: Any
    total: Any

    @property
    def converged(self) -> bool:
        return self.causes.converged and self.total.converged

    def base_forecasts(self, *args: Any, **options: Any) -> tuple[Forecast, Forecast]:
        """The forecasts of the causes and of the total, with matched draws but not yet reconciled."""
        causes = self.causes.forecast(*args, **options)
        return causes, match_draws(self.total.forecast(*args, **options), causes)

    def forecast(self, *args: Any, **options: Any) -> Forecast:
        """The reconciled forecast; the arguments are those of any fit's `forecast`."""
        return reconcile(*self.base_forecasts(*args, **options), self.model.method)
