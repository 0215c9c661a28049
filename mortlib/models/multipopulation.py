"""The four models of Enchev, Kleinow and Cairns (2017) for several populations at once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mortlib.data.mortality import Mortality
from mortlib.errors import DataError
from mortlib.models.engine import starts
from mortlib.models.engine.constraints import Constraint, SumToOne, SumToZero
from mortlib.models.engine.grid import Values
from mortlib.models.engine.model import Nested, TermModel, one_of
from mortlib.models.engine.parts import Parts
from mortlib.models.engine.problem import Problem
from mortlib.models.engine.solver import Solution, maximise
from mortlib.models.engine.terms import Factor, Formula
from mortlib.models.lee_carter import LeeCarter
from mortlib.timeseries.process import Process
from mortlib.timeseries.random_walk import RandomWalk
from mortlib.timeseries.var import VectorAutoregression

_B, _K = Factor("B", "age"), Factor("K", "year")
# The share of the populations' average trend that their own terms may carry and still be made to revert.
_TREND_SHARE = 0.25


class Pooled(TermModel):
    """A model that shares some terms `across` populations or sexes."""

    def __init__(self, formula: Formula, rules: Sequence[Constraint], across: str, **options: Any) -> None:
        self.across = one_of("across", across, ("population", "sex"))
        super().__init__(formula, rules, **options)

    def _parts(self, data: Mortality, weights: xr.DataArray) -> Parts:
        if data.deaths.sizes.get(self.across, 1) < 2:
            raise DataError(
                f"{self.name} pools two or more labels of {self.across!r}, and the data have one. Read "
                "several populations, or pass across='sex' to pool the sexes."
            )
        return super()._parts(data, weights)


class LiLee(Pooled):
    """log m = alpha(x,i) + B(x) K(t) + beta(x,i) kappa(t,i) (Li and Lee, 2005).

    Args:
        variant: Enchev's Model 0 is the above. In Model 1 the populations share beta, and in Model 2
            beta is B as well.
        quasi: For Model 1, make kappa sum to zero over the populations in every year. This steadies the
            fit but lowers the likelihood. In Model 2 the same rule costs nothing and always holds.
        method: "one-step" maximises the whole likelihood. "two-step", for Model 0, takes B and K from
            Lee-Carter on the combined data and then holds them.
        across: "population" or "sex".
        options: As for `TermModel`.
    """

    def __init__(
        self,
        variant: int = 0,
        *,
        quasi: bool = False,
        method: str = "one-step",
        across: str = "population",
        **options: Any,
    ) -> None:
        self.variant, self.quasi = one_of("variant", variant, (0, 1, 2)), quasi
        self.method = one_of("method", method, ("one-step", "two-step") if variant == 0 else ("one-step",))
        if quasi and variant == 0:
            raise ValueError("Model 0 has no quasi-constraint. It belongs to variant=1 and CommonAgeEffect.")
        kappa = Factor("kappa", "year", across)
        beta = (Factor("beta", "age", across), Factor("beta", "age"), _B)[variant]
        rules: list[Constraint] = [*map(SumToOne, dict.fromkeys([_B, beta])), SumToZero(_K), SumToZero(kappa)]
        if quasi or variant == 2:
            rules.append(SumToZero(kappa, over=across, binding=variant == 1))
        detail = ", quasi-constrained" if quasi and variant == 1 else ", two-step" * (method == "two-step")
        super().__init__(
            Factor("alpha", "age", across) + _B * _K + beta * kappa,
            rules,
            across,
            **{"name": f"Li-Lee (Model {variant}{detail})"} | options,
        )

    def _default_processes(self) -> dict[str, Process]:
        return {} if self.variant else {"kappa": VectorAutoregression()}

    def _suited(self, parts: Parts, values: Values) -> tuple[dict[str, Process], tuple[str, ...]]:
        if self.variant or self.method == "two-step" or "kappa" in self.chosen_processes:
            return super()._suited(parts, values)
        grid = parts.grid
        years = grid.labels["year"] - grid.labels["year"].mean()
        time = grid.spread(_K, {"K": years})
        within = tuple(grid.dims.index(dim) for dim in ("year", self.across))
        common, own = ((grid.predictor(term, values) * time).sum(within) for term in parts.formula.rivals)
        if np.abs(own).sum() < _TREND_SHARE * np.abs(common + own).sum():
            return super()._suited(parts, values)
        reason = (
            "The populations' own terms carry much of their shared trend, which would vanish if they "
            "reverted to zero. They are forecast as random walks instead, so the populations may drift "
            "apart. For coherent forecasts use method='two-step'."
        )
        return self.processes | {"kappa": RandomWalk()}, (reason,)

    def _nested(self) -> Sequence[Nested]:
        if self.variant == 2 or self.method == "two-step":
            return ()
        if self.variant == 0:
            two_step = LiLee(method="two-step", across=self.across)
            return Nested(two_step), Nested(LiLee(1, across=self.across)), Nested(LeeCarter())
        return [
            Nested(
                LiLee(2 if self.quasi else 1, quasi=True, across=self.across),
                {"beta": "B"} if self.quasi else {},
            )
        ]

    def _starts(self, problem: Problem, solved: dict[str, Solution]) -> Iterator[tuple[str, Values]]:
        return iter([("two steps", {})]) if self.method == "two-step" else super()._starts(problem, solved)

    def _climb(self, problem: Problem, start: Values) -> Solution:
        if self.method == "one-step":
            return super()._climb(problem, start)
        each = problem.likelihood
        deaths, exposure = (each.weights * each.deaths).sum(0), (each.weights * each.exposure).sum(0)
        combined = replace(each, deaths=deaths, exposure=exposure, weights=(exposure > 0) * 1.0)
        whole = Problem(Factor("A", "age") + _B * _K, (), problem.grid.without([self.across]), combined)
        first = maximise(whole, starts.fresh(whole), self.max_iterations)
        common = {name: first.values[name] for name in ("B", "K")}
        rest = replace(problem, held=tuple(common))
        second = maximise(rest, starts.fresh(rest, known=common), self.max_iterations)
        return replace(second, converged=first.converged and second.converged)


class CommonAgeEffect(Pooled):
    """log m = alpha(x,i) + beta1(x) kappa1(t,i) + beta2(x) kappa2(t,i) (Kleinow, 2015; Enchev's Model 3).

    The two terms can be mixed without changing the rates, so they are reported as principal components:
    kappa1 carries the trend, and kappa2 is uncorrelated with it. `quasi` makes kappa2 sum to zero over
    the populations in every year, which lowers the likelihood. Other arguments are as for `LiLee`.
    """

    def __init__(self, *, quasi: bool = False, across: str = "population", **options: Any) -> None:
        self.quasi = quasi
        beta1, beta2 = Factor("beta1", "age"), Factor("beta2", "age")
        kappa1, kappa2 = Factor("kappa1", "year", across), Factor("kappa2", "year", across)
        rules: list[Constraint] = [SumToOne(beta1), SumToOne(beta2), SumToZero(kappa1), SumToZero(kappa2)]
        super().__init__(
            Factor("alpha", "age", across) + beta1 * kappa1 + beta2 * kappa2,
            rules + [SumToZero(kappa2, over=across, binding=True)] * quasi,
            across,
            **{"name": "Common age effect" + " (quasi-constrained)" * quasi} | options,
        )

    def _default_processes(self) -> dict[str, Process]:
        return {"kappa1": RandomWalk("common"), "kappa2": VectorAutoregression(diagonal=True)}

    def _nested(self) -> Sequence[Nested]:
        names = {"beta1": "B", "kappa1": "K", "beta2": "beta", "kappa2": "kappa"}
        smaller = [Nested(LiLee(1, quasi=self.quasi, across=self.across), names)]
        return smaller if self.quasi else [*smaller, Nested(CommonAgeEffect(quasi=True, across=self.across))]

    def _identified(self, problem: Problem, values: Values) -> Values:
        values = super()._identified(problem, values)
        ages = np.stack([values["beta1"], values["beta2"]], axis=-1)
        years = np.stack([values["kappa1"], values["kappa2"]], axis=-1)
        seen_ages, seen_years = ages[problem.observed["beta1"]], years[problem.observed["kappa1"]]
        spread = seen_years.T @ seen_years
        if self.quasi:
            # Only kappa1 may take a share of the other, or kappa2 would lose its zero sum.
            mix = np.array([[1, 0], [-spread[0, 1] / max(spread[1, 1], 1e-300), 1]])
        else:
            triangle = np.asarray(np.linalg.qr(seen_ages, mode="r"))
            mix = triangle.T @ np.linalg.eigh(triangle @ spread @ triangle.T).eigenvectors[:, ::-1]
        if mix.shape != (2, 2) or np.linalg.cond(mix) > 1e10:
            return values
        years, ages = years @ mix, ages @ np.linalg.inv(mix).T
        rotated = {"beta1": ages[:, 0], "beta2": ages[:, 1], "kappa1": years[..., 0], "kappa2": years[..., 1]}
        return super()._identified(problem, values | rotated)
