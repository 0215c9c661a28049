"""A model as a formula, its constraints and its time series."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from mortlib.data.ages import has_single_ages
from mortlib.data.mortality import Mortality
from mortlib.data.weights import Weights, cell_weights
from mortlib.demography.exposure import initial_exposure
from mortlib.errors import DataError
from mortlib.models.base import Model, prepared
from mortlib.models.engine import restarts, starts
from mortlib.models.engine.constraints import Constraint, identify
from mortlib.models.engine.fit import TermFit
from mortlib.models.engine.grid import Grid, Values
from mortlib.models.engine.parts import Parts, one_thread
from mortlib.models.engine.problem import Problem
from mortlib.models.engine.solver import Solution, maximise
from mortlib.models.engine.terms import Factor, Formula
from mortlib.models.likelihoods import LIKELIHOODS, Likelihood
from mortlib.timeseries.arima import Arima
from mortlib.timeseries.process import Process
from mortlib.timeseries.random_walk import RandomWalk

# For each rule of initial exposure: whether it averages two years, and the share of deaths that it adds.
_EXPOSURE_RULES = {"half-deaths": (False, 0.5), "average": (True, 0.0), "survivors": (True, 1.0)}
# Parameters under a binding constraint are solved densely, at a cost that grows with their cube.
_MOST_BOUND = 1000


@dataclass(frozen=True)
class Nested:
    """A smaller model to start from. `names` maps our factors to its factors where they differ."""

    model: TermModel
    names: Mapping[str, str] = field(default_factory=dict)


class TermModel(Model):
    """A sum of products of factors, fitted by maximum likelihood.

    Any dimension of the data that the formula does not mention is fitted separately, label by label.

    Args:
        formula: Factors joined by `+` and `*`.
        constraints: `SumToOne` and `SumToZero` rules that make the parameters unique.
        name: What to call the model in tables and messages.
        likelihood: "poisson", "binomial" or "multinomial".
        processes: The time series for each index, by its name. The default is a random walk with drift
            for a period index, and ARIMA(1,1,0) with drift for a cohort effect.
        exposure: Initial exposure, for the binomial and multinomial. "half-deaths" is central exposure
            plus half the deaths; "average" is the mean of this and last year's central exposure;
            "survivors" is that mean plus the deaths.
        clip: The number of cohorts to leave out at each end.
        starts: How many starting points to try beyond those from nested models.
        pooling: The weight, in deaths, of the penalty on ages with almost no deaths; 0 turns it off.
        max_iterations: Newton steps allowed for each start.
    """

    def __init__(
        self,
        formula: Formula | Factor,
        constraints: Sequence[Constraint] = (),
        *,
        name: str = "Custom model",
        likelihood: str = "poisson",
        processes: Mapping[str, Process] | None = None,
        exposure: str = "half-deaths",
        clip: int = 0,
        starts: int = 1,
        pooling: float = 3.0,
        max_iterations: int = 500,
    ) -> None:
        self.formula = Formula(formula.terms)
        self.constraints = tuple(constraints)
        self.name = name
        self.likelihood = one_of("likelihood", likelihood, LIKELIHOODS)
        self.exposure = one_of("exposure", exposure, _EXPOSURE_RULES)
        if min(clip, starts, pooling, max_iterations - 1) < 0:
            raise ValueError("clip, starts and pooling cannot be negative, nor max_iterations under one.")
        self.clip, self.starts, self.pooling, self.max_iterations = clip, starts, pooling, max_iterations
        factors = self.formula.factors
        for rule in self.constraints:
            one_of("a constraint's factor", rule.factor.name, factors)
        for factor in factors.values():
            if {"age", "year"} <= set(factor.dims):
                raise ValueError(f"{factor} fits every cell by itself. Use a product of two factors.")
        self.processes: dict[str, Process] = {
            name: RandomWalk() if factor.clock == "year" else Arima((1, 1, 0))
            for name, factor in factors.items()
            if factor.clock
        }
        self.chosen_processes = self._checked(processes)
        self.processes |= self._default_processes() | self.chosen_processes

    def _default_processes(self) -> dict[str, Process]:
        """The time series that this model's authors use, where they differ from the general defaults."""
        return {}

    def _checked(self, processes: Mapping[str, Process] | None) -> dict[str, Process]:
        return {one_of("an index", name, self.processes): own for name, own in (processes or {}).items()}

    def _suited(self, parts: Parts, values: Values) -> tuple[dict[str, Process], tuple[str, ...]]:
        """The time series to forecast these estimates with, and why, if they are not the usual ones."""
        return self.processes, ()

    @property
    def equation(self) -> str:
        return f"{LIKELIHOODS[self.likelihood].left_side} = {self.formula}"

    def __repr__(self) -> str:
        head = f"{self.name} ({LIKELIHOODS[self.likelihood].label} deaths)"
        return "\n  ".join([head, self.equation, *map(repr, self.constraints)])

    def fit(self, data: Mortality, weights: Weights = None, *, start: xr.Dataset | None = None) -> TermFit:
        """Estimate the model. `weights` is `{year: weight}` or a DataArray; zero leaves a cell out.

        Given `start`, the parameters of an earlier fit, it climbs from there and tries nowhere else.
        """
        data = prepared(data)
        return self._fit(data, cell_weights(data, weights), start)._announced()

    def _fit(self, data: Mortality, weights: xr.DataArray, start: xr.Dataset | None = None) -> TermFit:
        parts = self._parts(data, weights)
        with one_thread():
            if start is None:
                tries = [self._search(problem, {}) for problem in parts.problems]
            else:
                begun = zip(parts.problems, parts.split(parts.values_of(start)), strict=True)
                tries = [{"given": self._climb(problem, values)} for problem, values in begun]
            return TermFit(self, parts, tries)

    def _parts(self, data: Mortality, weights: xr.DataArray) -> Parts:
        """Check that the model suits the data, and divide them into separate problems."""
        grid = Grid.of(data.deaths)
        for dim in sorted(self._dims - set(grid.dims)):
            raise DataError(f"{self.name} needs data by {dim}, and these are not. Keep that dimension.")
        if ("cohort" in self.formula.dims or self.clip) and not has_single_ages(data.deaths):
            raise DataError(
                f"{self.name} follows cohorts, which needs single ages when the periods are single years. "
                "Split the age groups first, with mortlib.data.ungroup(data)."
            )
        if self.clip:
            kept = (grid.cohort_index >= self.clip) & (grid.cohort_index < len(grid.cohorts) - self.clip)
            weights = weights.copy(data=(weights.variable * xr.Variable(("year", "age"), kept)).values)
        return Parts(self, data, weights, self._likelihood(data, weights), grid)

    def _likelihood(self, data: Mortality, weights: xr.DataArray) -> Likelihood:
        averaged, lost = _EXPOSURE_RULES[self.exposure]
        if averaged and self.likelihood != "poisson":
            data = data.replace(exposure=initial_exposure(data, "mid-year"))
        return LIKELIHOODS[self.likelihood].of(data, weights, lost)

    @property
    def _dims(self) -> set[str]:
        """The dimensions that are fitted together."""
        coupled = {"cause"} if self.likelihood == "multinomial" else set()
        return (self.formula.dims - {"cohort"}) | {"year", "age"} | coupled

    def _nested(self) -> Sequence[Nested]:
        """Smaller models whose fits are starting points, so that this one cannot end below them."""
        return ()

    def _affordable(self, grid: Grid) -> Iterator[Nested]:
        """The nested models, with any that is too slow on this grid replaced by those nested in it."""
        for smaller in self._nested():
            bound = (grid.shape_of(rule.factor) for rule in smaller.model.constraints if rule.binding)
            if sum(map(math.prod, bound)) <= _MOST_BOUND:
                yield smaller
                continue
            for inner in smaller.model._affordable(grid):
                theirs = {name: smaller.names.get(name, name) for name in self.formula.factors}
                yield Nested(
                    inner.model, {ours: inner.names.get(name, name) for ours, name in theirs.items()}
                )

    def _climb(self, problem: Problem, start: Values) -> Solution:
        """The estimate from one starting point."""
        return maximise(problem, start, self.max_iterations)

    def _search(self, problem: Problem, solved: dict[str, Solution]) -> dict[str, Solution]:
        """Where each start ends. `solved` remembers nested models, which several larger ones may share."""
        tries = {label: self._climb(problem, start) for label, start in self._starts(problem, solved)}
        best = max(tries.values(), key=lambda end: end.kernel).values
        further = restarts.further_starts(problem, self._identified(problem, best))
        return tries | {label: self._climb(problem, start) for label, start in further}

    def _starts(self, problem: Problem, solved: dict[str, Solution]) -> Iterator[tuple[str, Values]]:
        grid, nested = problem.grid, list(self._affordable(problem.grid))
        for smaller in nested:
            model = smaller.model
            formula = model.formula.per(set(grid.dims) - model._dims)
            if model.name not in solved:
                inner = replace(problem, formula=formula, rules=model.constraints)
                best = max(model._search(inner, solved).values(), key=lambda solution: solution.kernel)
                # Its constraints make its values obey any binding ones of the larger model.
                solved[model.name] = replace(best, values=model._identified(inner, best.values))
            known = starts.borrowed(grid, problem.formula, formula, solved[model.name].values, smaller.names)
            yield model.name, starts.extended(problem, known)
            added = [factor for name, factor in problem.formula.factors.items() if name not in known]
            if "cause" in grid.dims and added and not any("cause" in factor.dims for factor in added):
                yield f"{model.name} and one cause", restarts.from_one_cause(problem, known)
        for number in range(self.starts if nested else max(self.starts, 1)):
            rng = np.random.default_rng(number) if number else None
            yield f"random {number}" if number else "SVD", starts.fresh(problem, rng)

    def _identified(self, problem: Problem, values: Values) -> Values:
        """The same fit, in parameters that obey the constraints."""
        return identify(problem.formula, problem.rules, problem.grid, values, problem.observed)


def one_of(what: str, value: Any, choices: Any) -> Any:
    """`value`, if it is among the choices for an argument."""
    if value not in choices:
        raise ValueError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value
