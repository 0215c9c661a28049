"""Choosing an ARIMA order: d by unit-root tests, then p, q and drift by an information criterion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlib.timeseries.arima import Arima
from mortlib.timeseries.arma import ArimaBlock, Order, least_squares, persistence, with_note
from mortlib.timeseries.likelihood import obstacle, search_orders
from mortlib.timeseries.process import FittedProcess
from mortlib.timeseries.unit_root import TEST_COLUMNS, Trend, choose_differences, one_series

# Nearer the unit circle than this, a root stands in for a wrong d and the estimates are unstable.
SMALLEST_ROOT = 1.01
COLUMNS = ["p", "d", "q", "drift", "loglik", "aic", "aicc", "bic", "sigma", "ar_root", "ma_root", "status"]


@dataclass(frozen=True, eq=False, repr=False)
class ArimaSelection:
    """The outcome of an order search.

    Attributes:
        tests: The ADF tests behind d; empty if d was given.
        table: One row per candidate: the eligible ones first, best on top, and for the others a
            `status` saying why they were rejected.
        fitted: The chosen model, ready to simulate.
    """

    order: Order
    drift: bool
    tests: pd.DataFrame
    table: pd.DataFrame
    fitted: FittedProcess

    def __repr__(self) -> str:
        return f"ArimaSelection({self.fitted.labels[0]}, of {len(self.table)} candidates)"

    @property
    def process(self) -> Arima:
        """The chosen specification, to give to a model."""
        return Arima(self.order, drift=self.drift, exact=True)


def select_arima(
    series: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    d: int | None = None,
    drift: bool | None = None,
    criterion: Literal["aic", "aicc", "bic"] = "aicc",
    max_order: Order = (2, 2, 2),
    level: float = 0.1,
    trend: Trend | Sequence[Trend] = "c",
) -> ArimaSelection:
    """Choose an ARIMA model for one index, and show the working.

    Unless given, `d` comes from ADF tests at `level` (see `choose_differences`). Every p and q up to
    `max_order` is then fitted by exact maximum likelihood, with and without drift unless `drift` is
    given or d is 2; `drift=True` keeps the tested d below 2. Fits that fail, do not converge or have
    a root below 1.01 are rejected.
    """
    settings = Arima(drift=drift, d=d, criterion=criterion, max_order=max_order)
    max_p, max_d, max_q = settings.max_order
    values = one_series(series, weights)
    kept = np.isfinite(values) * 1.0
    # A drift in second differences is a quadratic trend: the search never arrives at one by itself.
    tests = pd.DataFrame(columns=TEST_COLUMNS)
    if d is None:
        d, tests = choose_differences(values, min(max_d, 1) if drift else max_d, level, trend)
    drifts = [bool(drift)] if drift is not None else [True, False] if d < 2 else [False]

    rows, blocks = [], []
    for with_drift in drifts:
        fits = search_orders(values, (max_p, d, max_q), with_drift)
        for p, q in np.ndindex(max_p + 1, max_q + 1):
            block, converged = fits.get((p, q), (None, False))
            row = {"p": p, "d": d, "q": q, "drift": with_drift}
            if block is None:
                rows.append(row | {"status": obstacle(values, (p, d, q), with_drift) or "failed"})
            else:
                rows.append(row | _scores(block, converged))
            blocks.append(block)

    table = pd.DataFrame(rows, columns=COLUMNS)
    table = table.assign(rejected=table.status != "ok").sort_values(["rejected", criterion], kind="stable")
    best = None if table.rejected.iloc[0] else blocks[table.index[0]]
    if best is None:
        best = least_squares(values, kept, (0, d, 0), drifts[0])
        best = with_note(
            best, f"No ARIMA order could be compared ({table.status[0]}); {best.label} was used."
        )
    table = table.drop(columns="rejected").reset_index(drop=True)
    return ArimaSelection(best.order, best.drift, tests, table, FittedProcess((best,), kept[:, None]))


def _scores(block: ArimaBlock, converged: bool) -> dict[str, object]:
    size = int(np.isfinite(block.residuals).sum())
    n_parameters = len(block.ar) + len(block.ma) + block.drift + 1
    aic = 2 * n_parameters - 2 * block.loglik
    ar_root, ma_root = (1 / x if x else math.nan for x in (persistence(block.ar), persistence(-block.ma)))
    near_unit = ar_root < SMALLEST_ROOT or ma_root < SMALLEST_ROOT
    return {
        "loglik": block.loglik,
        "aic": aic,
        "aicc": aic + 2 * n_parameters * (n_parameters + 1) / (size - n_parameters - 1),
        "bic": n_parameters * math.log(size) - 2 * block.loglik,
        "sigma": float(block.sigma[0]),
        "ar_root": ar_root,
        "ma_root": ma_root,
        "status": "near unit root" if near_unit else "ok" if converged else "not converged",
    }
