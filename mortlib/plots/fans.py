"""Fan charts: simulated paths as a median and nested bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mortlib.data.mortality import Mortality
from mortlib.demography.standardise import standardised_rates
from mortlib.plots.axes import age_title, facets, labelled, log_axis, whole_years
from mortlib.plots.style import COLOURS, panels
from mortlib.plots.trends import PER

if TYPE_CHECKING:
    from mortlib.forecast.result import Forecast

LEVELS = (95, 80, 50)
_OPACITY = 0.2
_DOTS = {"color": "#222222", "marker": ".", "markersize": 4, "linestyle": ""}


def draw_fan(
    ax: Axes, paths: xr.DataArray, colour: str = COLOURS[0], label: str = "", levels: Sequence[float] = LEVELS
) -> None:
    """Draw paths by `draw` and one other dimension on existing axes; `label` names the median line."""
    (along,) = (dim for dim in paths.dims if dim != "draw")
    values = paths.transpose("draw", along).values
    for level in levels:
        low, high = np.percentile(values, [50 - level / 2, 50 + level / 2], axis=0)
        ax.fill_between(paths[along], low, high, color=colour, alpha=_OPACITY, linewidth=0)
    marker = "_" if values.shape[1] == 1 else ""
    ax.plot(paths[along], np.median(values, axis=0), color=colour, label=label, marker=marker)
    whole_years(ax)


def plot_fan(
    paths: xr.DataArray, observed: xr.DataArray | None = None, *, ylabel: str, log: bool = False
) -> Figure:
    """Any quantity by `draw` and `year` as a fan beside what was `observed`, with a panel per other label."""
    parts = facets(paths, keep=["draw", "year"])
    figure, axes = panels(len(parts), columns=2 if len(parts) == 4 else 3, sharex=True)
    for ax, (title, pick) in zip(axes, parts, strict=True):
        draw_fan(ax, paths.sel(pick))
        if observed is not None:
            ax.plot(observed["year"], observed.sel(pick), **_DOTS)  # type: ignore[arg-type]
        ax.set_title(title)
        if log:
            log_axis(ax)
    keys: list[Line2D | Patch] = [Line2D([], [], color=COLOURS[0], label="Median")]
    for depth, level in reversed(list(enumerate(LEVELS, start=1))):
        shade = 1 - (1 - _OPACITY) ** depth
        keys.append(Patch(color=COLOURS[0], alpha=shade, linewidth=0, label=f"{level}% band"))
    if observed is not None:
        keys.insert(0, Line2D([], [], label="Observed", **_DOTS))  # type: ignore[arg-type]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    return labelled(figure, "Year", ylabel, paths)


def plot_forecast(
    future: Forecast, age: int | Sequence[int] | None = None, observed: Mortality | None = None
) -> Figure:
    """Fans of death rates, one panel per cause: at `age`, or age-standardised if none is given.

    The dots are the training data, or `observed`, which may run on into the forecast's years.
    """
    paths = future.rates
    seen = (observed or future.history).rates.sel(age=paths["age"].values)
    if "cause" in seen.dims and "cause" not in paths.dims:
        seen = seen.sum("cause", skipna=False)
    if age is None:
        paths, seen = (standardised_rates(rates, future.history.exposure) for rates in (paths, seen))
        which = ", age-standardised"
    else:
        chosen = np.asarray(age).tolist()
        paths, seen = paths.sel(age=chosen), seen.sel(age=chosen)
        which = "" if paths["age"].size > 1 else f", {age_title(paths)}"
    paths = future.history.label(paths * PER, "rates")
    return plot_fan(paths, seen * PER, ylabel=f"Deaths per 100,000{which} (log scale)", log=True)
