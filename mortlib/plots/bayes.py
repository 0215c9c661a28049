"""Chains, and data beside what a prior or posterior predicts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from mortlib.bayes.diagnostics import columns
from mortlib.errors import unknown_label
from mortlib.plots.axes import age_title, labelled
from mortlib.plots.fans import plot_fan
from mortlib.plots.style import COLOURS, panels, plain
from mortlib.plots.trends import PER

if TYPE_CHECKING:
    from mortlib.bayes.posterior import Posterior


def plot_chains(posterior: Posterior, names: Sequence[str]) -> Figure:
    """Each chain's draws of some parameters, named as in `posterior.summary()`: `"kappa[1990, other]"`."""
    labels, values = columns(posterior._chains)
    names = [names] if isinstance(names, str) else names
    figure, axes = panels(len(names), sharex=True)
    for ax, name in zip(axes, names, strict=True):
        if name not in labels:
            raise unknown_label("parameter", name, labels)
        for number, chain in enumerate(values[labels.index(name)]):
            ax.plot(
                chain,
                color=COLOURS[number % len(COLOURS)],
                linewidth=0.5,
                alpha=0.7,
                label=f"Chain {number + 1}",
            )
        ax.set_title(plain(name))
    legend = figure.legend(
        handles=list(axes[0].lines), loc="outside upper center", ncols=min(values.shape[1], 8)
    )
    for line in legend.get_lines():
        line.set_linewidth(2)
    return labelled(figure, "Draw", "Value", posterior.data)


def plot_predictive(posterior: Posterior, age: int, draws: int = 400, seed: int | None = 0) -> Figure:
    """Observed rates at one age, on bands of the rates that the model would produce, chance included."""
    data = posterior.data
    observed = data.select(age=age).rates
    made = posterior.replicate(draws, seed).sel(age=age) / data.exposure.sel(age=age)
    label = f"Deaths per 100,000, {age_title(observed)}"
    return plot_fan(data.label(made * PER, "rates"), observed * PER, ylabel=label)
