"""The residual bootstrap's new deaths."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import lambertw, xlogy


def deaths_from_residuals(residuals: NDArray, expected: NDArray) -> NDArray:
    """The deaths that have these Poisson deviance residuals; zero where even that is not low enough."""
    # With u = deaths / expected, the deviance equation is u (log u - 1) = level.
    level = residuals**2 / (2 * np.maximum(expected, 1e-300)) - 1
    low = residuals < 0
    argument = np.where(low, np.minimum(level, -1e-300), level) / np.e
    # Just inside the branch point, where the function is not defined after rounding.
    branch = lambertw(np.maximum(argument, -np.exp(-1) + 1e-16), np.where(low, -1, 0)).real
    return expected * np.exp(1 + branch)


def resampled_deaths(
    deaths: NDArray, expected: NDArray, used: NDArray, within: tuple[int, ...], rng: np.random.Generator
) -> NDArray:
    """Deaths made from residuals drawn with replacement along the axes `within`, among the used cells.

    Each label of the other axes (a cause, say) keeps its own residuals, and so its own dispersion.
    """
    gap = deaths - expected
    residuals = np.sign(gap) * np.sqrt(
        2 * np.maximum(xlogy(deaths, deaths) - xlogy(deaths, expected) - gap, 0)
    )
    last = range(-len(within), 0)
    pools, kept = np.moveaxis(residuals, within, last), np.moveaxis(used, within, last)
    for key in np.ndindex(pools.shape[: -len(within)]):
        pools[key][kept[key]] = rng.choice(pools[key][kept[key]], kept[key].sum())
    return np.where(used, deaths_from_residuals(residuals, expected), 0.0)
