"""Low-rank approximation of a table of log-ratios."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Factors:
    """`kappa @ beta` approximates the table: kappa is (year, factor) and beta (factor, part).

    Factors `by_cause` are one to each group of parts, with beta zero outside it.
    """

    kappa: NDArray
    beta: NDArray
    n_parameters: int
    by_cause: bool = False

    @property
    def values(self) -> NDArray:
        return self.kappa @ self.beta


def weighted_svd(
    table: NDArray, rank: int, year_weights: NDArray, part_weights: NDArray | None = None
) -> list[Factors]:
    """The leading terms of the generalised SVD: the least weighted squared error for their number.

    Each beta has unit length and each kappa rises over time. Terms beyond the table's rank are zero.
    """
    scaled = table if part_weights is None else table * np.sqrt(part_weights)
    _, lengths, axes = np.linalg.svd(scaled * np.sqrt(year_weights)[:, None], full_matrices=False)
    n_years, n_parts = int(np.count_nonzero(year_weights)), table.shape[1]
    # The table is centred over the years, and over the parts too when it has them all.
    closed = np.allclose(table.sum(axis=1), 0) or (
        part_weights is not None and np.allclose(table @ part_weights, 0)
    )
    free = n_years - 1 + n_parts - int(closed)
    time = np.arange(len(table)) - np.flatnonzero(year_weights).mean()
    terms = []
    for r in range(rank):
        if r >= len(lengths) or lengths[r] <= 1e-10 * max(lengths[0], 1e-2):
            terms.append(Factors(np.zeros((len(table), 1)), np.zeros((1, n_parts)), 0))
            continue
        kappa = scaled @ axes[r]
        # A regression on kappa, since dividing the axis by a tiny weight would magnify its rounding.
        beta = (year_weights * kappa) @ table / (year_weights @ kappa**2)
        size = np.linalg.norm(beta) * (1 if time @ kappa >= 0 else -1)
        terms.append(Factors(kappa[:, None] * size, beta[None] / size, free - 1 - 2 * r))
    return terms


def svd_by_cause(table: NDArray, groups: list[NDArray], rank: int, year_weights: NDArray) -> list[Factors]:
    """The same for each group of parts on its own, gathered by term."""
    separate = [weighted_svd(table[:, parts], rank, year_weights) for parts in groups]
    terms = []
    for own in zip(*separate, strict=True):
        beta = np.zeros((len(groups), table.shape[1]))
        for row, parts, factors in zip(beta, groups, own, strict=True):
            row[parts] = factors.beta[0]
        kappa = np.hstack([factors.kappa for factors in own])
        terms.append(Factors(kappa, beta, sum(factors.n_parameters for factors in own), by_cause=True))
    return terms
