"""Figures of life tables and of what an actuary makes from them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mortlib.data.ages import age_labels
from mortlib.errors import DataError
from mortlib.plots.style import COLOURS, DIVERGING, panels, plain, stamp


def plot_improvement(improvement: xr.DataArray, forecast_from: int | None = None) -> Figure:
    """A heat map of improvement rates by year and age, with a panel for each cause.

    Draws are shown by their median. `forecast_from` marks the first projected year.
    """
    percent = 100 * _one_population(improvement, {"draw", "year", "age", "cause"})
    if "draw" in percent.dims:
        percent = percent.median("draw")
    finite = np.abs(percent.values[np.isfinite(percent.values)])
    limit = max(float(np.quantile(finite, 0.97)) if finite.size else 0.0, 0.5)
    years = np.arange(int(percent["year"][0]), int(percent["year"][-1]) + 1)
    by_cause = _by_cause(percent.reindex(year=years))
    figure, axes = panels(len(by_cause), sharex=True, sharey=True)
    for ax, (cause, values) in zip(axes, by_cause.items(), strict=True):
        mesh = ax.pcolormesh(
            np.append(years, years[-1] + 1) - 0.5,
            _edges(percent),
            values.transpose("age", "year").values,
            cmap=DIVERGING,
            vmin=-limit,
            vmax=limit,
            rasterized=True,
        )
        # Reversed, so that red is the bad news.
        mesh.set_cmap(mesh.cmap.reversed())
        if forecast_from is not None:
            ax.axvline(forecast_from - 0.5, color="black", linestyle="--", linewidth=1)
        ax.set(title=plain(cause), xlabel="Year", ylabel="Age (years)")
        ax.locator_params(axis="x", integer=True)
        ax.grid(visible=False)
        ax.label_outer()
    figure.colorbar(mesh, ax=axes, extend="both", label="Fall in the death rate (% a year)")
    return stamp(figure, improvement)


def plot_arriaga(parts: xr.DataArray, width: int = 10) -> Figure:
    """Stacked bars of the years gained, by cause, in age bands of about `width` years.

    Draws are shown by their mean, so that the bars still add up, with the 95% interval of each band's total.
    """
    _one_population(parts, {"draw", "age", "cause"})
    ages = parts["age"].values
    starts = np.flatnonzero(np.diff(np.where(ages == 0, -1, ages // width), prepend=-2))
    bands = parts.isel(age=starts).copy(
        data=np.add.reduceat(parts.values, starts, axis=parts.get_axis_num("age"))
    )
    bands["age_width"] = ("age", np.add.reduceat(parts["age_width"].values, starts))
    labels = age_labels(bands)
    figure, (ax,) = panels(1)
    gains, losses = np.zeros(len(starts)), np.zeros(len(starts))
    mean = bands.mean("draw") if "draw" in bands.dims else bands
    for place, (cause, years) in enumerate(_by_cause(mean).items()):
        base = np.where(years >= 0, gains, losses)
        ax.bar(labels, years, bottom=base, label=plain(cause), linewidth=0, **_fill(place))
        gains, losses = gains + np.maximum(years.values, 0), losses + np.minimum(years.values, 0)
    if "draw" in bands.dims:
        total = bands.sum("cause") if "cause" in bands.dims else bands
        low, high = total.quantile([0.025, 0.975], "draw").values
        ax.vlines(labels, low, high, color="black", linewidth=1, label="95% interval of the total")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set(xlabel="Age (years)", ylabel="Life expectancy gained (years)")
    ax.grid(visible=False, axis="x")
    ax.tick_params(axis="x", labelrotation=45 if len(labels) > 9 else 0)
    if "cause" in parts.dims or "draw" in parts.dims:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return stamp(figure, parts)


def plot_distribution(values: xr.DataArray, label: str = "Value", level: float = 0.995) -> Figure:
    """A histogram of one value over draws, marked at its mean and at the quantile `level`."""
    draws = _one_population(values, {"draw"}).values.ravel()
    figure, (ax,) = panels(1)
    ax.hist(draws, bins=40, color=COLOURS[5])
    mean, quantile = draws.mean(), np.quantile(draws, level)
    ax.axvline(mean, color="black", label=f"Mean: {mean:#.4g}")
    ax.axvline(
        quantile, color=COLOURS[1], linestyle="--", label=f"{100 * level:g}% quantile: {quantile:#.4g}"
    )
    ax.set(xlabel=plain(label), ylabel="Simulated futures (number)")
    ax.legend(loc="upper left")
    return stamp(figure, values)


def plot_decrements(table: xr.Dataset) -> Figure:
    """The deaths of one year's multiple-decrement table per year of age, stacked by cause.

    An open group is drawn as wide as its life expectancy, so that areas are deaths throughout.
    """
    deaths = _one_population(table["dx"], {"age", "cause"})
    edges = _edges(deaths)
    edges[-1] = edges[-2] + float(table["ex"][-1])
    figure, (ax,) = panels(1)
    below = np.zeros(deaths.sizes["age"])
    for place, (cause, own) in enumerate(_by_cause(deaths).items()):
        above = below + own.values / np.diff(edges)
        ax.stairs(above, edges, baseline=below, fill=True, label=plain(cause), linewidth=0, **_fill(place))
        below = above
    ax.set(xlabel="Age (years)", ylabel=f"Deaths per year of age, of {float(table['lx'][0]):,.0f} lives")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    return stamp(figure, table)


def _one_population(array: xr.DataArray, allowed: set[str]) -> xr.DataArray:
    extra = [str(dim) for dim in array.dims if dim not in allowed]
    if extra:
        raise DataError(f"This figure shows one {' and one '.join(extra)}. Select it first.")
    return array


def _by_cause(array: xr.DataArray) -> dict[str, xr.DataArray]:
    if "cause" not in array.dims:
        return {str(array["cause"].item()) if "cause" in array.coords else "All causes": array}
    return {str(cause): array.sel(cause=cause) for cause in array["cause"].values}


def _edges(array: xr.DataArray) -> np.ndarray:
    """The exact ages between groups. An open group is drawn as wide as the one before it."""
    ages, widths = array["age"].values, array["age_width"].values
    finite = widths[np.isfinite(widths)]
    return np.append(ages, ages[-1] + (finite[-1] if finite.size else 1.0))


def _fill(place: int) -> dict[str, Any]:
    """Colours repeat after eight causes; hatching then tells them apart."""
    lap, colour = divmod(place, len(COLOURS))
    return {"facecolor": COLOURS[colour], "edgecolor": "white", "hatch": (None, "////", "....")[lap % 3]}
