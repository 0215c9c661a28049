"""One table of counts by age and year: its smooth past, its future, and their bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from mortlib.models.splines.basis import age_axis, spline_axis
from mortlib.models.splines.constraints import Bounds, FutureSlopes, central_interval, fit_within
from mortlib.models.splines.surface import Counts, Smoothing, Surface

TOLERANCE = 1e-4  # a slope no further than this outside its bounds counts as inside
_SOFT = 1e4
_LARGEST_SHIFT = np.log(1.5)


@dataclass(frozen=True)
class Limits:
    """The shares of past slopes, over age and over time, that the future may repeat."""

    age_level: float
    time_level: float
    strength: float


class Series:
    """A P-spline fitted to the years from the first with data to the last.

    Tables that go in and come out cover all the years of `counts`; `first` and `end` mark the fitted ones.
    """

    def __init__(
        self,
        counts: Counts,
        centres: np.ndarray,
        spacing: tuple[float, float],
        infant: bool,
        smoothing: Smoothing | None,
        limits: Limits | None,
    ) -> None:
        used = np.flatnonzero(counts.weights.any(axis=0))
        self.first, self.end = int(used[0]), int(used[-1]) + 1
        self.unused = counts.weights.shape[1] - self.end
        self.infant, self.limits, self._year_spacing = infant, limits, spacing[1]
        self._observed = counts.between(self.first, self.end)
        self.counts = self._observed.steadied(infant)
        self.steadied = not np.array_equal(self.counts.deaths, self._observed.deaths)
        years = np.arange(self.first, self.end)
        self.surface = Surface(age_axis(centres, spacing[0], infant), spline_axis(years, spacing[1]))
        self.smoothing = smoothing or self.surface.choose_smoothing(self.counts)
        self.coefficients, self.converged = self.surface.fit(self.counts, self.smoothing)
        self.dimension = self.surface.effective_dimension(self.counts, self.smoothing, self.coefficients)

    def log_rates(self) -> np.ndarray:
        """The smooth past: NaN before the first year with data, and forecast after the last."""
        table = self.surface.design.apply(self.coefficients)
        if self.unused:
            future = Future(self, 0)
            self.converged &= future.converged
            table = np.hstack([table, future.continued()[:, -self.unused :]])
        return np.pad(table, ((0, 0), (self.first, 0)), constant_values=np.nan)

    def bounds(self, coefficients: np.ndarray, kept: np.ndarray | None = None) -> Bounds:
        """The central intervals of a fit's slopes, in the years with data that `kept` does not leave out."""
        assert self.limits is not None
        years = self.counts.weights.sum(axis=0) > 0
        if kept is not None and np.count_nonzero(years & kept[self.first : self.end]) > 1:
            years = years & kept[self.first : self.end]
        steps = years[1:] | years[:-1]  # a step counts if either end has data, so gappy years still work
        return Bounds(
            central_interval(self.surface.age_slopes.apply(coefficients)[:, years], self.limits.age_level),
            central_interval(self.surface.year_slopes.apply(coefficients)[:, steps], self.limits.time_level),
        )

    def extended(self, years: int) -> Surface:
        """The surface with more years, on the same knots."""
        points = np.arange(self.first, self.end + years)
        return Surface(self.surface.age, spline_axis(points, self._year_spacing, self.end - 1))

    def resampled(self, rng: np.random.Generator) -> Counts:
        """New deaths from the fitted ones and Pearson residuals, drawn within each age.

        Ages differ in overdispersion and in how often they have no deaths, so they do not share residuals.
        """
        counts, used = self._observed, self._observed.weights > 0
        expected = counts.expected(self.surface.design.apply(self.coefficients))
        spread = np.sqrt(expected)
        residuals = np.divide(counts.deaths - expected, spread, out=np.zeros_like(spread), where=spread > 0)
        cells = used.sum(axis=1, keepdims=True)
        residuals -= residuals.sum(axis=1, keepdims=True) / np.maximum(cells, 1)
        residuals *= np.sqrt(cells.sum() / max(cells.sum() - self.dimension, 1))  # the fit absorbed some
        pool = np.take_along_axis(residuals, np.argsort(~used, axis=1, kind="stable"), axis=1)
        drawn = np.take_along_axis(pool, (rng.random(used.shape) * cells).astype(int), axis=1)
        return replace(counts, deaths=np.maximum(expected + spread * drawn, 0)).steadied(self.infant)


