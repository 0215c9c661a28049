"""Checks that a fitted process has left nothing but noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mortlib.timeseries.arma import ArimaBlock
from mortlib.timeseries.block import Block
from mortlib.timeseries.process import FittedProcess
from mortlib.timeseries.var import VarBlock


def residual_diagnostics(
    fitted: FittedProcess, names: Sequence[str] | None = None, lags: int | None = None
) -> pd.DataFrame:
    """One row of residual checks for each index.

    `ljung_box_p` is small when autocorrelation remains, over `lags` years (by default a fifth of the
    residuals, at most 10, and at least three more than the ARMA coefficients). `jarque_bera_p` is small
    when the residuals are not normal. `largest` is the residual furthest from zero, in standard
    deviations. Checks that the series is too short for are NaN.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera

    estimated = [_dynamic_coefficients(block) for block in fitted.blocks for _ in block.sigma]
    rows = []
    for column, label, sigma, used in zip(
        fitted.residuals.T, fitted.labels, fitted.sigma, estimated, strict=True
    ):
        residuals = column[np.isfinite(column)]
        span = max(min(10, len(residuals) // 5), used + 3) if lags is None else lags
        row = {"process": label, "sigma": sigma, "lags": span}
        if len(residuals) > span + 1 and np.ptp(residuals) > 0:
            row["ljung_box_p"] = acorr_ljungbox(residuals, [span], model_df=used).lb_pvalue.iloc[0]
            row["jarque_bera_p"] = jarque_bera(residuals)[1]
            row["largest"] = residuals[np.abs(residuals).argmax()] / sigma
        rows.append(row)
    columns = ["process", "sigma", "lags", "ljung_box_p", "jarque_bera_p", "largest"]
    return pd.DataFrame(rows, columns=columns, index=None if names is None else list(names))


def _dynamic_coefficients(block: Block) -> int:
    if isinstance(block, ArimaBlock):
        return len(block.ar) + len(block.ma)
    return int(isinstance(block, VarBlock))
