"""Dividing data into the parts that a model fits separately, and joining their results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from mortlib.data.mortality import Mortality
from mortlib.errors import DataError
from mortlib.models.engine.grid import Grid, Values
from mortlib.models.engine.pooling import pooled
from mortlib.models.engine.problem import Problem
from mortlib.models.likelihoods import Likelihood

if TYPE_CHECKING:
    from mortlib.models.engine.model import TermModel

_controller = cache(ThreadpoolController)


def one_thread() -> Any:
    """Hold BLAS to one thread: our matrices are small, and its threads fight those of other processes."""
    return _controller().limit(limits=1, user_api="blas")


class Parts:
    """A model set against data: one `Problem` for each label of the dimensions that it does not mention.

    `formula` and `grid` describe all the parts at once, so joined values need no further loops.
    """

    def __init__(
        self, model: TermModel, data: Mortality, weights: xr.DataArray, likelihood: Likelihood, grid: Grid
    ) -> None:
        self.model, self.data, self.likelihood, self.grid = model, data, likelihood, grid
        self.weights = weights.copy(data=likelihood.weights)
        self.separate = tuple(dim for dim in grid.dims if dim not in model._dims)
        self.formula = model.formula.per(self.separate)
        self.keys = list(np.ndindex(*(len(grid.labels[dim]) for dim in self.separate)))
        self._inner = grid.without(self.separate)
        for key in self.keys:
            used = self.cut(likelihood.weights, key).swapaxes(0, self._inner.dims.index("year"))
            if used.reshape(len(used), -1).any(1).sum() < 3:
                raise DataError(
                    f"{self.describe(key) or 'The data'}: fewer than three years have deaths, exposure and "
                    "a weight above zero. Select other data."
                )
        self.problems, self.n_pooled = self.pose(likelihood)
        self.observed = self.join([problem.observed for problem in self.problems])

    def pose(self, likelihood: Likelihood) -> tuple[list[Problem], int]:
        """Each part's problem for these deaths, and the number of sparse cells that were pooled."""
        nobody = self.data.exposure.values == 0
        nobody = np.broadcast_to(nobody[..., None] if "cause" in self.grid.dims else nobody, self.grid.shape)
        steadied, count = pooled(likelihood, self.formula, self.grid, nobody, self.model.pooling)
        problems = []
        for key in self.keys:
            arrays = {n: self.cut(getattr(steadied, n), key) for n in ("deaths", "exposure", "weights")}
            own = replace(steadied, **arrays)  # type: ignore[arg-type]
            problems.append(Problem(self.model.formula, self.model.constraints, self._inner, own))
        return problems, count

    def describe(self, key: tuple[int, ...]) -> str:
        return ", ".join(str(self.grid.labels[d][k]) for d, k in zip(self.separate, key, strict=True))

    def pick(self, dims: Sequence[str], key: tuple[int, ...]) -> tuple[Any, ...]:
        """The index of one part in an array that ends with `dims`."""
        places = dict(zip(self.separate, key, strict=True))
        return (..., *(places.get(dim, slice(None)) for dim in dims))

    def cut(self, cells: NDArray, key: tuple[int, ...]) -> NDArray:
        return np.ascontiguousarray(cells[self.pick(self.grid.dims, key)])

    def split(self, values: Values) -> list[Values]:
        axes = {name: self.grid.axes(factor) for name, factor in self.formula.factors.items()}
        return [{name: values[name][self.pick(axes[name], key)] for name in axes} for key in self.keys]

    def join(self, pieces: Sequence[Values]) -> Values:
        """The parts' values as one array for each factor, with any axis of draws kept first."""
        joined = {}
        for name, factor in self.formula.factors.items():
            first = np.asarray(pieces[0][name])
            draws = first.shape[: first.ndim - len(self.model.formula.factors[name].dims)]
            joined[name] = np.empty(draws + self.grid.shape_of(factor), first.dtype)
            for key, piece in zip(self.keys, pieces, strict=True):
                joined[name][self.pick(self.grid.axes(factor), key)] = piece[name]
        return joined

    def masked(self, values: Values) -> Values:
        """The values, with NaN where no cell informs them."""
        return {name: np.where(seen, values[name], np.nan) for name, seen in self.observed.items()}

    def dataset(self, values: Values) -> xr.Dataset:
        """Joined values with their labels; a leading axis is `draw`."""
        variables, values = {}, self.masked(values)
        for name, factor in self.formula.factors.items():
            draws = ("draw",) * (values[name].ndim - len(factor.dims))
            variables[name] = (draws + self.grid.axes(factor), values[name])
        attrs = {"source": self.data.source, "simulated": int(self.data.simulated)}
        result = xr.Dataset(variables, self.data.deaths.coords, attrs)
        return result.assign_coords(cohort=self.grid.cohorts) if "cohort" in result.dims else result

    def values_of(self, parameters: xr.Dataset) -> Values:
        """The inverse of `dataset`, for parameters that may cover other years; gaps become zero."""
        values = {}
        for name, factor in self.formula.factors.items():
            if name not in parameters or set(parameters[name].dims) - {"draw"} != set(factor.dims):
                raise ValueError(f"The parameters hold no {factor}. Take them from a fit of this model.")
            array = parameters[name].reindex(self.grid.coords(factor)).transpose(..., *self.grid.axes(factor))
            values[name] = np.nan_to_num(array.values)
        return values
