"""Weighted combinations of forecasts, and of the models that make them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.data.mortality import Mortality
from mortlib.data.weights import Weights
from mortlib.errors import DataError
from mortlib.forecast.result import Forecast


def combine(forecasts: Sequence[Forecast], weights: Sequence[float] | None = None) -> Forecast:
    """Pool forecasts of the same cells. Each gives a share of the paths, by `weights` or else equally.

    Paths are kept whole, so the pool is wider wherever the models disagree. Its central path is the
    weighted geometric mean of theirs.
    """
    shares = _shares(weights, len(forecasts))
    first = forecasts[0]
    for other in forecasts[1:]:
        cells = other.central.indexes
        if set(cells) != set(first.central.indexes) or not all(
            index.equals(first.central.indexes[dim]) for dim, index in cells.items()
        ):
            raise DataError(
                f"{first.method} and {other.method} forecast different cells. "
                "Fit them to the same data and use the same horizon."
            )
    draws = min(forecast.rates.sizes["draw"] for forecast in forecasts)
    # Different draws from each: forecasts made with one seed share their shocks.
    edges = np.rint(np.cumsum([0, *shares]) * draws).astype(int)
    parts = [
        forecast.rates.transpose(*first.rates.dims).isel(draw=slice(start, stop)).values
        for forecast, start, stop in zip(forecasts, edges[:-1], edges[1:], strict=True)
    ]
    rates = first.rates.isel(draw=slice(draws))
    rates = rates.copy(data=np.concatenate(parts, axis=rates.get_axis_num("draw")))
    powers = [forecast.central**share for forecast, share in zip(forecasts, shares, strict=True)]
    central = first.central.copy(data=xr.concat(powers, "model").prod("model", skipna=False).values)
    method = " + ".join(f"{share:.0%} {f.method}" for f, share in zip(forecasts, shares, strict=True))
    notes = tuple(dict.fromkeys(note for forecast in forecasts for note in forecast.notes))
    return Forecast(rates, central, first.history, method, notes)


def _shares(weights: Sequence[float] | None, count: int) -> NDArray:
    given = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    if given.shape != (count,) or not (np.isfinite(given) & (given >= 0)).all() or not given.any():
        raise DataError("Give at least one model, and one weight for each: none negative, not all zero.")
    return given / given.sum()


class Combination:
    """Several models used as one: fit it, forecast from it and back-test it like any of them.

    `weights` is by name, as `Backtest.weights` gives them, and equal by default.
    """

    def __init__(self, models: Mapping[str, Any], weights: Mapping[str, float] | None = None) -> None:
        if weights is not None and (absent := [name for name in models if name not in weights]):
            raise DataError(f"There is no weight for {absent[0]!r}. Give one for every model.")
        self.models = dict(models)
        shares = _shares(None if weights is None else [weights[name] for name in models], len(models))
        self.weights = dict(zip(models, shares.tolist(), strict=True))
        self.name = " + ".join(f"{share:.0%} {name}" for name, share in self.weights.items())

    def fit(self, data: Mortality, weights: Weights = None) -> CombinedFit:
        """Fit every model to the same data."""
        return CombinedFit(self, {name: model.fit(data, weights) for name, model in self.models.items()})

    def __repr__(self) -> str:
        return f"Combination: {self.name}"


@dataclass(frozen=True)
class CombinedFit:
    """The fits of a `Combination`, by name."""

    model: Combination
    fits: dict[str, Any]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    def forecast(self, *args: Any, **options: Any) -> Forecast:
        """Every fit's forecast with these arguments, pooled."""
        forecasts = [fit.forecast(*args, **options) for fit in self.fits.values()]
        return combine(forecasts, list(self.model.weights.values()))
