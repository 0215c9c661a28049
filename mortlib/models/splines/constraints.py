"""Asymmetric penalties that hold a surface's future slopes inside bounds (Camarda, 2019)."""

from dataclasses import dataclass

import numpy as np

from mortlib.models.splines.arrays import Design, factorise, solve
from mortlib.models.splines.surface import MAX_ITERATIONS, Counts, Smoothing, Surface

STRENGTH = 1e10  # the price of a squared excess slope, in units of deviance
_SIDES = np.array([-1.0, 1.0])[:, None, None]  # turns a lower bound into an upper one


@dataclass(frozen=True)
class Bounds:
    """Lower and upper slopes, each (2, rows): from one age to the next, and over time at each age."""

    age: np.ndarray
    year: np.ndarray

    def stacked(self) -> np.ndarray:
        """Both kinds as (2, rows, 1), to compare with `FutureSlopes.apply`."""
        return np.concatenate([self.age, self.year], axis=1)[:, :, None]


def central_interval(slopes: np.ndarray, level: float) -> np.ndarray:
    """For each row, the quantiles that enclose the share `level` of its values."""
    return np.quantile(slopes, [(1 - level) / 2, (1 + level) / 2], axis=1)


class FutureSlopes:
    """The slopes of a surface in its last `years` years, as one table: over age, then time."""

    def __init__(self, surface: Surface, years: int) -> None:
        self._age = Design(surface.age.slope, surface.year.basis[-years:])
        self._year = Design(surface.age.basis, surface.year.slope[-years:])
        self._split = len(surface.age.slope)

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate([self._age.apply(coefficients), self._year.apply(coefficients)])

    def excess(self, coefficients: np.ndarray, bounds: Bounds) -> float:
        """The furthest that any slope lies outside its bounds."""
        return float(np.max(_SIDES * (self.apply(coefficients) - bounds.stacked()), initial=0))

    def transpose(self, table: np.ndarray) -> np.ndarray:
        return self._age.transpose(table[: self._split]) + self._year.transpose(table[self._split :])

    def add_cross_product(self, band: np.ndarray, weights: np.ndarray) -> None:
        self._age.add_cross_product(band, weights[: self._split])
        self._year.add_cross_product(band, weights[self._split :])


def fit_within(
    surface: Surface,
    counts: Counts,
    smoothing: Smoothing,
    start: np.ndarray,
    slopes: FutureSlopes,
    bounds: Bounds,
    strengths: tuple[float, float],
) -> tuple[np.ndarray, bool]:
    """Minimise the penalised deviance plus future slopes' squared excess, times `strengths` (age, time).

    Camarda switches each slope's penalty on or off until the set of violations stops changing, which can
    cycle when the penalty is large. An interior-point method (Mehrotra's) reaches the same minimum in some
    twenty steps: each bound pushes with a force that fades smoothly as the slope's slack grows.
    """
    limit = _SIDES * bounds.stacked()
    strength = np.repeat(strengths, [bounds.age.shape[1], bounds.year.shape[1]])[:, None]
    penalty = surface.penalty(smoothing)
    observed = counts.weights > 0
    coefficients = start
    slack = np.maximum(limit - _SIDES * slopes.apply(start), 0) + 0.01
    force = 10 / slack
    for _ in range(MAX_ITERATIONS):
        band, score = surface.newton_system(counts, smoothing, coefficients, penalty)
        excess = _SIDES * slopes.apply(coefficients) - limit - force / strength
        newton = _BarrierStep(slopes, band, score, excess, force, slack, strength)
        gap = np.mean(slack * force)
        _, d_force, d_slack, length = newton.towards(0.0)
        reachable = np.mean((slack + length * d_slack) * (force + length * d_force))
        step, d_force, d_slack, length = newton.towards((reachable / gap) ** 3 * gap - d_slack * d_force)
        change = np.abs(surface.design.apply(step))
        length = min(length, 1 / max(change[observed].max(), 1.0))  # exp() is only locally quadratic
        coefficients = coefficients + length * step
        force, slack = force + length * d_force, slack + length * d_slack
        if change.max() < 1e-4 and gap < 1e-4:
            return coefficients, True
    return coefficients, False


class _BarrierStep:
    """Newton's equations at one point, factorised once and solved for several targets."""

    def __init__(
        self,
        slopes: FutureSlopes,
        band: np.ndarray,
        score: np.ndarray,
        excess: np.ndarray,
        force: np.ndarray,
        slack: np.ndarray,
        strength: np.ndarray,
    ) -> None:
        self.slopes, self.score, self.excess, self.force, self.slack = slopes, score, excess, force, slack
        self.stiffness = 1 / (1 / strength + slack / force)
        slopes.add_cross_product(band, self.stiffness.sum(axis=0))
        self.factor = factorise(band)

    def towards(self, target: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Steps that aim at force * slack = target, and the share of them that keeps both positive."""
        pull = self.excess + target / self.force
        lower, upper = self.force + self.stiffness * pull
        step = solve(self.factor, self.score - self.slopes.transpose(upper - lower))
        d_force = self.stiffness * (_SIDES * self.slopes.apply(step) + pull)
        d_slack = (target - self.slack * d_force) / self.force - self.slack
        shrinkage = -min((d_force / self.force).min(), (d_slack / self.slack).min())
        return step, d_force, d_slack, 1 / max(shrinkage / 0.99, 1.0)
