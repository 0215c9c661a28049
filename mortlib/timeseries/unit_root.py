"""Augmented Dickey-Fuller tests, and the order of differencing that they suggest."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlib.errors import DataError
from mortlib.timeseries.arma import filled_history
from mortlib.timeseries.process import as_columns, leave_out

Trend = Literal["n", "c", "ct"]
FEWEST_YEARS = 8


class AdfTest(NamedTuple):
    """The test statistic, MacKinnon's p-value, the lags used and the most that were considered."""

    statistic: float
    p_value: float
    lags: int
    max_lags: int


TEST_COLUMNS = ["d", *AdfTest._fields, "stationary"]


def one_series(series: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """A single index as a vector, NaN in the years left out."""
    values, _ = leave_out(as_columns(series), weights)
    if values.shape[1] != 1:
        raise DataError(f"Expected one series, but got {values.shape[1]} columns. Pass them one at a time.")
    return values[:, 0]


def adf_test(series: ArrayLike, trend: Trend = "c", lags: int | None = None) -> AdfTest:
    """Test the hypothesis of a unit root; a small p-value says that the series is stationary.

    `trend` is "n" for no constant, "c" for a constant or "ct" for a constant and a linear trend. Unless
    `lags` is given, BIC chooses it up to Schwert's bound, 12 (T/100)^(1/4), or T/4 if that is less.
    Gaps are bridged by straight lines.
    """
    from statsmodels.tsa.stattools import adfuller

    if trend not in ("n", "c", "ct"):
        raise ValueError(f"trend must be 'n', 'c' or 'ct', not {trend!r}.")
    values = filled_history(one_series(series))
    size = len(values)
    needed = max(FEWEST_YEARS, 2 * ((lags or 0) + len(trend) + 1))
    if size < needed:
        raise DataError(f"This ADF test needs at least {needed} years, but the series has {size}.")
    if _is_constant(values):
        raise DataError("The series is constant, so it has no unit root to test for.")
    # On short series Schwert's bound leaves almost no degrees of freedom, and BIC then always takes it.
    schwert = min(int(12 * (size / 100) ** 0.25), size // 4, size // 2 - len(trend) - 1)
    bound = schwert if lags is None else lags
    with warnings.catch_warnings():
        # An exactly linear stretch makes some candidate regressions perfect fits.
        warnings.simplefilter("ignore")
        result = adfuller(values, maxlag=bound, regression=trend, autolag="BIC" if lags is None else None)
    return AdfTest(float(result[0]), float(result[1]), int(result[2]), bound)


def choose_differences(
    series: ArrayLike, max_d: int = 2, level: float = 0.1, trend: Trend | Sequence[Trend] = "c"
) -> tuple[int, pd.DataFrame]:
    """Difference until an ADF test rejects a unit root at `level`; return d and the tests made.

    `trend` is one setting for all the tests, or one for each d. A series too short to test is
    differenced once, and one that never passes `max_d` times.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    trends = [trend] * (max_d + 1) if isinstance(trend, str) else list(trend)
    if len(trends) <= max_d:
        raise ValueError(f"Give one trend for each d from 0 to {max_d}, not {trend!r}.")
    values = filled_history(one_series(series))
    rows = []
    for d in range(max_d + 1):
        differenced = np.diff(values, d)
        if len(differenced) < FEWEST_YEARS:
            d = min(max(d - 1, 1), max_d)
            break
        if _is_constant(differenced):
            break
        test = adf_test(differenced, trends[d])
        rows.append((d, *test, test.p_value < level))
        if test.p_value < level:
            break
    return d, pd.DataFrame(rows, columns=TEST_COLUMNS)


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= 1e-10 * np.abs(values).max())
