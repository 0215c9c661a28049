"""Carrying a formula's indices into the future."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.forecast.forecaster import Projection
from mortlib.models.engine.grid import Values
from mortlib.models.engine.parts import Parts
from mortlib.models.engine.terms import Factor
from mortlib.timeseries.process import FittedProcess, Process, fit_together

# The newest cohorts rest on a cell or two, so they are forecast rather than believed.
_FEWEST_CELLS = 4
# Paths are turned into rates in batches of about this many cells, to bound the memory in use.
_BATCH = 2_000_000


class Indices:
    """The indices that run on one clock, `year` or `cohort`, as the columns of one time series."""

    def __init__(self, parts: Parts, clock: str, values: Values, weights: NDArray | None) -> None:
        self.parts, self.clock, self.weights = parts, clock, weights
        self.factors = [factor for factor in parts.formula.factors.values() if factor.clock == clock]
        self.kept = dict(parts.observed)
        self.length = len(parts.grid.labels["year"])
        if clock == "cohort":
            for factor in self.factors:
                cells = parts.grid.total(factor, (parts.likelihood.weights > 0) * 1.0)
                self.kept[factor.name] = cells >= min(_FEWEST_CELLS, cells.max())
            self.length = len(parts.grid.cohorts)
            known = np.isfinite(np.hstack([series for _, series in self._series(values)]))
            self.length = int(np.flatnonzero(known.any(1))[-1]) + 1

    def _series(self, values: Values) -> list[tuple[str, NDArray]]:
        """Each index of each separate part, as (time, column): a process is never shared between parts."""
        series = []
        for factor in self.factors:
            array = np.where(self.kept[factor.name], values[factor.name], np.nan)
            array = np.moveaxis(array, *self._moves(factor))
            array = array.reshape(len(array), len(self.parts.keys), -1)[: self.length]
            series += [(factor.name, array[:, part]) for part in range(array.shape[1])]
        return series

    def _moves(self, factor: Factor) -> tuple[list[int], list[int]]:
        """The axes to bring to the front: the clock, then the separate dimensions."""
        axes = self.parts.grid.axes(factor)
        front = [axes.index(dim) for dim in (self.clock, *self.parts.separate)]
        return front, list(range(len(front)))

    def fit(self, values: Values, processes: Mapping[str, Process]) -> FittedProcess:
        return fit_together([(processes[name], own) for name, own in self._series(values)], self.weights)

    def refit(self, process: FittedProcess, values: Values) -> FittedProcess:
        return process.refit(np.hstack([own for _, own in self._series(values)]))

    def steps(self, horizon: int) -> int:
        """How far the series must run for `horizon` more years."""
        return horizon + (len(self.parts.grid.cohorts) - self.length if self.clock == "cohort" else 0)

    def future(self, values: Values, paths: NDArray) -> Values:
        """Paths of shape (draw, step, column) as each index's values on the future grid."""
        result, start = {}, 0
        for factor in self.factors:
            source, target = self._moves(factor)
            past = np.moveaxis(values[factor.name], source, target)
            width = past[0].size
            own = paths[..., start : start + width].reshape(*paths.shape[:2], *past.shape[1:])
            if self.clock == "cohort":
                living = np.broadcast_to(past[: self.length], (len(paths), self.length, *past.shape[1:]))
                own = np.concatenate([living, own], axis=1)[:, len(self.parts.grid.labels["year"]) :]
            result[factor.name] = np.moveaxis(
                own, [axis + 1 for axis in target], [axis + 1 for axis in source]
            )
            start += width
        return result


def project(
    parts: Parts,
    estimate: Values,
    samples: Values | None,
    processes: Mapping[str, Process],
    horizon: int,
    draws: int,
    rng: np.random.Generator,
    year_weights: NDArray,
    parameter_uncertainty: bool,
) -> Projection:
    """Simulate the indices and turn them into rates.

    With `samples` of the parameters, the draws are shared among them and each gets its own time series.
    """
    clocks = [clock for clock in ("year", "cohort") if clock in parts.formula.dims]
    groups = [Indices(parts, clock, estimate, year_weights if clock == "year" else None) for clock in clocks]
    fitted = [group.fit(estimate, processes) for group in groups]
    years = parts.grid.labels["year"][-1] + 1 + np.arange(horizon)
    grid = parts.grid.in_years(years)

    def fill(rates: NDArray, values: Values, paths: list[NDArray]) -> None:
        batch = max(_BATCH // rates[0].size, 1)
        for start in range(0, len(rates), batch):
            ahead = parts.masked(values)
            for group, own in zip(groups, paths, strict=True):
                ahead |= group.future(values, own[start : start + batch])
            rates[start : start + batch] = parts.likelihood.rates(grid.predictor(parts.formula, ahead))

    def simulate(rates: NDArray, values: Values, series: list[FittedProcess]) -> None:
        pairs = zip(groups, series, strict=True)
        fill(
            rates,
            values,
            [s.simulate(g.steps(horizon), len(rates), rng, parameter_uncertainty) for g, s in pairs],
        )

    central, rates = np.empty((1, *grid.shape)), np.empty((draws, *grid.shape))
    fill(central, estimate, [s.central(g.steps(horizon))[None] for g, s in zip(groups, fitted, strict=True)])
    if samples is None:
        simulate(rates, estimate, fitted)
    else:
        count = min(len(next(iter(samples.values()))), draws)
        for number in range(count):
            values = {name: array[number] for name, array in samples.items()}
            refitted = [group.refit(process, values) for group, process in zip(groups, fitted, strict=True)]
            simulate(rates[number::count], values, refitted)

    coords = dict(parts.data.deaths.isel(year=0, drop=True).coords) | {"year": years}
    return Projection(
        xr.DataArray(central[0], coords, grid.dims),
        xr.DataArray(rates, coords, ("draw", *grid.dims)),
        tuple(note for process in fitted for note in process.notes),
    )
