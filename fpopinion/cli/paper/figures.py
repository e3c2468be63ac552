"""The paper's eleven figures, each drawn with the public `fp.plot` functions."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpopinion import plot
from fpopinion.agents.simulate import simulate
from fpopinion.density.evolve import evolve
from fpopinion.density.steady import steady_state
from fpopinion.model.definition import Model, Party, Source
from fpopinion.model.reaction_map import reaction_map
from fpopinion.model.scenario import load_scenario
from fpopinion.plot.figures import new_figure
from fpopinion.plot.style import PALETTE, REACTION, legend
from fpopinion.results.survey import Survey

# Ideology from 1 (liberal) to 7 (conservative) in the first wave of Bail et al., "Exposure to
# opposing views on social media can increase political polarization", PNAS 115(37), 2018.
BAIL_COUNTS = {
    "democrats": [96, 314, 195, 77, 8, 2, 0],
    "republicans": [0, 10, 37, 180, 165, 126, 11],
}
SEED = 2020


def _panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = new_figure(size)
    panels = list(figure.subplots(rows, columns).flat)
    for letter, ax in zip("abcdef", panels, strict=False):
        ax.set_title(f"({letter})", loc="left", fontweight="bold")
    return figure, panels


def _seeing(sources: dict[str, Source]) -> Model:
    return Model({"everyone": Party(noise=0, sources=sources)})


def _figure_1() -> Figure:
    model = load_scenario("paper")
    figure, (top, bottom) = _panels(2, 1, (6.4, 7.2))
    plot.survey(Survey(BAIL_COUNTS), ax=top).set_title("The survey of Bail et al. (2018)")
    state = steady_state(model)
    # In one relaxation time, agents would go most of the way from a wrong density to the right one.
    agents = simulate(model, 15, initial=state, seed=SEED).at(15)
    plot.state(state, ax=bottom).set_title("The model's steady state")
    plot.state(agents, ax=bottom).set_ylim(0, 3)
    legend(bottom, loc="upper left")
    inset = bottom.inset_axes((0.72, 0.6, 0.25, 0.37))
    plot.perception_curves(model, source="in_group", ax=inset).legend().remove()
    inset.set(xlabel="$b$", ylabel="Own side's $P$", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    return figure


def _figure_2() -> Axes:
    return plot.reaction_function(_seeing({"d = 0.8": Source(peak=0, repulsion=0.8)}))


def _figure_3() -> Axes:
    return plot.flow(load_scenario("one_percept"))


def _figure_4() -> Figure:
    model = load_scenario("two_percepts")
    figure, panels = _panels(3, 1, (6, 7.5))
    titles = {1.0: "In-group alone", 0.0: "Out-group alone", 0.7: "70% in-group, 30% out-group"}
    for ax, (share, title) in zip(panels, titles.items(), strict=True):
        plot.flow(model.with_parameters(share=share), ax=ax).set_title(title)
    return figure


def _figure_5() -> Figure:
    figure, panels = _panels(2, 2, (9, 8))
    for row, (line, where) in enumerate({0.5: "inside", 0.8: "outside"}.items()):
        model = load_scenario("step_curves").with_parameters(line=line)
        plot.graphical_analysis(model, ax=panels[2 * row])
        plot.flow(model, ax=panels[2 * row + 1]).set_title(f"Party lines {where} the band")
    return figure


def _figure_6() -> Figure:
    model, start = load_scenario("one_percept"), Survey({"everyone": BAIL_COUNTS["republicans"]})
    density = evolve(model, np.linspace(0, 20, 81), initial=start)
    with warnings.catch_warnings():
        # A few of those who leave get so near -1 that they stop, which no panel can show.
        warnings.filterwarnings("ignore", "Floating point held")
        agents = simulate(model, np.linspace(0, 20, 5), initial=start, seed=SEED)
    figure, (first, last, growth) = _panels(1, 3, (11, 3.4))
    for ax, time in ((first, 0), (last, 20)):
        plot.distribution(agents.at(time)["everyone"], colour=PALETTE[0], label="agents", ax=ax)
        plot.distribution(density.at(time)["everyone"], colour="black", label="density", ax=ax)
        ax.set_title(f"$t$ = {time}")
    share, exact = (
        100 * np.array([s["everyone"].cdf(-0.75) for s in r]) for r in (agents, density)
    )
    margin = 2 * np.sqrt(share * (100 - share) / model.parties["everyone"].size)
    growth.errorbar(agents.times, share, margin, fmt="o", color=PALETTE[0], label="agents ± 2 s.e.")
    growth.plot(density.times, exact, "k", label="density")
    growth.set(xlabel="Time $t$", ylabel="Share left of −0.75 (%)", title="The group at −1")
    legend(growth, loc="lower right")
    return figure


def _figure_a1() -> Axes:
    normal = partial(Source, peak=0, diet="normal", repulsion=0.8)
    sources = {f"σₚ = {width}": normal(width=width) for width in (0.2, 0.35, 0.46, 0.55, 0.65)}
    ax = plot.reaction_function(_seeing(sources))
    ax.set(xlim=(-0.8, 0.8), ylim=(-0.6, 0.6), xlabel="Mean dissonance $P - b$")
    return ax


def _reaction_maps(diet: str) -> Figure:
    figure, panels = _panels(2, 2, (7.8, 7.2))
    axis = np.linspace(-1, 1, 201)
    for ax, width in zip(panels, (0.2, 0.3, 0.4, 0.5), strict=True):
        reactions = reaction_map(axis, axis, diet=diet, width=width, repulsion=0.8)
        plot.reaction_map(reactions, limit=0.5, ax=ax).set_title(f"$σ_p$ = {width}")
        ax.label_outer()
        ax.child_axes[0].remove()  # one colour bar serves all four
    figure.colorbar(ax.collections[0], ax=panels, label=REACTION, extend="both", shrink=0.6)
    figure.suptitle(f"{diet.replace('_', ' ').capitalize()} diets, $d$ = 0.8")
    return figure


def _figure_a4() -> Axes:
    beta = partial(Source, diet="beta", width=0.2, repulsion=0.8)
    peaks = (-0.9, -0.5, 0, 0.5, 0.9)
    return plot.diets(_seeing({f"P = {peak}".replace("-", "−"): beta(peak=peak) for peak in peaks}))


FIGURES: dict[str, Callable[[], Figure | Axes]] = {
    "1": _figure_1,
    "2": _figure_2,
    "3": _figure_3,
    "4": _figure_4,
    "5": _figure_5,
    "6": _figure_6,
    "A1": _figure_a1,
    "A2": partial(_reaction_maps, "normal"),
    "A3": partial(_reaction_maps, "truncated_normal"),
    "A4": _figure_a4,
    "A5": partial(_reaction_maps, "beta"),
}
