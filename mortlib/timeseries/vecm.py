"""Indices that share trends: Johansen's trace test and the vector error-correction model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlib.errors import DataError
from mortlib.timeseries.arma import filled_history, lagged
from mortlib.timeseries.block import Block, innovation_scale, regression_error, trailing_gaps
from mortlib.timeseries.process import Process, as_columns, leave_out
from mortlib.timeseries.random_walk import RandomWalk

LEVELS = (0.1, 0.05, 0.01)
MOST_TESTED = 12  # the published critical values stop here


def years_needed(n_series: int, lags: int) -> int:
    """The fewest years that leave the test regression a residual covariance of full rank."""
    return n_series * (lags + 2) + lags + 2


def johansen_test(series: ArrayLike, lags: int = 1, level: float = 0.05) -> pd.DataFrame:
    """Johansen's trace test, with a constant, for the number of stationary combinations of the columns.

    Row r tests "at most r relations"; the estimate is the first r not rejected. `lags` counts lagged
    differences. The critical values are asymptotic: on short series the test finds too many relations.
    """
    from statsmodels.tsa.vector_ar.vecm import coint_johansen

    _check_settings(lags, level)
    values = leave_out(as_columns(series), None)[0]
    _require_years(values, lags)
    history, n_series = _shared_span(values)[0], values.shape[1]
    if not 2 <= n_series <= MOST_TESTED:
        raise DataError(
            f"The trace test covers 2 to {MOST_TESTED} series, not {n_series}. "
            "Group them, or state the number of cointegrating relations."
        )
    if _is_degenerate(history, lags):
        raise DataError("Some series are exact combinations of the others, or straight lines. Drop them.")
    result = coint_johansen(history / np.diff(history, axis=0).std(axis=0), 0, lags)
    trace, critical = np.real(result.trace_stat), result.trace_stat_crit_vals[:, LEVELS.index(level)]
    table = pd.DataFrame({"trace": trace, "critical": critical, "rejected": trace > critical})
    return table.rename_axis("relations")


@dataclass(frozen=True)
class ErrorCorrection(Process):
    """diff(kappa)[t] = mu + Pi kappa[t-1] + Gamma diff(kappa)[t-1] + ... + e[t], by Johansen's method.

    `relations` is the rank of Pi, by default from the trace test at `level`; at least one trend is
    always left. `lags` counts the Gamma terms. If the estimate is explosive, relations are dropped until
    it is not. Gaps are bridged by straight lines, and all years of positive weight count equally.
    """

    relations: int | None = None
    lags: int = 1
    level: float = 0.05

    def __post_init__(self) -> None:
        _check_settings(self.lags, self.level)
        if self.relations is not None and (not isinstance(self.relations, int) or self.relations < 0):
            raise ValueError(f"relations must be None or a whole number, not {self.relations!r}.")

    def _estimate(self, values: np.ndarray, weights: np.ndarray) -> list[Block]:
        n_series = values.shape[1]
        _require_years(values, self.lags)
        if n_series > 1 and not _is_degenerate(_shared_span(values)[0], self.lags):
            wanted = self.relations
            if wanted is None:
                wanted = int(johansen_test(values, self.lags, self.level).rejected.cumprod().sum())
            wanted = min(wanted, n_series - 1)
            for relations in range(wanted, -1, -1):
                block = self._with_relations(values, relations)
                if block.largest_root() < 1 + 1e-6:
                    note = f"The VECM was explosive with {wanted} relations, so it has {relations}."
                    return [block if relations == wanted else replace(block, notes=(note,))]
        reason = "These indices admit no stable VECM" if n_series > 1 else "A VECM needs several indices"
        note = f"{reason}; a random walk with drift was used."
        return [replace(walk, notes=(note,)) for walk in RandomWalk()._estimate(values, weights)]

    def _with_relations(self, values: np.ndarray, relations: int) -> VecmBlock:
        from statsmodels.tsa.vector_ar.vecm import VECM

        history, first = _shared_span(values)
        scale = np.diff(history, axis=0).std(axis=0)
        result = VECM(history / scale, k_ar_diff=self.lags, coint_rank=relations, deterministic="co").fit()
        residuals = np.full_like(values, np.nan)
        residuals[first + self.lags + 1 : first + len(history)] = np.real(result.resid) * scale
        residuals[np.isnan(values)] = np.nan
        cointegration = np.real(result.beta) / scale[:, None]
        design = _regressors(history, cointegration, self.lags)[self.lags + 1 :]
        sigma, degrees = innovation_scale(residuals, np.ones_like(values), design.shape[1])
        return VecmBlock(
            process=replace(self, relations=relations),
            constant=np.real(result.det_coef[:, 0]) * scale,
            matrices=np.real(result.var_rep) * scale[:, None] / scale,
            cointegration=cointegration,
            history=history,
            coefficient_error=regression_error(design, np.ones(len(design))),
            residuals=residuals,
            sigma=sigma,
            degrees=degrees,
            gaps=np.full(values.shape[1], len(values) - first - len(history)),
            label=f"VECM with {relations} cointegrating relation{'' if relations == 1 else 's'}",
        )


@dataclass(frozen=True, kw_only=True)
class VecmBlock(Block):
    """An estimated VECM, held as the equivalent autoregression in levels."""

    process: ErrorCorrection
    constant: np.ndarray
    matrices: np.ndarray  # (lag, column, column)
    cointegration: np.ndarray  # (column, relation)
    history: np.ndarray
    coefficient_error: np.ndarray

    @property
    def n_regressors(self) -> int:
        return len(self.coefficient_error)

    def largest_root(self) -> float:
        """The companion matrix's spectral radius: one for shared trends, more if explosive."""
        top = np.hstack(list(self.matrices))
        companion = np.vstack([top, np.eye(top.shape[1])[: top.shape[1] - len(top)]])
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def coefficients(self) -> list[dict[str, float]]:
        pull = self.matrices.sum(axis=0) - np.eye(len(self.constant))
        return [
            {"constant": constant} | {f"pi{j + 1}": x for j, x in enumerate(row)}
            for constant, row in zip(self.constant, pull, strict=True)
        ]

    def central(self, horizon: int) -> np.ndarray:
        return self._expected(horizon)[-horizon:]

    def respond(self, shocks: np.ndarray) -> np.ndarray:
        paths = shocks.copy()
        for t in range(1, paths.shape[1]):
            for lag, matrix in enumerate(self.matrices[:t], start=1):
                paths[:, t] += paths[:, t - lag] @ matrix.T
        return paths

    def estimation_shocks(self, noise: np.ndarray, horizon: int) -> np.ndarray:
        design = _regressors(self._expected(horizon), self.cointegration, self.process.lags)
        return design[len(self.history) :] @ self.coefficient_error @ noise

    def refit(self, values: np.ndarray, weights: np.ndarray) -> list[Block]:
        return self.process._estimate(values, weights)

    def _expected(self, horizon: int) -> np.ndarray:
        path = np.vstack([self.history, np.tile(self.constant, (self.lead + horizon, 1))])
        for t in range(len(self.history), len(path)):
            for lag, matrix in enumerate(self.matrices, start=1):
                path[t] += matrix @ path[t - lag]
        return path


