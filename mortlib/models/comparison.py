"""Setting fitted models side by side."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mortlib.errors import DataError
from mortlib.models.base import Fit
from mortlib.models.engine.fit import TermFit
from mortlib.models.engine.terms import Formula


def compare(fits: Mapping[str, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """Log-likelihood, deviance, AIC and BIC of fits to the same cells; `rank` 1 has the lowest BIC."""
    named = list(fits.items()) if isinstance(fits, Mapping) else [(fit.name, fit) for fit in fits]
    if len({(fit.n_observations, type(fit._likelihood)) for _, fit in named}) > 1:
        raise DataError(
            "These fits differ in their likelihood or in the cells that they use, so their criteria cannot "
            "be compared. Give every model the same data, weights, `clip` and likelihood."
        )
    measures = ["n_observations", "n_parameters", "loglik", "deviance", "aic", "bic", "converged"]
    rows = [[getattr(fit, measure) for measure in measures] for _, fit in named]
    table = pd.DataFrame(rows, pd.Index([name for name, _ in named], name="model"), measures)
    return table.assign(rank=table["bic"].rank(method="min").astype(int))


def explanation_ratios(fit: TermFit) -> pd.DataFrame:
    """The share of the variation in crude rates around alpha that the next terms explain (Li and Lee, 2005).

    `first` counts the first term after alpha, in a pooled model the common one, and `all` every term.
    There is a row for each population, sex and cause. Cells with no deaths are passed over.
    """
    parts, terms = fit._parts, fit._parts.formula.terms
    if len(terms) < 2 or any(factor.clock for factor in terms[0]):
        raise ValueError(f"{fit.name} does not begin with a level for each age, so it has no such ratios.")
    seen = (parts.likelihood.weights > 0) & (parts.likelihood.deaths > 0)

    def unexplained(count: int) -> xr.DataArray:
        gap = parts.likelihood.empirical() - parts.grid.predictor(Formula(terms[:count]), fit._values)
        return fit.rates.copy(data=seen * gap**2).sum(["year", "age"]).reset_coords(drop=True)

    ratios = 1 - xr.Dataset({"first": unexplained(2), "all": unexplained(len(terms))}) / unexplained(1)
    return (ratios if ratios.dims else ratios.expand_dims(model=[fit.name])).to_dataframe()


def likelihood_line(fit: TermFit, other: TermFit, steps: ArrayLike = 41) -> pd.Series:
    """The log-likelihood along the straight line from one fit's parameters (0) to another's (1).

    A valley between them suggests two separate maxima. `steps` is a number of points, or the points.
    """
    points = np.linspace(0, 1, steps) if isinstance(steps, int) else np.asarray(steps, dtype=float)
    way = other.parameters - fit.parameters
    heights = [fit.loglik_at(fit.parameters + point * way) for point in points]
    return pd.Series(heights, pd.Index(points, name="position"), name="loglik")
