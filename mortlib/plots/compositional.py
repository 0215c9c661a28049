"""Figures of life-table deaths and of the models that share them out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mortlib.data.ages import age_midpoints
from mortlib.plots.axes import facets, labelled, spread, whole_years
from mortlib.plots.style import COLOURS, panels, plain

if TYPE_CHECKING:
    from mortlib.models.compositional.fit import CodaFit


def plot_death_distribution(deaths: xr.DataArray, years: Sequence[int] | None = None) -> Figure:
    """Life-table deaths per year of age in a few years, one panel per cause. An open group is left out."""
    closed = deaths.isel(age=np.isfinite(deaths["age_width"].values))
    density = closed / closed["age_width"]
    parts = facets(density, keep=["year", "age"])
    figure, axes = panels(len(parts), sharex=True)
    shown = spread(deaths["year"].values, 3) if years is None else years
    for ax, (title, pick) in zip(axes, parts, strict=True):
        for year, colour in zip(shown, cycle(COLOURS)):
            ax.plot(age_midpoints(closed), density.sel(pick | {"year": year}), color=colour, label=str(year))
        ax.set(title=title, ylim=(0, None))
    figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=len(shown))
    return labelled(figure, "Age", "Life-table deaths per year of age", deaths)


def plot_explained_variation(fit: CodaFit) -> Figure:
    """Stacked bars of the share of each cause's variation that each term explains."""
    shares = fit.explained_variation()
    by_cause = shares if "cause" in shares.dims else shares.expand_dims(cause=["all causes"])
    parts = facets(by_cause, keep=["cause", "term"])
    figure, axes = panels(len(parts), columns=2, height=3, sharex=True, sharey=True)
    causes = [plain(cause) for cause in by_cause["cause"].values]
    terms = shares["term"].values[:-1]
    names = {"kappa": "Joint", "kappa_cause": "Individual"} if "kappa_cause" in terms else {}
    for ax, (title, pick) in zip(axes, parts, strict=True):
        # A negative share is shown by shortening the next bar, so that the totals stay true.
        ends = 100 * by_cause.sel(pick).cumsum("term").clip(0, 1).transpose("term", "cause").values
        starts = np.vstack([np.zeros(len(causes)), ends[:-1]])
        labels = [names.get(term, f"Term {place}") for place, term in enumerate(terms, start=1)]
        colours = [colour for _, colour in zip(terms, cycle(COLOURS))]
        for start, end, label, colour in zip(
            starts, ends, [*labels, "Residual"], [*colours, "#cccccc"], strict=True
        ):
            ax.barh(causes, end - start, left=start, color=colour, label=label, linewidth=0)
        ax.set(title=title, xlim=(0, 100), ylim=(len(causes) - 0.4, -0.6))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(terms) + 1)
    return labelled(figure, "Share of the variation in log-ratios (%)", "", shares)


def plot_model_paths(
    observed: xr.DataArray, models: Mapping[str, xr.DataArray], ylabel: str, origin: int | None = None
) -> Figure:
    """A quantity by `year` as dots, with each model's line; one panel for every other label.

    A dotted line marks the forecast `origin`.
    """
    parts = facets(observed, keep=["year"])
    figure, axes = panels(len(parts), columns=4 if len(parts) in (7, 8) else 3, sharex=True)
    for ax, (title, pick) in zip(axes, parts, strict=True):
        ax.plot(observed["year"], observed.sel(pick), ".", color="#222222", markersize=3.5, label="Observed")
        for (name, values), colour in zip(models.items(), cycle(COLOURS)):
            ax.plot(values["year"], values.sel(pick), color=colour, label=plain(name), linewidth=1.2)
        if origin is not None:
            ax.axvline(origin + 0.5, color=COLOURS[7], linestyle=":")
        ax.set_title(title)
        whole_years(ax)
    figure.legend(handles=axes[0].lines[: len(models) + 1], loc="outside upper center", ncols=len(models) + 1)
    return labelled(figure, "Year", ylabel, observed)
