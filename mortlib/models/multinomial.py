"""Černín's (2026) multinomial logit models, in which the causes of death compete for the same lives."""

from collections.abc import Sequence
from typing import Any

from mortlib.models.engine.constraints import Constraint, SumToOne, SumToZero
from mortlib.models.engine.model import Nested, TermModel, one_of
from mortlib.models.engine.terms import Factor, Formula
from mortlib.models.multipopulation import Pooled

# The terms that each variant adds to M0, and the variants nested directly in it.
_VARIANTS = {
    "M1": (("global", "country"), ("M2",)),
    "M2": (("country",), ("M0",)),
    "M3": (("global", "cause", "country"), ("M4", "M1")),
    "M4": (("global", "cause"), ("M5",)),
    "M5": (("cause",), ("M0",)),
}


def _sum_of(alpha: Factor, pairs: list[tuple[Factor, Factor]]) -> tuple[Formula, list[Constraint]]:
    rules: list[Constraint] = [rule for age, year in pairs for rule in (SumToOne(age), SumToZero(year))]
    return Formula(((alpha,), *pairs)), rules


class MultinomialLeeCarter(TermModel):
    """M0: log(q / p) = alpha(x,c) + beta(x,c) kappa(t,c), for dying of cause c (q) against surviving (p).

    Options are as for `TermModel`.
    """

    def __init__(self, **options: Any) -> None:
        pair = Factor("beta", "age", "cause"), Factor("kappa", "year", "cause")
        options = {"name": "Multinomial Lee-Carter (M0)", "likelihood": "multinomial"} | options
        super().__init__(*_sum_of(Factor("alpha", "age", "cause"), [pair]), **options)


class MultinomialLiLee(Pooled):
    """M0 for each population, plus terms that populations or causes share.

    `variant` "M5" adds b(x,c) k(t,c), shared by the populations, and "M2" adds b_all(x,i) k_all(t,i),
    shared by the causes. "M4" and "M1" add B(x) K(t) to those, and "M3" has all three. `across` is
    "population" or "sex". Options are as for `TermModel`.
    """

    def __init__(self, variant: str = "M5", *, across: str = "population", **options: Any) -> None:
        self.variant = one_of("variant", variant, _VARIANTS)
        shared = {
            "global": (Factor("B", "age"), Factor("K", "year")),
            "cause": (Factor("b", "age", "cause"), Factor("k", "year", "cause")),
            "country": (Factor("b_all", "age", across), Factor("k_all", "year", across)),
        }
        own = Factor("beta", "age", "cause", across), Factor("kappa", "year", "cause", across)
        pairs = [*(shared[name] for name in _VARIANTS[variant][0]), own]
        # With a term for each cause, the search cause by cause does better than fresh starts.
        starts = 0 if "cause" in _VARIANTS[variant][0] else 1
        name = f"Multinomial Li-Lee ({variant})"
        options = {"name": name, "likelihood": "multinomial", "starts": starts, **options}
        formula, rules = _sum_of(Factor("alpha", "age", "cause", across), pairs)
        super().__init__(formula, rules, across, **options)

    def _nested(self) -> Sequence[Nested]:
        return [
            Nested(MultinomialLeeCarter() if smaller == "M0" else self._variant(smaller))
            for smaller in _VARIANTS[self.variant][1]
        ]

    def _variant(self, variant: str) -> TermModel:
        return MultinomialLiLee(variant, across=self.across)
