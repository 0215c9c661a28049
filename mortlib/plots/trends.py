"""Observed or fitted death rates, over age and over time."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mortlib.data.mortality import Mortality
from mortlib.demography.standardise import standardised_rates
from mortlib.plots.axes import age_title, facets, labelled, log_axis, spread, whole_years
from mortlib.plots.style import COLOURS, panels, plain, stamp

PER = 100_000
RATE_LABEL = "Deaths per 100,000 person-years"


def plot_trends(data: Mortality, marks: Sequence[int] = ()) -> Figure:
    """Age-standardised rates by year, one panel per cause, with a line before each year in `marks`."""
    rates = standardised_rates(data.rates, data.exposure) * PER
    parts = facets(rates, keep=["year"])
    figure, axes = panels(len(parts), sharex=True)
    for ax, (title, pick) in zip(axes, parts, strict=True):
        ax.plot(rates["year"], rates.sel(pick), color=COLOURS[0], marker=".", markersize=3)
        for year in marks:
            ax.axvline(year - 0.5, color=COLOURS[7], linestyle=":")
        ax.set(title=title, ylim=(0, 1.08 * ax.get_ylim()[1]))
        whole_years(ax)
    return labelled(figure, "Year", "Deaths per 100,000, age-standardised", data)


def plot_rates_by_age(rates: xr.DataArray, years: Sequence[int] | None = None) -> Figure:
    """Rates against age on a log scale, for a few years (by default four), one panel per cause."""
    rates = rates if "year" in rates.dims else rates.expand_dims("year")
    chosen = rates.sel(year=list(spread(rates["year"].values, 4) if years is None else years))
    return _lines(chosen, "age", "year", [str(year) for year in chosen["year"].values])


def plot_rates_by_year(rates: xr.DataArray, ages: Sequence[int] | None = None) -> Figure:
    """Rates against time on a log scale, for a few ages (by default five), one panel per cause."""
    rates = rates if "age" in rates.dims else rates.expand_dims("age")
    chosen = rates.sel(age=list(spread(rates["age"].values, 5) if ages is None else ages))
    return _lines(chosen, "year", "age", [age_title(chosen.sel(age=x)) for x in chosen["age"].values])


def plot_shares(data: Mortality) -> Figure:
    """Each cause's share of one population's deaths: by year, and by age in the last five years."""
    figure, axes = panels(2, height=3.2, sharey=True)
    recent = data.deaths.isel(year=slice(-5, None))
    causes = [plain(cause) for cause in data.deaths["cause"].values]
    colours = COLOURS[:6] if len(causes) <= 6 else mpl.color_sequences["tab20"]
    for ax, dim, deaths in zip(axes, ("year", "age"), (data.deaths, recent), strict=True):
        counts = deaths.sum([other for other in deaths.dims if other not in (dim, "cause")])
        shares = (100 * counts / counts.sum("cause")).transpose("cause", dim)
        areas = ax.stackplot(shares[dim], shares, colors=colours, linewidth=0.3)
        ax.set(xlabel=dim.capitalize(), ylim=(0, 100))
        ax.margins(x=0)
        whole_years(ax)
    axes[0].set(title="All ages", ylabel="Share of deaths (%)")
    axes[1].set(title=f"Years {recent['year'].values[0]}-{recent['year'].values[-1]}")
    size = "x-small" if len(causes) > 14 else None
    figure.legend(areas[::-1], causes[::-1], loc="outside right center", fontsize=size)
    return stamp(figure, data)


def _lines(rates: xr.DataArray, along: str, each: str, names: list[str]) -> Figure:
    parts = facets(rates, keep=["year", "age"])
    figure, axes = panels(len(parts), sharex=True)
    colours = mpl.colormaps["viridis"](np.linspace(0.85, 0, len(names)))
    for ax, (title, pick) in zip(axes, parts, strict=True):
        ax.set_prop_cycle(color=colours)
        lines = ax.plot(rates[along], rates.sel(pick).transpose(along, each) * PER)
        ax.set_title(title)
        log_axis(ax)
        whole_years(ax)
    figure.legend(lines, names, loc="outside right center")
    return labelled(figure, along.capitalize(), f"{RATE_LABEL} (log scale)", rates)
