"""Surveys beside a model, on the survey's own scale."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fpopinion._errors import InputError
from fpopinion._types import Array
from fpopinion.plot.figures import axes_or_new, new_figure
from fpopinion.plot.legends import legend_in_headroom
from fpopinion.plot.style import GREY, chosen_parties, party_colours, plain
from fpopinion.results.state import State
from fpopinion.results.survey import Survey
from fpopinion.results.survey_shares import answer_shares
from fpopinion.studies.fitting.result import Fit, goodness_of_fit

_POINTS: dict[str, Any] = {"markeredgecolor": "black", "markersize": 5, "linewidth": 1}
_COLUMNS = 3
_MOST_TICKS = 15
_GROUP = 0.8  # the width of one answer's bars together


def survey(
    survey: Survey,
    state: State | None = None,
    *,
    parties: str | Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each party's share on each answer as bars, and those of a state as points on them."""
    if not isinstance(survey, Survey) or not isinstance(state, State | None):
        raise InputError(
            f"plot.survey got a {type(survey).__name__} and a {type(state).__name__}, but it draws "
            "a Survey and, if given, a State. For a trajectory, pass run.at(time)."
        )
    names = chosen_parties(parties, survey.counts)
    modelled = {} if state is None else {n: answer_shares(state[n], survey.edges) for n in names}
    colours = party_colours(survey.counts if state is None else state)
    ax = axes_or_new(ax)
    width = _GROUP / len(names)
    handles: list[object] = []
    for index, name in enumerate(names):
        places = np.arange(len(survey.scale)) + (index + 0.5) * width - _GROUP / 2
        shares = survey.counts[name] / survey.counts[name].sum()
        handles += [
            ax.bar(places, shares, width, color=colours[name], alpha=0.5, label=plain(name))
        ]
        if name in modelled:
            ax.plot(places, modelled[name], "o-", color=colours[name], clip_on=False, **_POINTS)
    if modelled:
        handles.append(Line2D([], [], color=GREY, marker="o", label="model", **_POINTS))
    ax.margins(y=0.1)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("Share of the party")
    _answer_axis(ax, survey)
    legend_in_headroom(ax, handles)
    return ax


def fit(fit: Fit) -> Figure:
    """Draw each party's answers with the fitted model, and below them the misfit of each.

    The misfit is the survey less the model, in standard errors, over a band of ±2.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"plot.fit got a {type(fit).__name__}. Pass what fpopinion.fit returned.")
    names = list(fit.expected)
    columns, rows = min(len(names), _COLUMNS), math.ceil(len(names) / _COLUMNS)
    longest = max(len(plain(str(answer))) for answer in fit.survey.scale)
    figure = new_figure((max(3.8 * columns, 5.5), (4.2 + 0.04 * longest) * rows))
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[2, 1] * rows)
    bottom = None
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        top = figure.add_subplot(grid[2 * row, column])
        bottom = figure.add_subplot(grid[2 * row + 1, column], sharey=bottom)
        survey(fit.survey, fit.state, parties=name, ax=top)
        top.tick_params(labelbottom=False)
        top.set_xlabel("")
        bottom.axhspan(-2, 2, color=GREY, alpha=0.2, lw=0)
        bottom.axhline(0, color=GREY, lw=0.8)
        colour = party_colours(fit.state)[name]
        bottom.bar(range(len(fit.survey.scale)), _misfit(fit, name), _GROUP / 2, color=colour)
        bottom.set_ylabel("Misfit (s.e.)")
        _answer_axis(bottom, fit.survey)
    figure.suptitle(goodness_of_fit(fit), fontsize="medium")
    return figure


def _misfit(fit: Fit, party: str) -> Array:
    """Deviance residuals, which stay near normal where the model expects almost nobody."""
    from scipy.special import kl_div

    counts, expected = fit.survey.counts[party], fit.expected[party]
    scale = fit.survey.effective_sizes[party] / counts.sum()
    parts = np.maximum(kl_div(counts, expected), 0.0)
    return np.asarray(np.sign(counts - expected) * np.sqrt(2 * scale * parts))


def _answer_axis(ax: Axes, survey: Survey) -> None:
    places = range(0, len(survey.scale), math.ceil(len(survey.scale) / _MOST_TICKS))
    labels = [plain(str(survey.scale[place])) for place in places]
    if max(map(len, labels)) * len(labels) > 36:
        ax.set_xticks(places, labels, rotation=35, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(places, labels)
    ax.set_xlim(-0.6, len(survey.scale) - 0.4)
    ax.set_xlabel("Answer, left to right")
