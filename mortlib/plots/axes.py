"""Splitting an array into panels, and the axes that several figures share."""

from collections.abc import Container
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from mortlib.data.ages import age_labels
from mortlib.errors import DataError
from mortlib.plots.style import plain, stamp

_MOST_PANELS = 48


def facets(array: xr.DataArray, keep: Container[object]) -> list[tuple[str, dict[str, Any]]]:
    """A title and a selection for each panel: one for every label of the dimensions not in `keep`."""
    dims = [str(dim) for dim in array.dims if dim not in keep]
    if np.prod([array.sizes[dim] for dim in dims]) > _MOST_PANELS:
        raise DataError(f"One panel for each {' and '.join(dims)} would be too many. Select a few first.")
    found = []
    for labels in product(*(array[dim].values.tolist() for dim in dims)):
        pick = dict(zip(dims, labels, strict=True))
        names = [
            age_title(array.sel(age=label)) if dim == "age" else str(label)
            for dim, label in pick.items()
            if array.sizes[dim] > 1
        ]
        found.append((plain(", ".join(names)), pick))
    return found


def age_title(array: xr.DataArray) -> str:
    """The one age group of an array, as in `age 65-69`."""
    return f"age {age_labels(array)[0] if 'age_width' in array.coords else array['age'].item()}"


def spread(values: np.ndarray, count: int) -> list[Any]:
    """Up to `count` of the values, evenly spaced and with both ends."""
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))].tolist()


def whole_years(ax: Axes) -> None:
    """Label the horizontal axis with a few whole numbers."""
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def log_axis(ax: Axes) -> None:
    """A logarithmic vertical axis labelled in ordinary numbers. Call it after drawing."""
    if not ax.dataLim.y1 > 0:
        return
    ax.set_yscale("log", nonpositive="mask")
    low, high = ax.get_ylim()
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
        powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))))
        ticks = [step * 10.0**power for power in powers for step in steps]
        ticks = [tick for tick in ticks if low <= tick <= high]
        if len(ticks) >= 3:
            break
    else:
        ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    ax.set_yticks(ticks[:: -(-len(ticks) // 7)])
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,.0f}" if y >= 1000 else f"{y:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def labelled(figure: Figure, xlabel: str, ylabel: str, origin: Any) -> Figure:
    """Name the axes of a grid of panels once, along its edges, and add the source line."""
    grid = [
        (spec, ax) for ax in figure.axes if ax.get_label() != "<colorbar>" and (spec := ax.get_subplotspec())
    ]
    for ax in {spec.colspan.start: ax for spec, ax in grid}.values():
        ax.set_xlabel(xlabel)
    if grid[-1][0].rowspan.start:
        figure.supylabel(ylabel, size="medium")
    else:
        grid[0][1].set_ylabel(ylabel)
    return stamp(figure, origin)
