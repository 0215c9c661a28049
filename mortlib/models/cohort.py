"""Single-population models with several period indices or a cohort effect."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mortlib.models.engine.constraints import Constraint, SumToOne, SumToZero
from mortlib.models.engine.model import Nested, TermModel, one_of
from mortlib.models.engine.terms import Factor, Known
from mortlib.models.lee_carter import LeeCarter
from mortlib.timeseries.arima import Arima
from mortlib.timeseries.process import Process

_ALPHA, _BETA, _GAMMA = Factor("alpha", "age"), Factor("beta", "age"), Factor("gamma", "cohort")
_KAPPA, _KAPPA1, _KAPPA2, _KAPPA3 = (Factor(f"kappa{number}", "year") for number in ("", 1, 2, 3))

_ABOVE = Known("(x - xbar)", lambda x: x - x.mean())
_BELOW = Known("(xbar - x)", lambda x: x.mean() - x)
_OLDER = Known("(x - xbar)+", lambda x: np.maximum(x - x.mean(), 0))
_YOUNGER = Known("(xbar - x)+", lambda x: np.maximum(x.mean() - x, 0))
_CURVE = Known("((x - xbar)^2 - var x)", lambda x: (x - x.mean()) ** 2 - x.var())


class _LevelCohorts(TermModel):
    def _default_processes(self) -> dict[str, Process]:
        # A cohort effect whose trend has been constrained away should not be forecast with one.
        return {"gamma": Arima((1, 0, 0), drift=False)} if "gamma" in self.formula.factors else {}


class AgePeriodCohort(TermModel):
    """log m = alpha(x) + kappa(t) + gamma(t-x). Options are as for `TermModel`."""

    def __init__(self, likelihood: str = "poisson", **options: Any) -> None:
        rules = [SumToZero(_KAPPA), SumToZero(_GAMMA, degree=1)]
        options = {"name": "Age-period-cohort"} | options
        super().__init__(_ALPHA + _KAPPA + _GAMMA, rules, likelihood=likelihood, **options)


class RenshawHaberman(TermModel):
    """log m = alpha(x) + beta(x) kappa(t) + gamma(t-x) (Renshaw and Haberman, 2006).

    A linear trend can pass almost freely between kappa and gamma, and on some data the likelihood rises
    for ever along that path. `cohort_trend=False` forbids it, at the cost of one
    parameter. Options are as for `TermModel`.
    """

    def __init__(self, likelihood: str = "poisson", *, cohort_trend: bool = True, **options: Any) -> None:
        level = SumToZero(_GAMMA) if cohort_trend else SumToZero(_GAMMA, degree=1, binding=True)
        rules: list[Constraint] = [SumToOne(_BETA), SumToZero(_KAPPA), level]
        options = {"name": "Renshaw-Haberman", "starts": 0, **options}
        super().__init__(_ALPHA + _BETA * _KAPPA + _GAMMA, rules, likelihood=likelihood, **options)

    def _nested(self) -> Sequence[Nested]:
        return Nested(LeeCarter()), Nested(AgePeriodCohort())


class Plat(_LevelCohorts):
    """log m = alpha(x) + kappa1(t) + (xbar - x) kappa2(t) + (xbar - x)+ kappa3(t) + gamma(t-x) (Plat, 2009).

    `variant` is "full"; "reduced", without kappa3, for older ages; or "rotich", whose kappa3 acts on the
    ages above the mean (Rotich, 2025). Options are as for `TermModel`.
    """

    def __init__(self, likelihood: str = "poisson", *, variant: str = "full", **options: Any) -> None:
        one_of("variant", variant, ("full", "reduced", "rotich"))
        period = _KAPPA1 + (_ABOVE if variant == "rotich" else _BELOW) * _KAPPA2
        if variant != "reduced":
            period += (_OLDER if variant == "rotich" else _YOUNGER) * _KAPPA3
        rules = [*map(SumToZero, period.factors.values()), SumToZero(_GAMMA, degree=2)]
        name = {"full": "Plat", "reduced": "Reduced Plat", "rotich": "Plat (Rotich's variant)"}[variant]
        options = {"name": name} | options
        super().__init__(_ALPHA + period + _GAMMA, rules, likelihood=likelihood, **options)


class CairnsBlakeDowd(_LevelCohorts):
    """log m = kappa1(t) + (x - xbar) kappa2(t), for ages over about 50 (Cairns, Blake and Dowd, 2006).

    The authors' own form is `likelihood="binomial"`. `variant="M7"` adds a quadratic in age and a cohort
    effect (Cairns and others, 2009). Options are as for `TermModel`.
    """

    def __init__(self, likelihood: str = "poisson", *, variant: str = "CBD", **options: Any) -> None:
        formula, rules = _KAPPA1 + _ABOVE * _KAPPA2, []
        if one_of("variant", variant, ("CBD", "M7")) == "M7":
            formula, rules = formula + _CURVE * _KAPPA3 + _GAMMA, [SumToZero(_GAMMA, degree=2)]
            options = {"name": "M7"} | options
        options = {"name": "Cairns-Blake-Dowd"} | options
        super().__init__(formula, rules, likelihood=likelihood, **options)