def _regressors(levels: np.ndarray, cointegration: np.ndarray, lags: int) -> np.ndarray:
    """For each year: a constant, last year's relations and the lagged differences."""
    differences = np.diff(levels, axis=0, prepend=np.nan)
    relations = [lagged(column, 1) for column in (levels @ cointegration).T]
    return np.column_stack([np.ones(len(levels)), *relations, *(lagged(d, lags) for d in differences.T)])


def _shared_span(values: np.ndarray) -> tuple[np.ndarray, int]:
    """The years that every column covers, gaps filled, and the position of the first."""
    starts = trailing_gaps(values[::-1])
    first, end = int(starts.max()), len(values) - int(trailing_gaps(values).max())
    columns = [filled_history(v)[first - s : end - s] for v, s in zip(values.T, starts, strict=True)]
    return np.column_stack(columns), first


def _is_degenerate(history: np.ndarray, lags: int) -> bool:
    """Whether the test regression would be singular or fit exactly."""
    changes = np.diff(history, axis=0, prepend=np.nan)
    table = np.hstack([_regressors(history, np.eye(history.shape[1]), lags), changes])[lags + 1 :]
    lengths = np.linalg.norm(table, axis=0)
    return bool(lengths.min() == 0 or np.linalg.matrix_rank(table / lengths, tol=1e-6) < table.shape[1])


def _require_years(values: np.ndarray, lags: int) -> None:
    held, needed = int(np.isfinite(values).all(axis=1).sum()), years_needed(values.shape[1], lags)
    if held < needed:
        raise DataError(
            f"A VECM of {values.shape[1]} series with lags={lags} needs at least {needed} years, but there "
            f"are {held}. Use more years or fewer series, such as broader causes."
        )


def _check_settings(lags: int, level: float) -> None:
    # Without lagged differences, statsmodels' trace test takes the levels from the wrong year.
    if not isinstance(lags, int) or lags < 1:
        raise ValueError(f"lags must be a whole number of at least 1, not {lags!r}.")
    if level not in LEVELS:
        raise ValueError(f"level must be one of {LEVELS}, not {level!r}.")
