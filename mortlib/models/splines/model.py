"""The two named spline models."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import xarray as xr

from mortlib.data.mortality import Mortality
from mortlib.data.weights import Weights
from mortlib.errors import DataError, unknown_label
from mortlib.models.base import Model
from mortlib.models.likelihoods import Poisson
from mortlib.models.splines.basis import group_centres
from mortlib.models.splines.constraints import STRENGTH
from mortlib.models.splines.fit import SplineFit, tables_of
from mortlib.models.splines.series import Limits, Series
from mortlib.models.splines.surface import Counts

Level = float | Mapping[str, float]

AGE_LEVEL, TIME_LEVEL = 0.95, 0.5
_WIDEST_INFANT_GROUP = 5


class PSpline(Model):
    """A smooth surface of log rates over age and year, forecast through its penalty.

    The counts are Poisson and need not be deaths. Populations, sexes and causes are fitted separately.

    `smoothing` is the pair of penalties (over age, over time); by default BIC chooses it for each surface.
    `spacing` is the distance between knots, in years of age and of time. `infant` gives a first group that
    starts at birth a column of its own. `replicates` is the number of bootstrap refits behind a forecast.
    """

    name = "P-spline"

    def __init__(
        self,
        *,
        smoothing: tuple[float, float] | None = None,
        spacing: tuple[float, float] = (5, 5),
        infant: bool = True,
        replicates: int = 30,
    ) -> None:
        self.smoothing = None if smoothing is None else _positive_pair("smoothing", smoothing)
        self.spacing = _positive_pair("spacing", spacing)
        if min(self.spacing) < 1:
            raise ValueError(f"Knots must be at least a year apart, not {spacing!r}.")
        if not isinstance(replicates, int | np.integer) or replicates < 2:
            raise ValueError(f"replicates must be a whole number of at least 2, not {replicates!r}.")
        self.infant, self.replicates = infant, replicates

    @property
    def equation(self) -> str:
        return "log m(x,t) = sum_ij a(i,j) B_i(x) B_j(t), with second differences of a penalised"

    def fit(self, data: Mortality, weights: Weights = None) -> SplineFit:
        """Smooth the past. `weights` is `{year: weight}` or a DataArray; zero leaves a cell out."""
        fit = super().fit(data, weights)
        assert isinstance(fit, SplineFit)
        return fit

    def _limits(self, data: Mortality, cause: str) -> Limits | None:
        return None

    def _fit(self, data: Mortality, weights: xr.DataArray) -> SplineFit:
        cells = Poisson.of(data, weights)
        ages, widths = data.deaths["age"].values, data.deaths["age_width"].values
        infant = self.infant and ages[0] == 0 and widths[0] <= _WIDEST_INFANT_GROUP and len(ages) > 1
        centres = group_centres(ages, widths)
        fitted = []
        for index, labels in tables_of(data.deaths):
            counts = Counts(cells.deaths[index].T, cells.exposure[index].T, cells.weights[index].T)
            # Infants seen in under two years have no trend of their own, so they follow the other ages.
            apart = bool(infant and np.count_nonzero(counts.weights[0]) > 1)
            _check_enough(counts.weights[int(apart) :] > 0, data, labels)
            limits = self._limits(data, labels.get("cause", "all"))
            fitted.append(Series(counts, centres, self.spacing, apart, self.smoothing, limits))
        return SplineFit(self, data, weights, fitted, self.replicates)


class ConstrainedPSpline(PSpline):
    """A P-spline whose future slopes stay within the range of its past ones (Camarda, 2019).

    At each age, the future slope over age stays in the central `age_level` of that age's past slopes, and
    the slope over time in the central `time_level`. A level is a share from 0 (the median alone) to 1 (the
    whole range), or `{cause: share}`, where the total is `"all"` and causes left out keep the default.
    `strength` is the penalty on a squared excess: lower it, to 1e4 say, for bounds that give a little.
    """

    name = "Constrained P-spline"

    def __init__(
        self,
        *,
        age_level: Level = AGE_LEVEL,
        time_level: Level = TIME_LEVEL,
        strength: float = STRENGTH,
        smoothing: tuple[float, float] | None = None,
        spacing: tuple[float, float] = (5, 5),
        infant: bool = True,
        replicates: int = 30,
    ) -> None:
        super().__init__(smoothing=smoothing, spacing=spacing, infant=infant, replicates=replicates)
        for name, level in (("age_level", age_level), ("time_level", time_level)):
            for share in level.values() if isinstance(level, Mapping) else [level]:
                if not (isinstance(share, Real) and 0 <= float(share) <= 1):
                    raise ValueError(f"{name} is a share from 0 to 1, such as 0.5 for 50%, not {share!r}.")
        if not 0 < strength <= STRENGTH:
            raise ValueError(f"strength must be positive and at most {STRENGTH:g}, not {strength!r}.")
        self.age_level, self.time_level, self.strength = age_level, time_level, strength

    @property
    def equation(self) -> str:
        return f"{super().equation}\n  future slopes over x and t held within quantiles of the past ones"

    def _limits(self, data: Mortality, cause: str) -> Limits:
        def share(level: Level, default: float) -> float:
            if not isinstance(level, Mapping):
                return level
            if "cause" in data.deaths.dims:
                known = [*data.deaths["cause"].values, "all"]
                if unknown := [name for name in level if name not in known]:
                    raise unknown_label("cause", unknown[0], known)
            return level.get(cause, default)

        return Limits(share(self.age_level, AGE_LEVEL), share(self.time_level, TIME_LEVEL), self.strength)


def _positive_pair(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    values = np.asarray(pair, dtype=float)
    if values.shape != (2,) or not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(f"{name} takes two positive numbers, for age and for time, not {pair!r}.")
    return float(values[0]), float(values[1])


def _check_enough(used: np.ndarray, data: Mortality, labels: dict[str, str]) -> None:
    """The penalties leave a plane free, so the data must fix one."""
    ages_with_a_trend = np.count_nonzero(used.sum(axis=1) > 1)
    if ages_with_a_trend < min(2, len(used)) or np.count_nonzero(used.any(axis=0)) < 3:
        part = ", ".join(f"{dim} {label}" for dim, label in labels.items()) or "the table"
        raise DataError(
            f"{data.source or 'Mortality data'}: {part} has too few cells for a spline, which needs three "
            "years with data at two ages past infancy. Select more years or ages, or leave this part out."
        )
