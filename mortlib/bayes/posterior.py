"""Draws from a model's posterior, and what follows from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortlib.bayes import predictive, storage
from mortlib.bayes.diagnostics import Diagnostics, arviz, columns, mixing
from mortlib.bayes.projection import Index, futures, futures_without
from mortlib.bayes.setting import Setting
from mortlib.bayes.structure import Structure
from mortlib.data.mortality import Mortality, in_order
from mortlib.errors import unknown_label
from mortlib.forecast.forecaster import Forecaster, Projection
from mortlib.forecast.result import Forecast
from mortlib.models.engine.grid import Values
from mortlib.models.likelihoods import dying_probabilities

METHODS = {"nuts": "NUTS", "metropolis": "Metropolis", "laplace": "Laplace approximation", "prior": "prior"}
# Draws are turned into rates in batches of about this many cells, to bound the memory in use.
_BATCH = 2_000_000


@dataclass(eq=False, repr=False)
class Posterior(Forecaster):
    """What `model.sample` returns. Every forecast of it includes the uncertainty of all its parameters.

    `diagnostics` is None for draws that are independent. `rates` are geometric means over the draws.
    """

    model_name: str
    method: str
    data: Mortality
    weights: xr.DataArray
    n_parameters: int
    converged: bool
    diagnostics: Diagnostics | None
    notes: tuple[str, ...]
    _structure: Structure
    _chains: xr.Dataset
    _statistics: xr.Dataset
    _exposed: NDArray  # the exposure that the likelihood counts deaths against

    @classmethod
    def of(cls, setting: Setting, method: str, chains: xr.Dataset, statistics: xr.Dataset) -> Posterior:
        """A sampler's draws, not yet checked."""
        free = sum(len(effect.start) * effect.basis.shape[-1] for effect in setting.effects)
        return cls(
            model_name=setting.model.name,
            method=method,
            data=setting.restated(chains),
            weights=setting.weights,
            n_parameters=free,
            converged=True,
            diagnostics=None,
            notes=tuple(setting.notes),
            _structure=setting.structure,
            _chains=chains,
            _statistics=statistics,
            _exposed=setting.cells["exposure"],
        )

    @property
    def name(self) -> str:
        return f"{self.model_name}, {METHODS[self.method]}"

    @cached_property
    def inference_data(self) -> Any:
        """The chains, the sampler's statistics and the data, for ArviZ."""
        return arviz().InferenceData(**{name: own for name, own in storage.groups(self).items() if own})

    def draws(self, count: int | None = None) -> xr.Dataset:
        """The parameters by `draw`, chains joined: all of them, or `count` evenly spaced."""
        length, total = self._chains.sizes["draw"], self._chains.sizes["chain"] * self._chains.sizes["draw"]
        if count is not None and count < 1:
            raise ValueError(f"The number of draws must be at least 1, not {count}.")
        places = xr.Variable("draw", np.arange(count or total) * total // (count or total))
        return self._chains.drop_vars(["chain", "draw"]).isel(chain=places // length, draw=places % length)

    @cached_property
    def parameters(self) -> xr.Dataset:
        """The posterior median of every parameter."""
        return self._chains.median(("chain", "draw"), keep_attrs=True)

    @property
    def orders(self) -> dict[str, xr.DataArray]:
        """The ARIMA order (p, d, q) of each index's prior."""
        names = (name for name, factor in self._structure.terms.factors.items() if factor.clock)
        return {name: self._chains[f"{name}_order"].reset_coords(drop=True) for name in names}

    def summary(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Median, standard deviation and 95% interval of each parameter; for chains, R-hat and ESS too."""
        chosen = [names] if isinstance(names, str) else list(names or map(str, self._chains))
        for name in set(chosen) - set(self._chains):
            raise unknown_label("parameter", name, self._chains)
        labels, values = columns(self._chains[chosen])
        low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=(1, 2))
        table = pd.DataFrame({"median": median, "sd": values.std((1, 2)), "lo95": low, "hi95": high}, labels)
        table = table.join(mixing(self._chains[chosen])) if self.diagnostics else table
        table.attrs = {"source": self.data.source, "simulated": int(self.data.simulated)}
        return table

    @cached_property
    def rates(self) -> xr.DataArray:  # type: ignore[override]
        return self._cells(self._typical(self._structure, self._values(self.draws(1000))), "rates")

    def rate_draws(self, draws: int = 1000) -> xr.DataArray:
        """The fitted central death rates of this many draws."""
        batches = self._batches(self._structure, self._values(self.draws(draws)))
        return self._cells(np.concatenate(list(batches)), "rates")

    def probabilities(self, rates: xr.DataArray | None = None) -> xr.DataArray:
        """Probabilities of dying within the year: fitted, or from other `rates` such as a forecast's."""
        rates = self.rates if rates is None else rates
        dying = dying_probabilities(rates, self._structure.family, self._structure.lost)
        return self.data.label(dying, "probabilities")

    def replicate(self, draws: int = 200, seed: int | None = 0) -> xr.DataArray:
        """Deaths that the model says could have been seen in place of the data, for predictive checks."""
        rates, rng = self.rate_draws(draws), np.random.default_rng(seed)
        deaths = predictive.counts(self._structure, rates, self._exposed, self.draws(draws), rng)
        return self.data.label(deaths.where(self.weights > 0), "deaths")

    def check(self, draws: int = 200, seed: int | None = 0) -> pd.DataFrame:
        """By cause, the data's misfit beside that of replicates, and the share inside their 95% bands."""
        return predictive.check(self.data, self.rate_draws(draws), self.replicate(draws, seed))

    def predict_deaths(self, future: Forecast, exposure: xr.DataArray, seed: int | None = 0) -> xr.DataArray:
        """Death counts along a forecast's paths, in those of its years for which central `exposure` is given.

        The counts have the model's own overdispersion. That suits `uncertainty="index"`: a calibrated
        forecast has the misfit in its rates already.
        """
        rates, exposed = predictive.matched(future.rates, exposure)
        structure = Structure(
            self._structure.formula, self._structure.shares, self._structure.grid, "poisson"
        )
        draws, rng = self._paired(rates.sizes["draw"]), np.random.default_rng(seed)
        deaths = predictive.counts(structure, rates, exposed, draws, rng)
        return self.data.label(deaths.where(np.isfinite(exposed)), "deaths")

    def forecast_indices(self, horizon: int = 20, draws: int = 1000, seed: int | None = 0) -> xr.Dataset:
        """Paths of the period and cohort indices, past and future, by `draw`."""
        self._check(horizon, draws, "index", None)
        own = self._paired(draws)
        paths, _ = self._futures(own, horizon, np.random.default_rng(seed), None)
        clocks = {name: str(self._structure.terms.factors[name].clock) for name in paths}
        whole = {name: xr.concat([own[name], paths[name]], clock) for name, clock in clocks.items()}
        return xr.Dataset(whole, attrs=self._chains.attrs)

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything to one netCDF file, which `load_posterior` and ArviZ can both read."""
        storage.write(self, path)

    def _project(
        self,
        horizon: int,
        draws: int,
        rng: np.random.Generator,
        year_weights: NDArray,
        parameter_uncertainty: bool,
        **unknown: Any,
    ) -> Projection:
        if unknown:
            raise TypeError(f"forecast() got an unexpected argument {next(iter(unknown))!r}.")
        sampled = (self.weights > 0).any([dim for dim in self.weights.dims if dim != "year"]).values
        dropped = bool((sampled & (year_weights == 0)).any())
        structure, shocked, calm = self._ahead(
            self._paired(draws), horizon, rng, year_weights if dropped else None
        )
        years = structure.grid.labels["year"]
        paths = self._cells(np.concatenate(list(self._batches(structure, shocked))), "rates", years)
        note = "To leave years out of the posterior itself, sample with weights={year: 0}."
        return Projection(
            self._cells(self._typical(structure, calm), "rates", years), paths, (note,) * dropped
        )

    def _ahead(
        self,
        draws: xr.Dataset,
        horizon: int,
        rng: np.random.Generator,
        year_weights: NDArray | None,
        mirrored: bool = True,
    ) -> tuple[Structure, Values, Values]:
        """The future's grid, and the factors on it with shocks and without."""
        past = self._structure.grid.labels["year"]
        structure = self._structure.in_years(past[-1] + 1 + np.arange(horizon))

        def values(indices: dict[str, xr.DataArray]) -> Values:
            found = self._values(draws)
            for name, path in indices.items():
                if "cohort" in path.dims:
                    path = xr.concat([draws[name], path], "cohort").isel(cohort=slice(len(past), None))
                found[name] = path.transpose(
                    "draw", *structure.grid.axes(structure.terms.factors[name])
                ).values
            return found

        shocked, calm = self._futures(draws, horizon, rng, year_weights, mirrored)
        return structure, values(shocked), values(calm)

    def _watched_rates(self, horizon: int = 10) -> xr.Dataset:
        """By chain and draw, the rates of the first, middle and last years, and 1 and `horizon` years on."""
        draws, years = self.draws(), self._structure.grid.labels["year"]
        future, paths, _ = self._ahead(draws, horizon, np.random.default_rng(0), None, mirrored=False)
        arrays = []
        for structure, values, kept in (
            (self._structure, self._values(draws), [0, len(years) // 2, len(years) - 1]),
            (future, paths, [0, horizon - 1]),
        ):
            axis = 1 + structure.grid.dims.index("year")
            rates = np.concatenate([batch.take(kept, axis) for batch in self._batches(structure, values)])
            arrays.append(self._cells(rates, "rates", structure.grid.labels["year"][kept]))
        joined = xr.concat(arrays, "year")
        by_chain = joined.values.reshape(self._chains.sizes["chain"], -1, *joined.shape[1:])
        return xr.Dataset({"rate": (("chain", *joined.dims), by_chain)}, joined.coords)

    def _paired(self, count: int) -> xr.Dataset:
        """Each draw twice running, for a path and its mirror image."""
        return self.draws((count + 1) // 2).isel(draw=np.arange(count) // 2)

    def _futures(
        self,
        draws: xr.Dataset,
        horizon: int,
        rng: np.random.Generator,
        year_weights: NDArray | None,
        mirrored: bool = True,
    ) -> tuple[dict[str, xr.DataArray], dict[str, xr.DataArray]]:
        """Every index's future, with shocks and without."""
        shocked, calm = {}, {}
        for clock in ("year", "cohort"):
            indices = [Index(draws, f) for f in self._structure.terms.factors.values() if f.clock == clock]
            if not indices:
                continue
            if clock == "year" and year_weights is not None:
                paths = futures_without(indices, horizon, rng, year_weights)
            else:
                paths = futures(indices, horizon, rng, mirrored)
            for index, rough, smooth in zip(indices, *paths, strict=True):
                shocked[index.name], calm[index.name] = index.labelled(rough), index.labelled(smooth)
        return shocked, calm

    def _values(self, draws: xr.Dataset) -> Values:
        """The factors as arrays. A prior can fill a gap in an index, but an age without data has no rate."""
        grid, terms = self._structure.grid, self._structure.terms
        seen = grid.observed(terms, self.weights.values)
        return {
            name: np.where(
                seen[name] | bool(factor.clock), draws[name].transpose("draw", *grid.axes(factor)), np.nan
            )
            for name, factor in terms.factors.items()
        }

    @staticmethod
    def _batches(structure: Structure, values: Values) -> Iterator[NDArray]:
        size = max(_BATCH // int(np.prod(structure.grid.shape)), 1)
        for start in range(0, len(next(iter(values.values()))), size):
            yield structure.rates({name: array[start : start + size] for name, array in values.items()})

    def _typical(self, structure: Structure, values: Values) -> NDArray:
        total = sum(np.log(np.maximum(rates, 1e-300)).sum(0) for rates in self._batches(structure, values))
        return np.exp(total / len(next(iter(values.values()))))

    def _cells(self, values: NDArray, name: str, years: NDArray | None = None) -> xr.DataArray:
        deaths = self.data.deaths
        coords = {**deaths.isel(year=0, drop=True).coords, "year": deaths["year"] if years is None else years}
        dims = ("draw",) * (values.ndim - deaths.ndim) + deaths.dims
        return self.data.label(in_order(xr.DataArray(values, coords, dims)), name)

    def __repr__(self) -> str:
        chains, draws = self._chains.sizes["chain"], self._chains.sizes["draw"]
        size = f"{chains} chain{'s' * (chains > 1)} of {draws:,}" if self.diagnostics else f"{draws:,}"
        head = f"{self.name}{' on simulated data' * self.data.simulated}: {size} draws"
        checks = [repr(self.diagnostics)] if self.diagnostics else []
        return "\n  ".join([head + ", NOT CONVERGED" * (not self.converged), *checks, *self.notes])


def load_posterior(path: str | PathLike[str]) -> Posterior:
    """Read what `Posterior.save` wrote. The file holds only arrays and text, and JAX is not needed."""
    return Posterior(**storage.read(path))
