"""Moving between the scale in which a product is sampled and the one in which it is reported.

An age effect that sums to one is badly scaled when its values change sign: the sum is then near zero. So the
sampler holds its projection on the starting values fixed, and each draw is rescaled afterwards.
"""

from __future__ import annotations

import xarray as xr

from mortlib.models.engine.constraints import carrier
from mortlib.models.engine.terms import Formula


def rescaled(parameters: xr.Dataset, formula: Formula, loading: str, size: xr.DataArray) -> xr.Dataset:
    """The same rates, with the factor `loading` divided by `size` and its indices multiplied by it."""
    terms = [{factor.name: factor for factor in term} for term in formula.terms]
    indices = {
        carrier(formula, [factor for name, factor in term.items() if name != loading])
        for term in terms
        if loading in term
    }
    # An index may have other loadings, as kappa does in the shares of the Dirichlet Lee-Carter model.
    loadings = {loading} | {
        carrier(formula, [factor for name, factor in term.items() if name not in indices])
        for term in terms
        if loading not in term and indices & set(term)
    }
    changed = {}
    for names, factor in ((indices, size), (loadings, 1 / size)):
        for name in filter(None, names):
            for key, by in ((name, factor), (f"{name}_drift", factor), (f"{name}_sigma", abs(factor))):
                if key in parameters:
                    changed[key] = parameters[key] * by
    return parameters.assign(changed)
