"""Agents over the density, with the residual and the band that sampling explains."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpopinion._errors import InputError
from fpopinion._types import Array
from fpopinion.plot.densities import HEADROOM, Layer, draw_distribution, frame_densities, note_ends
from fpopinion.plot.figures import new_figure
from fpopinion.plot.legends import legend_in_headroom
from fpopinion.plot.style import GREY, belief_axis, chosen_parties, legend, party_colours, plain
from fpopinion.results.distribution import Distribution
from fpopinion.results.samples import SampleDistribution
from fpopinion.studies.comparison.distances import LAST
from fpopinion.studies.comparison.result import Comparison
from fpopinion.studies.comparison.verdict import excess

_ACROSS, _MOST_PARTIES = 3, 12
_GRAVITY = {"agree": 0, "undecided": 1, "disagree": 2}


def comparison(
    result: Comparison, *, time: float | None = None, parties: str | Iterable[str] | None = None
) -> Figure:
    """Draw each party's histogram over its density, and below it the gap between their CDFs.

    The band is the table's limit for that gap. Without `time`, a party is shown at its last time
    if it agrees throughout, and otherwise at its worst.
    """
    if not isinstance(result, Comparison):
        raise InputError(
            f"plot.comparison draws what compare returns, but got a {type(result).__name__}."
        )
    rows = dict(enumerate(result.table.to_dict("records")))
    if time is not None:
        time = result.density.at(time).time
        rows = {place: row for place, row in rows.items() if row["time"] == time}

    def interest(place: int) -> tuple[int, float]:
        gravity = _GRAVITY[rows[place]["verdict"]]
        return gravity, excess(rows[place]) if gravity == 2 else rows[place]["time"]

    names = chosen_parties(parties, dict.fromkeys(row["party"] for row in rows.values()))
    shown = [max((p for p in rows if rows[p]["party"] == name), key=interest) for name in names]
    shown = sorted(shown, key=lambda place: -interest(place)[0])[:_MOST_PARTIES]
    across = min(len(shown), _ACROSS)
    down = -(-len(shown) // across)
    figure = new_figure((max(4.2 * across, 5.5), 4.4 * down))
    grid = figure.add_gridspec(2 * down, across, height_ratios=[2, 1] * down)
    colours = party_colours(result.density.parties)
    for panel, place in enumerate(shown):
        row, (line, column) = rows[place], divmod(panel, across)
        upper, lower = (figure.add_subplot(grid[2 * line + k, column]) for k in (0, 1))
        agents = SampleDistribution.drawn(result._samples(place))
        density, colour = result.density.at(row["time"])[row["party"]], colours[row["party"]]
        _draw_overlay(upper, agents, density, colour)
        _draw_residual(lower, agents, density, colour, row["ks_limit"])
        title = f"{plain(row['party'])}, $t$ = {row['time']:g}: {row['verdict']}"
        upper.set_title(title, fontsize="medium")
    return figure


def _draw_overlay(ax: Axes, agents: SampleDistribution, density: Distribution, colour: str) -> None:
    layers = [
        Layer(agents, colour, f"{agents.samples.size:,} agents"),
        Layer(density, "black", "density"),
    ]
    frame_densities(ax, HEADROOM * max(draw_distribution(ax, *layer) for layer in layers))
    note_ends(ax, [layers[0]._replace(label="agents"), layers[1]])
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)
    legend_in_headroom(ax)


def _draw_residual(
    ax: Axes, agents: SampleDistribution, density: Distribution, colour: str, limit: float
) -> None:
    shares = np.linspace(0, 1, 1001)
    beliefs: Array = np.concatenate([2 * shares - 1, agents.ppf(shares), density.ppf(shares)])
    beliefs = np.unique(np.append(beliefs, np.nextafter(beliefs, -1)).clip(-LAST, LAST))
    gap, limit = agents.cdf(beliefs) - density.cdf(beliefs), min(limit, 1.0)
    ax.axhspan(-limit, limit, color=GREY, alpha=0.18, linewidth=0, label="within sampling noise")
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.plot(beliefs, gap, color=colour, linewidth=1)
    reach = max(limit, float(np.abs(gap).max()))
    ax.set_ylim(-1.2 * reach, 1.9 * reach)
    belief_axis(ax, margin=0.03)
    ax.set_ylabel("CDF: agents − density", fontsize="small")
    legend(ax, loc="upper right", borderaxespad=0.1)
