"""From distances to verdicts, for each row and for the whole table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fpopinion._types import Array
from fpopinion.results.distribution import Distribution
from fpopinion.results.samples import SampleDistribution
from fpopinion.results.trajectory import Trajectory
from fpopinion.studies.comparison.distances import LAST, Widening, ks_limit, measure
from fpopinion.studies.comparison.feedback import with_margin

Samples: TypeAlias = Mapping[tuple[str, float], Array]  # by party and time
Row: TypeAlias = dict[str, Any]

_TESTS = {
    "the Kolmogorov–Smirnov distance": ("ks", "ks_limit"),
    "the gap in the mean": ("mean_gap", "mean_limit"),
    "the gap in the spread": ("std_gap", "std_limit"),
}
# Where feedback widens the CDF's limit to this, whole populations part ways by chance.
_AMPLIFIED = 0.4


@dataclass(frozen=True)
class Judge:
    """Holds samples against a density. Every row gets an equal part of `alpha` (Bonferroni)."""

    density: Trajectory
    alpha: float
    widenings: Mapping[tuple[str, float], Widening]
    counts: Mapping[str, int]

    def rows(self, samples: Samples, run: Trajectory | None) -> list[Row]:
        """The table. `run` made the samples, if they are ours."""
        level = self.alpha / len(samples)
        return [self._row(*key, beliefs, level, run) for key, beliefs in samples.items()]

    def _row(
        self, party: str, time: float, beliefs: Array, level: float, run: Trajectory | None
    ) -> Row:
        reference, count = self.density.at(time)[party], beliefs.size
        widening, coupled = Widening(), (party, time) in self.widenings
        if coupled:
            widening = with_margin(self.widenings[party, time], level, count / self.counts[party])
        if run is None:
            held, slack, doubt = _seem_held(beliefs, reference), reference.error, False
        else:
            # Each held agent may be anywhere, and under feedback may have moved all the others.
            tally = run.at(time).statistics["held_agents"]
            held, doubt = tally[party], coupled and any(tally.values())
            slack = reference.error + held / count
        doubt |= widening.ks > 2 and widening.ks * ks_limit(count, level / 2) > _AMPLIFIED
        row: Row = {"party": party, "time": time, "agents": count, "held": held}
        row |= measure(beliefs, reference, level=level, slack=slack, widening=widening)
        verdict = "disagree" if excess(row) > 1 else "undecided" if held else "agree"
        return row | {"widening": widening.ks, "verdict": "undecided" if doubt else verdict}


def samples_of(run: Trajectory) -> Samples:
    """A run's agents by party and time."""
    return {
        (party, time): agents.samples
        for time, state in zip(run.times.tolist(), run, strict=True)
        for party, agents in state.items()
        if isinstance(agents, SampleDistribution)
    }


def excess(row: Row) -> float:
    """The largest of a row's distances, as a multiple of its limit."""
    return float(max(abs(row[gap]) / row[limit] for gap, limit in _TESTS.values()))


def overall(rows: Sequence[Row]) -> str:
    """One disagreement outweighs any doubt, and one doubt any agreement."""
    verdicts = {row["verdict"] for row in rows}
    return next(verdict for verdict in ("disagree", "undecided", "agree") if verdict in verdicts)


def explain(rows: Sequence[Row], alpha: float, *, feedback: bool) -> list[str]:
    """Sentences that give the grounds for the verdict."""
    verdict = overall(rows)
    row = max((row for row in rows if row["verdict"] == verdict), key=excess)
    where = f"{row['party']!r} at t = {row['time']:g}"
    rate = f"The chance of a false alarm is at most {alpha:g} for the whole table."
    if verdict == "undecided":
        if holding := [row for row in rows if row["held"]]:
            return [
                f"Agents of {holding[0]['party']!r} are held at an end by floating point from "
                f"t = {holding[0]['time']:g} at the latest, so they no longer follow the equation. "
                "Compare at earlier times."
            ]
        return [
            f"For {where}, feedback amplifies chance so much that a population of this size need "
            "not follow the density, as near a tipping point. Use more agents, earlier times, or "
            "a start further from the tipping point."
        ]
    sentences = ["Every distance is within what sampling alone explains.", rate]
    if verdict == "disagree":
        name, (gap, limit) = max(_TESTS.items(), key=lambda t: abs(row[t[1][0]]) / row[t[1][1]])
        sentences[0] = (
            f"For {where}, {name} is {row[gap]:.3g}, but sampling explains at most "
            f"{row[limit]:.3g}."
        )
    widest = max(row["widening"] for row in rows)
    if feedback and math.isfinite(widest):
        sentences.append(f"Feedback widens the CDF's limits by a factor of up to {widest:.2g}.")
    return sentences


def _seem_held(beliefs: Array, reference: Distribution) -> int:
    """The user's agents that are at an end to rounding, where the density has people as far out."""
    shares = float(reference.cdf(-LAST)), float(reference.sf(LAST))
    return sum(
        int(np.count_nonzero(side * beliefs >= 1 - 1e-14))
        for side, share, atom in zip((-1, 1), shares, reference.atoms, strict=True)
        if (share - atom) * beliefs.size > 1e-3
    )
