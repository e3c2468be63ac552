"""What the studies' pictures share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from fpopinion.plot.style import PALETTE


def two_panels() -> tuple[Figure, Axes, Axes]:
    """A figure with two logarithmic axes side by side."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, subplot_kw={"xscale": "log", "yscale": "log"})
    return figure, left, right


def power_law(ax: Axes, x: ArrayLike, y: ArrayLike, label: str) -> float:
    """Draw points and the power law that fits them, and return its exponent."""
    slope, level = np.polyfit(np.log(x), np.log(y), 1)
    colour = PALETTE[len(ax.lines) // 2]
    ax.plot(x, y, "o", color=colour, label=f"{label}: slope {slope:.2f}")
    ax.plot(x, np.exp(level + slope * np.log(x)), color=colour, linewidth=0.8)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xticks(
        np.asarray(x),
        [f"{value:g}" if value < 1 else f"{value:,.0f}" for value in np.asarray(x)],
    )
    ax.legend(fontsize="small")
    return float(slope)


def save(figure: Figure, out: Path, name: str) -> None:
    """Write the picture that the page links as images/validation-NAME.png."""
    figure.savefig(out / "images" / f"validation-{name}.png", dpi=100)
