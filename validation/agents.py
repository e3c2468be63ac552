"""Agents against the density: every preset, the sampling law and the step's bias."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

import fpopinion as fp
from fpopinion.model.scenario import preset_names
from validation import pictures
from validation.report import Check

TITLE = "Agents against the density"
TEXT = """\
`compare` runs every preset from a normal(0.1, 0.2) start to t = 1, 5 and 15, with its own party
sizes and the default step. Its rows give the largest ratio of a statistic (the Kolmogorov–Smirnov
distance, or the gap in mean or spread) to its limit at a false-alarm rate of 0.001, and are
infinite unless the verdict is `agree`. The runs stop there because some presets escape: from about
t = 20, floating point holds the first agents at an end, and the verdict is `undecided`.

The other rows use the `paper` preset's Republicans, from -0.8 to t = 1. If the engines differ only
by sampling, the mean Kolmogorov–Smirnov distance of N agents is 0.869/√N. With long steps, the
Euler–Maruyama agents' mean should be off in proportion to the step.

![Distance against the number of agents, and bias against the step](images/validation-agents.png)"""

_PARTY, _START, _TIME = "republicans", -0.8, 1.0
_KOLMOGOROV_MEAN, _KOLMOGOROV_STD = math.sqrt(math.pi / 2) * math.log(2), 0.2603


def run(out: Path, quick: bool) -> list[Check]:
    """The quick run has fewer agents and stops at t = 1."""
    checks = [_preset(name, quick) for name in preset_names()]
    paper = fp.load_scenario("paper")
    model = fp.Model(
        {_PARTY: paper.parties[_PARTY]}, parameters=paper.parameters, curves=paper.curves
    )
    density = fp.evolve(model, _TIME, initial=_START, tol=1e-7).at(_TIME)[_PARTY]
    figure, left, right = pictures.two_panels()
    checks += _sampling(model, density, left, quick)
    checks.append(_bias(model, density, right, quick))
    pictures.save(figure, out, "agents")
    return checks


def _preset(name: str, quick: bool) -> Check:
    result = fp.compare(
        fp.load_scenario(name),
        [1] if quick else [1, 5, 15],
        initial=stats.norm(0.1, 0.2),
        agents=5000 if quick else None,
        seed=1,
        alpha=0.001,
    )
    table = result.table
    gaps = table[["ks", "mean_gap", "std_gap"]].abs().to_numpy()
    ratio = (gaps / table[["ks_limit", "mean_limit", "std_limit"]].to_numpy()).max()
    return Check(f"Preset `{name}`", ratio if result.agrees else math.inf, high=1)


def _sampling(model: fp.Model, density: fp.Distribution, ax: Axes, quick: bool) -> list[Check]:
    counts = np.array([250, 1000, 4000] if quick else [250, 1000, 4000, 16_000])
    groups = 16 if quick else 40
    distances = []
    for seed, count in enumerate(counts.tolist()):
        # Agents without feedback are independent, so one run divides into many.
        run = fp.simulate(model, _TIME, initial=_START, agents=count * groups, dt=0.002, seed=seed)
        samples = np.reshape(run.at(_TIME)[_PARTY].samples, (groups, count))
        distances.append(np.mean([stats.kstest(own, density.cdf).statistic for own in samples]))
    slope = pictures.power_law(ax, counts, distances, f"mean of {groups} groups")
    ax.set(xlabel="Agents", ylabel="Kolmogorov–Smirnov distance")
    # The ranges are four standard errors wide on each side.
    scatter = 4 * _KOLMOGOROV_STD / _KOLMOGOROV_MEAN / math.sqrt(groups * counts.size)
    slack = scatter / float(np.log(counts).std())
    level = float(np.mean(distances * np.sqrt(counts)))
    limits = _KOLMOGOROV_MEAN * (1 - scatter), _KOLMOGOROV_MEAN * (1 + scatter)
    return [
        Check("Exponent of the distance in N", slope, -0.5 - slack, -0.5 + slack),
        Check("Distance times √N", level, *limits),
    ]


def _bias(model: fp.Model, density: fp.Distribution, ax: Axes, quick: bool) -> Check:
    steps, agents = (0.25, 0.125, 0.0625, 0.03125), 1_000_000 if quick else 4_000_000
    runs = (fp.simulate(model, _TIME, initial=_START, agents=agents, dt=dt, seed=5) for dt in steps)
    gaps = [abs(run.at(_TIME)[_PARTY].mean() - density.mean()) for run in runs]
    slope = pictures.power_law(ax, steps, gaps, f"{agents:,} agents")
    ax.set(xlabel="Step", ylabel="Gap in the mean")
    return Check("Order of the step's bias", slope, 0.8, 1.2)
