"""What turns parameters into death rates, in a form that can be written to a file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from mortlib.models.engine.grid import Grid, Values
from mortlib.models.engine.terms import Factor, Formula, Known
from mortlib.models.likelihoods import LIKELIHOODS, Likelihood


@dataclass(frozen=True)
class Structure:
    """A formula on a grid. With `shares`, it gives all-cause mortality, which a softmax divides by cause."""

    formula: Formula
    shares: Formula | None
    grid: Grid
    family: str
    lost: float = 0.5

    @property
    def terms(self) -> Formula:
        """Every term of both formulas."""
        return self.formula if self.shares is None else self.formula + self.shares

    def in_years(self, years: NDArray) -> Structure:
        return replace(self, grid=self.grid.in_years(years))

    def predictors(self, values: Values) -> tuple[Any, Any]:
        """The formula's value in every cell, and that of the shares if there are any."""
        if self.shares is None:
            return self.grid.predictor(self.formula, values), None
        total = self.grid.without(["cause"]).predictor(self.formula, values)
        return total, self.grid.predictor(self.shares, values)

    def likelihood(self, deaths: NDArray, exposure: NDArray, weights: NDArray) -> Likelihood:
        return LIKELIHOODS[self.family](deaths, exposure, weights, self.lost)

    def rates(self, values: Values) -> NDArray:
        """Central death rates in every cell, after any axes of draws."""
        level, shares = self.predictors(values)
        nothing = np.empty(0)
        rates = self.likelihood(nothing, nothing, nothing).rates(level)
        return rates if shares is None else rates[..., None] * softmax(shares, axis=-1)

    def to_record(self) -> dict[str, Any]:
        """Plain data for JSON. A known function of age is kept as its values."""

        def written(factor: Factor) -> dict[str, Any]:
            if isinstance(factor, Known):
                return {"name": factor.name, "values": self.grid.spread(factor, {}).ravel().tolist()}
            return {"name": factor.name, "dims": factor.dims}

        formulas = [
            formula and [[written(factor) for factor in term] for term in formula.terms]
            for formula in (self.formula, self.shares)
        ]
        return {"formulas": formulas, "family": self.family, "lost": self.lost}

    @classmethod
    def from_record(cls, record: dict[str, Any], grid: Grid) -> Structure:
        def read(entry: dict[str, Any]) -> Factor:
            if "values" in entry:
                return Known(entry["name"], lambda _: np.array(entry["values"], dtype=float))
            return Factor(entry["name"], *entry["dims"])

        formula, shares = (
            terms and Formula(tuple(tuple(map(read, term)) for term in terms)) for terms in record["formulas"]
        )
        return cls(formula, shares, grid, record["family"], record["lost"])
