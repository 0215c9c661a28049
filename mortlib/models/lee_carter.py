"""Lee-Carter: one age pattern of change, driven by one index."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.data.mortality import Mortality
from mortlib.errors import DataError
from mortlib.models.engine.constraints import Constraint, SumToOne, SumToZero
from mortlib.models.engine.grid import Values
from mortlib.models.engine.model import TermModel, one_of
from mortlib.models.engine.parts import Parts
from mortlib.models.engine.problem import Problem
from mortlib.models.engine.solver import Solution, maximise
from mortlib.models.engine.terms import Factor

_ADJUSTMENTS = {
    None: "no",
    "lee-carter": "Lee-Carter",
    "lee-miller": "Lee-Miller",
    "bms": "Booth-Maindonald-Smith",
}


class LeeCarter(TermModel):
    """log m = alpha(x) + beta(x) kappa(t) (Lee and Carter, 1992; Brouhns, Denuit and Vermunt, 2002).

    Args:
        likelihood: "poisson", or "binomial" for the logit of the probability of dying.
        method: "ml" for maximum likelihood, or "svd" for the classical least-squares fit to log rates.
        adjust: For "svd", how kappa is estimated again: not at all (None), to match each year's total
            deaths ("lee-carter") or life expectancy ("lee-miller"), or by Poisson regression on its
            deaths by age ("bms", for Booth, Maindonald and Smith).
        options: As for `TermModel`.
    """

    def __init__(
        self, likelihood: str = "poisson", *, method: str = "ml", adjust: str | None = None, **options: Any
    ) -> None:
        self.method = one_of("method", method, ("ml", "svd"))
        self.adjust = one_of("adjust", adjust, _ADJUSTMENTS)
        one_of("likelihood", likelihood, ("poisson", "binomial") if method == "ml" else ("poisson",))
        if adjust and method != "svd":
            raise ValueError("Only the classical fit is adjusted. Pass method='svd' as well.")
        name = "Lee-Carter" + (f" (SVD, {_ADJUSTMENTS[adjust]} adjustment)" if method == "svd" else "")
        alpha, beta, kappa = Factor("alpha", "age"), Factor("beta", "age"), Factor("kappa", "year")
        rules: list[Constraint] = [SumToOne(beta), SumToZero(kappa)]
        options = {"name": name} | options
        super().__init__(alpha + beta * kappa, rules, likelihood=likelihood, **options)

    def _parts(self, data: Mortality, weights: xr.DataArray) -> Parts:
        if self.adjust == "lee-miller" and "cause" in data.deaths.dims:
            raise DataError(
                "The Lee-Miller adjustment matches life expectancy, so it needs data.all_cause()."
            )
        return super()._parts(data, weights)

    def _search(self, problem: Problem, solved: dict[str, Solution]) -> dict[str, Solution]:
        return super()._search(problem, solved) if self.method == "ml" else {"SVD": self._climb(problem, {})}

    def _climb(self, problem: Problem, start: Values) -> Solution:
        if self.method == "ml":
            return super()._climb(problem, start)
        values, settled = _least_squares(problem)
        if self.adjust == "bms":
            given = Problem(problem.formula, (), problem.grid, problem.likelihood, held=("alpha", "beta"))
            return maximise(given, values, self.max_iterations)
        if self.adjust:
            values["kappa"], settled = _matched(problem, values, self.adjust)
        return Solution(values, problem.kernel(values), settled, 1)


def _least_squares(problem: Problem) -> tuple[Values, bool]:
    """The first singular vectors of the centred log rates; missing cells are filled in from the fit."""
    used, crude = problem.likelihood.weights > 0, problem.likelihood.empirical()
    years = np.asarray(used.any(1))
    used, crude = used[years], crude[years]
    filled = np.where(used, crude, (crude * used).sum(0) / np.maximum(used.sum(0), 1))
    kappa = np.zeros(len(years))
    for _ in range(1000):
        alpha = filled.mean(0)
        left, sizes, right = np.linalg.svd(filled - alpha, full_matrices=False)
        kappa[years] = sizes[0] * left[:, 0]
        before, filled = filled, np.where(used, crude, alpha + np.outer(kappa[years], right[0]))
        if settled := bool(np.abs(filled - before).max() < 1e-7):
            break
    return {"alpha": alpha, "beta": right[0], "kappa": kappa}, settled


def _matched(problem: Problem, values: Values, adjust: str) -> tuple[NDArray, bool]:
    """The kappa at which each year's fitted summary is the observed one, by Newton's method."""
    likelihood = problem.likelihood
    used = likelihood.weights > 0
    summary: Callable[[NDArray], NDArray] = (
        (lambda rates: np.log((likelihood.exposure * rates).sum(1) + 1e-300))
        if adjust == "lee-carter"
        else (lambda rates: _years_lived(rates, problem.grid.widths))
    )

    def fitted(kappa: NDArray) -> NDArray:
        return likelihood.rates(problem.predictor(values | {"kappa": kappa}))

    kappa = values["kappa"]
    target = summary(np.where(used, np.exp(likelihood.empirical()), fitted(kappa)))
    for _ in range(100):
        gap = (summary(fitted(kappa)) - target) * used.any(1)
        if np.abs(gap).max() < 1e-9:
            return kappa, True
        slope = (summary(fitted(kappa + 1e-5)) - summary(fitted(kappa - 1e-5))) / 2e-5
        kappa = kappa - np.clip(gap / np.where(slope != 0, slope, np.inf), -1, 1)
    # Where beta changes sign, no kappa may reach the observed figure.
    return values["kappa"], False


def _years_lived(rates: NDArray, widths: NDArray) -> NDArray:
    """Life expectancy over the ages in the data, at a constant rate within each group."""
    alive = np.exp(-np.cumsum(rates * widths, axis=1))
    return (-np.diff(alive, prepend=1.0) / rates).sum(1)
