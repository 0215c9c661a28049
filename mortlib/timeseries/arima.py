"""ARIMA models for each index, of a given order or of one chosen from the data."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from mortlib.timeseries.arma import Order, least_squares
from mortlib.timeseries.block import Block
from mortlib.timeseries.process import Process


@dataclass(frozen=True)
class Arima(Process):
    """An ARIMA(p, d, q) for each index, with innovations correlated between the indices.

    Args:
        order: (p, d, q), or None to choose d by ADF tests and then p and q by `criterion`.
        drift: Whether the d-th differences have a mean. None lets the search decide; with a given
            order it means yes for d < 2.
        d: Fixes the differencing, and leaves only p, q and the drift to the search.
        criterion: "aic", "aicc" or "bic".
        max_order: The largest p, d and q that the search considers.
        exact: Use exact maximum likelihood for a given order with q = 0 too. By default such a model
            is estimated by least squares, which is far quicker. Maximum likelihood counts all years
            of positive weight equally.
    """

    order: Order | None = None
    drift: bool | None = None
    _: KW_ONLY
    d: int | None = None
    criterion: Literal["aic", "aicc", "bic"] = "aicc"
    max_order: Order = (2, 2, 2)
    exact: bool = False

    def __post_init__(self) -> None:
        if self.order is not None:
            object.__setattr__(self, "order", checked_order(self.order))
        object.__setattr__(self, "max_order", checked_order(self.max_order))
        if self.d is not None:
            checked_order((0, self.d, 0))
            if self.order is not None:
                raise ValueError("Give either the whole order or d alone, not both.")
        if self.drift not in (None, True, False):
            raise ValueError(f"drift must be True, False or None, not {self.drift!r}.")
        if self.criterion not in ("aic", "aicc", "bic"):
            raise ValueError(f"criterion must be 'aic', 'aicc' or 'bic', not {self.criterion!r}.")

    def _estimate(self, values: np.ndarray, weights: np.ndarray) -> list[Block]:
        return [self._column(series, kept) for series, kept in zip(values.T, weights.T, strict=True)]

    def _column(self, series: np.ndarray, weights: np.ndarray) -> Block:
        if self.order is None:
            return _searched(self, series.tobytes())
        drift = self.order[1] < 2 if self.drift is None else bool(self.drift)
        if self.order[2] == 0 and not self.exact:
            return least_squares(series, weights, self.order, drift)
        from mortlib.timeseries.likelihood import fit_order

        return fit_order(series, self.order, drift)


@lru_cache(maxsize=256)
def _searched(process: Arima, series: bytes) -> Block:
    """Remembered, because every forecast from one fit would otherwise repeat a slow search."""
    from mortlib.timeseries.selection import select_arima

    settings = {name: getattr(process, name) for name in ("d", "drift", "criterion", "max_order")}
    return select_arima(np.frombuffer(series), **settings).fitted.blocks[0]


def checked_order(order: Order) -> Order:
    """The order as a tuple of three integers, or a ValueError."""
    if np.shape(order) != (3,) or any(not isinstance(n, int | np.integer) or n < 0 for n in order):
        raise ValueError(f"An ARIMA order is three whole numbers (p, d, q), not {order!r}.")
    return int(order[0]), int(order[1]), int(order[2])