class Future:
    """A series refitted together with empty future years, which only the penalties fill."""

    def __init__(self, series: Series, horizon: int, kept: np.ndarray | None = None) -> None:
        self.series, self.horizon, self._kept = series, horizon, kept
        self._years = series.unused + horizon
        self._surface = series.extended(self._years)
        self._slopes = FutureSlopes(self._surface, self._years)
        self.converged = True
        added = self._surface.year.size - series.surface.year.size
        start = np.pad(series.coefficients, ((0, 0), (0, added)), mode="edge")
        strength = series.limits.strength if series.limits else 0.0
        self._strengths = (strength, strength)
        self._coefficients = self._solve(series.counts, series.coefficients, start)
        if strength > _SOFT:
            self._yield_if_in_conflict(start)

    def _yield_if_in_conflict(self, start: np.ndarray) -> None:
        """Soften the age bounds if they cannot hold beside the time bounds, or only by rewriting the past.

        Neighbouring ages whose ranges of improvement do not overlap must drift apart, and their age slope
        then leaves any fixed range in the end.
        """
        hard, strengths, impossible = self._coefficients, self._strengths, self.excess() > TOLERANCE
        self._strengths = (_SOFT, strengths[1])
        self._coefficients = self._solve(self.series.counts, self.series.coefficients, start)
        shift = self._surface.design.apply(hard - self._coefficients)[:, -self._years - 1]
        if not impossible and np.abs(shift).max() < _LARGEST_SHIFT:
            self._coefficients, self._strengths = hard, strengths

    def excess(self) -> float:
        """The furthest that a slope of the central path lies outside its bounds."""
        if self.series.limits is None:
            return 0.0
        return self._slopes.excess(
            self._coefficients, self.series.bounds(self.series.coefficients, self._kept)
        )

    def _solve(self, counts: Counts, past: np.ndarray, start: np.ndarray) -> np.ndarray:
        series, counts = self.series, counts.extended(self._years)
        if series.limits is None:
            coefficients, converged = self._surface.fit(counts, series.smoothing, start)
        else:
            bounds = series.bounds(past, self._kept)
            coefficients, converged = fit_within(
                self._surface, counts, series.smoothing, start, self._slopes, bounds, self._strengths
            )
        self.converged &= converged
        return coefficients

    def _table(self, whole: np.ndarray, past: np.ndarray, continued: bool) -> np.ndarray:
        table = self._surface.design.apply(whole)
        if continued:
            table += self.series.surface.design.apply(past)[:, -1:] - table[:, [-self._years - 1]]
        return table

    def joint(self) -> np.ndarray:
        """Log rates of the refitted past and the future."""
        return self._table(self._coefficients, self.series.coefficients, False)

    def continued(self) -> np.ndarray:
        """The same, with each age shifted to pass through the last year of the fit to the past alone."""
        return self._table(self._coefficients, self.series.coefficients, True)

    def deviations(
        self, draws: int, replicates: int, rng: np.random.Generator, continued: bool
    ) -> np.ndarray:
        """Departures of future log rates from the central path, as (draw, age, year).

        Each replicate refits the past, its bounds and the future to resampled deaths. Draws are normal with
        the replicates' covariance, in mirrored pairs, so that a few dozen refits serve any number of draws.
        """
        series, tables = self.series, []
        for _ in range(replicates):
            counts = series.resampled(rng)
            past, _ = series.surface.fit(counts, series.smoothing, series.coefficients)
            whole = self._solve(counts, past, self._coefficients)
            tables.append(self._table(whole, past, continued)[:, -self.horizon :])
        spread = (np.array(tables) - np.mean(tables, axis=0)) / np.sqrt(replicates - 1)
        mixes = np.repeat(rng.standard_normal((-(-draws // 2), replicates)), 2, axis=0)[:draws]
        mixes[1::2] *= -1
        return np.tensordot(mixes, spread, axes=1)
