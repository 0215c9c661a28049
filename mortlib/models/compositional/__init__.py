"""Models of how a life table's deaths are shared between ages and causes."""

from mortlib.models.compositional.life_table import life_table_deaths, rates_from_deaths
from mortlib.models.compositional.models import CommonTrendCoda, TwoStepCoda, VecmCoda
from mortlib.models.compositional.simplex import closure, clr, inverse_clr, perturb, replace_zeros

__all__ = [
    "CommonTrendCoda",
    "TwoStepCoda",
    "VecmCoda",
    "closure",
    "clr",
    "inverse_clr",
    "life_table_deaths",
    "perturb",
    "rates_from_deaths",
    "replace_zeros",
]
