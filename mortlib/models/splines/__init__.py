"""Two-dimensional Poisson P-splines, free or with their future slopes constrained."""

from mortlib.models.splines.fit import SplineFit
from mortlib.models.splines.model import ConstrainedPSpline, PSpline

__all__ = ["ConstrainedPSpline", "PSpline", "SplineFit"]
