"""One look for every figure, and the line that says where its data came from."""

from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.figure import Figure

SIMULATED = "Simulated data: these populations are fictional."

# Okabe and Ito's colour-blind-safe set, then grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DIVERGING = "RdBu_r"


def use_style() -> None:
    """Make the course's look matplotlib's default."""
    sns.set_theme(context="paper", style="whitegrid", palette=list(COLOURS), font="DejaVu Sans")
    mpl.rcParams.update(
        {
            "figure.figsize": (7.5, 3.8),
            "figure.dpi": 90,
            "figure.constrained_layout.use": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "grid.color": "#e8e8e8",
            "legend.frameon": False,
        }
    )


def plain(text: object) -> str:
    """A user's label, kept from being read as mathtext."""
    return str(text).replace("$", r"\$")


def panels(count: int, columns: int = 3, height: float = 2.4, **shared: Any) -> tuple[Figure, list[Any]]:
    """A figure with `count` panels in rows. It is not registered with pyplot, so it shows only once."""
    columns = min(columns, count)
    rows = -(-count // columns)
    size = (7.5, 3.8) if count == 1 else (9.0, height * rows + 0.5)
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for place in range(count, len(axes)):
        axes[place].remove()
        axes[place - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def credit(origin: Any) -> str:
    """The source line for `Mortality` data, or for an array or table that carries its `attrs`."""
    record = origin.attrs if hasattr(origin, "attrs") else vars(origin)
    if record.get("simulated"):
        return SIMULATED
    return f"Data: {record['source']}" if record.get("source") else ""


def stamp(figure: Figure, origin: Any) -> Figure:
    """Write the source line under a figure, unless it has one."""
    line = credit(origin)
    if line and not any(text.get_gid() == "credit" for text in figure.texts):
        figure.text(0.995, 0.005, plain(line), ha="right", va="bottom", size=7, color="#555555", gid="credit")
        if engine := figure.get_layout_engine():
            strip = 0.17 / figure.get_figheight()
            engine.set(rect=(0, strip, 1, 1 - strip))  # type: ignore[call-arg]
    return figure
