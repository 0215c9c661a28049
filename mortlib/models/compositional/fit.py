"""A fitted compositional model: its labelled parameters, and its paths as death rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.data.mortality import Mortality
from mortlib.forecast.forecaster import Projection
from mortlib.models.base import Fit
from mortlib.models.compositional.composition import Composition
from mortlib.models.compositional.factors import Factors
from mortlib.models.compositional.simplex import inverse_clr
from mortlib.timeseries.process import FittedProcess, Process, fit_together

if TYPE_CHECKING:
    from mortlib.models.compositional.models import CodaModel

# Rows of simulated indices turned into rates at a time, so that the temporaries stay in the cache.
_CHUNK = 1000


@dataclass(frozen=True)
class Decomposition:
    """One population's terms, by the names of their indices."""

    table: Composition
    terms: dict[str, Factors]
    year_weights: NDArray  # those of the table, with any that the model adds
    extras: dict[str, xr.DataArray] = field(default_factory=dict)

    @cached_property
    def kappa(self) -> NDArray:
        """All the indices side by side, NaN in years left out."""
        indices = np.hstack([term.kappa for term in self.terms.values()])
        return np.where(self.table.kept[:, None], indices, np.nan)

    @cached_property
    def beta(self) -> NDArray:
        return np.vstack([term.beta for term in self.terms.values()])

    @cached_property
    def _open_rule(self) -> tuple[float, float]:
        return self.table.fit_open_group(np.nan_to_num(self.kappa) @ self.beta, self.year_weights)

    @property
    def n_parameters(self) -> int:
        in_terms = sum(term.n_parameters for term in self.terms.values())
        cells = (int(self.table.kept.sum()) - 1) * (len(self.table.alpha) - 1)
        return len(self.table.alpha) - 1 + min(in_terms, cells) + 2 * self.table.ages.is_open

    def rates(self, indices: NDArray) -> NDArray:
        """Death rates, (..., age, cause), for indices (..., index)."""
        rows = indices.reshape(-1, indices.shape[-1])
        rates = np.empty((len(rows), *self.table.rates.shape[1:]))
        for start in range(0, len(rows), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            rates[chunk] = self.table.to_rates(rows[chunk] @ self.beta, self._open_rule)
        return rates.reshape(*indices.shape[:-1], *rates.shape[1:])

    def parameters(self) -> dict[str, tuple[tuple[str, ...], NDArray]]:
        """Each parameter's dimensions and values. The survivors' are named `..._survivors`."""
        _, n_ages, n_causes = self.table.rates.shape
        by_part = {"alpha": inverse_clr(self.table.alpha)}
        found: dict[str, tuple[tuple[str, ...], NDArray]] = {}
        for name, term in self.terms.items():
            by_part[name.replace("kappa", "beta")] = term.beta.sum(axis=0)
            kappa = np.where(self.table.kept[:, None], term.kappa, np.nan)
            found[name] = (
                (("year", "cause"), kappa[:, :n_causes]) if term.by_cause else (("year",), kappa[:, 0])
            )
            if term.by_cause and not self.table.ages.is_open:
                found[f"{name}_survivors"] = ("year",), kappa[:, -1]
        for name, values in by_part.items():
            found[name] = ("age", "cause"), values[: n_ages * n_causes].reshape(n_ages, n_causes)
            if not self.table.ages.is_open:
                found[f"{name}_survivors"] = (), values[-1]
        extras = {name: (tuple(map(str, array.dims)), array.values) for name, array in self.extras.items()}
        return dict(sorted(found.items())) | extras

    def explained(self) -> NDArray:
        """(cause, term): the share of the sum of squares that each term removes in turn, then the rest."""
        left = [self.table.centred]
        for term in self.terms.values():
            left.append(left[-1] - term.values)
        causes = self.table.groups[: self.table.rates.shape[2]]
        squares = np.array([[np.sum(rest[:, parts] ** 2) for rest in left] for parts in causes])
        shares = squares / np.where(squares[:, :1] > 0, squares[:, :1], np.nan)
        return -np.diff(shares, axis=1, append=0)


class CodaFit(Fit):
    """A fitted compositional model.

    In `parameters`, `alpha` is the geometric mean composition (summing to one), each `beta` has unit
    length and each `kappa` rises over time. The estimates are least squares; `loglik` and `deviance`
    judge the fitted rates as Poisson, for comparison with other models.
    """

    model: CodaModel

    def __init__(self, model: CodaModel, data: Mortality, weights: xr.DataArray, parts: list[Decomposition]):
        self.data, self._parts = data, parts
        rates = self._gathered([part.rates(part.kappa) for part in parts], ("year", "age", "cause"))
        found = [part.parameters() for part in parts]
        parameters = xr.Dataset(
            {
                name: self._gathered([one[name][1] for one in found], dims)
                for name, (dims, _) in found[0].items()
            }
        )
        for extra in parts[0].extras.values():
            parameters = parameters.assign_coords(extra.coords)
        notes = tuple(dict.fromkeys(note for part in parts for note in part.table.notes))
        super().__init__(model, data, weights, rates, parameters, notes=notes)

    @property
    def n_parameters(self) -> int:
        return sum(part.n_parameters for part in self._parts)

    def explained_variation(self) -> xr.DataArray:
        """By cause, the share of the centred log-ratios' sum of squares that each `term` explains.

        Terms are named by their index and taken in order, and `residual` completes the sum to one. The
        squares are unweighted, so a weighted term that suits a cause badly can have a negative share.
        """
        shares = self._gathered([part.explained() for part in self._parts], ("cause", "term"))
        return self.data.label(shares.assign_coords(term=[*self.model.processes, "residual"]), "explained")

    @cached_property
    def time_series(self) -> FittedProcess:
        """The estimated processes: a column for every index, in the order of the equation."""
        return self._fit_indices(self.model.processes, self._year_weights)

    @property
    def _year_weights(self) -> NDArray:
        return np.max([part.table.year_weights for part in self._parts], axis=0)

    def _fit_indices(self, processes: Mapping[str, Process], year_weights: NDArray) -> FittedProcess:
        series = [
            (processes[name], np.where(part.table.kept[:, None], term.kappa, np.nan))
            for part in self._parts
            for name, term in part.terms.items()
        ]
        return fit_together(series, year_weights)

    def _project(
        self,
        horizon: int,
        draws: int,
        rng: np.random.Generator,
        year_weights: NDArray,
        parameter_uncertainty: bool,
        *,
        processes: Mapping[str, Process] | None = None,
        **unknown: Any,
    ) -> Projection:
        """`processes` replaces the time series of some indices."""
        if unknown:
            raise TypeError(f"forecast() got an unexpected argument {next(iter(unknown))!r}.")
        if processes or not np.array_equal(year_weights, self._year_weights):
            series = self._fit_indices(self.model.processes_with(processes), year_weights)
        else:
            series = self.time_series
        years = self.data.deaths["year"].values[-1] + np.arange(1, horizon + 1)

        def rates(indices: NDArray, *leading: str) -> xr.DataArray:
            own = np.split(indices, len(self._parts), axis=-1)
            values = [part.rates(columns) for part, columns in zip(self._parts, own, strict=True)]
            array = self._gathered(values, (*leading, "year", "age", "cause"), years)
            return self.data.label(array.transpose(*leading, ...), "rates")

        paths = rates(series.simulate(horizon, draws, rng, parameter_uncertainty), "draw")
        return Projection(rates(series.central(horizon)), paths, series.notes)

    def _gathered(
        self, values: list[NDArray], dims: tuple[str, ...], years: NDArray | None = None
    ) -> xr.DataArray:
        """One array per population as a labelled whole, without `cause` if the data have none."""
        separate = self.data.exposure.isel(year=0, age=0)
        stacked = np.stack(values) if len(values) > 1 else np.asarray(values[0])
        array = xr.DataArray(stacked.reshape(separate.shape + np.shape(values[0])), dims=separate.dims + dims)
        if "cause" in dims and "cause" not in self.data.deaths.dims:
            array = array.isel(cause=0)
        coords = {
            name: c.variable for name, c in self.data.deaths.coords.items() if set(c.dims) <= set(array.dims)
        }
        return array.assign_coords(coords if years is None else coords | {"year": years})
