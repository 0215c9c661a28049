"""What a fit estimated, and what it missed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mortlib.plots.axes import age_title, facets, labelled, log_axis, spread, whole_years
from mortlib.plots.style import COLOURS, DIVERGING, panels, plain, stamp
from mortlib.plots.trends import PER, RATE_LABEL

if TYPE_CHECKING:
    from mortlib.models.base import Fit

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}


def plot_residuals(
    fit: Fit | xr.DataArray, limit: float | None = None, label: str = "Deviance residual"
) -> Figure:
    """Heat maps of a fit's residuals (or of any array) by year and age, one panel per cause.

    Red is more deaths than fitted. Colours run to `limit` either way, by default the 98th percentile.
    """
    residuals = fit if isinstance(fit, xr.DataArray) else fit.residuals()
    limit = limit or float(np.nanpercentile(np.abs(residuals), 98)) or 1.0
    parts = facets(residuals, keep=["year", "age"])
    figure, axes = panels(len(parts), sharex=True, sharey=True)
    years, ages = residuals["year"].values, residuals["age"].values
    year_edges = np.append(years, years[-1] + 1) - 0.5
    age_edges = np.append(ages, ages[-1] + (ages[-1] - ages[-2] if ages.size > 1 else 1))
    for ax, (title, pick) in zip(axes, parts, strict=True):
        cells = residuals.sel(pick).transpose("age", "year")
        mesh = ax.pcolormesh(year_edges, age_edges, cells, cmap=DIVERGING, vmin=-limit, vmax=limit)
        ax.set(title=title, facecolor="#cccccc")
        ax.grid(False)
        whole_years(ax)
    figure.colorbar(mesh, ax=axes, label=label, extend="both", aspect=30)
    return labelled(figure, "Year", "Age", residuals)


def plot_parameters(fit: Fit | xr.Dataset, names: Sequence[str] | None = None) -> Figure:
    """One panel for each parameter that runs over age, year or cohort, with a line per cause."""
    parameters = fit if isinstance(fit, xr.Dataset) else fit.parameters
    curves = [parameters[name] for name in names or parameters.data_vars]
    curves = [curve for curve in curves if len(set(curve.dims) & set(_AXES)) == 1]
    if not curves:
        raise ValueError("None of these parameters runs over age, year or cohort. Print them instead.")
    figure, axes = panels(len(curves), columns=2 if len(curves) == 4 else 3, height=2.6)
    legend: dict[str, Line2D] = {}
    for ax, curve in zip(axes, curves, strict=True):
        along = next(dim for dim in _AXES if dim in curve.dims)
        for title, pick in facets(curve, keep=[along]):
            # A cause or population keeps its colour in every panel.
            place = list(legend).index(title) if title in legend else len(legend)
            dashes, colour = divmod(place, len(COLOURS))
            (line,) = ax.plot(
                curve[along],
                curve.sel(pick),
                color=COLOURS[colour] if title else "#333333",
                linestyle=("-", "--", ":")[dashes % 3],
            )
            if title:
                legend[title] = line
        ax.set(xlabel=_AXES[along], ylabel=plain(curve.name))
        whole_years(ax)
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=min(len(legend), 6))
    return stamp(figure, parameters)


def plot_fitted(fit: Fit, ages: Sequence[int] | None = None) -> Figure:
    """Observed rates (dots) and fitted rates (lines) over time at a few ages, one panel per cause."""
    chosen = list(spread(fit.rates["age"].values, 4) if ages is None else ages)
    fitted, observed = fit.rates.sel(age=chosen), fit.data.rates.sel(age=chosen)
    parts = facets(fitted, keep=["year", "age"])
    figure, axes = panels(len(parts), sharex=True)
    for ax, (title, pick) in zip(axes, parts, strict=True):
        for rates, style in ((observed, "."), (fitted, "-")):
            ax.set_prop_cycle(color=COLOURS)
            lines = ax.plot(
                rates["year"], rates.sel(pick).transpose("year", "age") * PER, style, markersize=3
            )
        ax.set_title(title)
        log_axis(ax)
        whole_years(ax)
    figure.legend(lines, [age_title(fitted.sel(age=x)) for x in chosen], loc="outside right center")
    return labelled(figure, "Year", f"{RATE_LABEL} (log scale)", fit.data)
