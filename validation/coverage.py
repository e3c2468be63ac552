"""How often a fit's intervals hold the planted value, and its test of fit raises a false alarm."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import fpopinion as fp
from fpopinion._types import Array
from validation.report import Check
from validation.workers import in_parallel

TITLE = "Coverage of fitted intervals"
TEXT = """\
Each case draws 400 surveys from known parameters, fits each, and counts how often the 95%
interval holds the planted value. The answers come from the exact beta steady state of the drift
`pull*(centre - b)`, except in the 150 surveys of the `paper` preset. In the weighted case,
people on the right are sampled less often and all weights are scattered, which more than halves
the effective size. A value planted on a bound can be missed on one side only, so it should be
covered 97.5% of the time. The required ranges hold 99.9% of a correct method's results for the
number of surveys."""

LEVEL = 0.95
_EDGES = np.linspace(-1, 1, 8)
_NOISE, _PULL, _CENTRE = 0.3, 0.4, 0.15
_BETA = fp.Model(
    {"voters": fp.Party(noise=_NOISE, drift="pull*(centre - b)")},
    parameters={"pull": _PULL, "centre": _CENTRE},
)
_FREE = {"pull": (0.1, 3.0), "centre": (-0.6, 0.6)}


@dataclass(frozen=True)
class Case:
    """Surveys of `people` a party, drawn from `model`, and the bounds to fit them within."""

    name: str
    model: fp.Model
    free: dict[str, tuple[float, float]]
    people: int
    surveys: int
    weighted: bool = False


class _Found(NamedTuple):
    intervals: dict[str, tuple[float, float]]
    p_value: float


_CASES = (
    Case("1,000 people", _BETA, _FREE, 1000, 400),
    Case("1,000 weighted people", _BETA, _FREE, 1000, 400, weighted=True),
    Case("80 people", _BETA, _FREE, 80, 400),
    Case("On a bound", _BETA, {"centre": (_CENTRE, 0.6)}, 1000, 400),
    Case(
        "`paper`, 600 a party",
        fp.load_scenario("paper"),
        {"sigma_p": (0.05, 0.4), "sigma_r": (0.05, 0.4)},
        600,
        150,
    ),
)
_QUICK = (Case("1,000 weighted people", _BETA, {"centre": _FREE["centre"]}, 1000, 100, True),)


def run(out: Path, quick: bool) -> list[Check]:
    """Run every case, or one small one."""
    generator, cases = np.random.default_rng(0), _QUICK if quick else _CASES
    tasks = []
    for case in cases:
        shares = _true_shares(case.model)
        tasks += [(case, _draw(case, shares, generator)) for _ in range(case.surveys)]
    fits = iter(in_parallel(_fit, tasks, "fits"))
    return [check for case in cases for check in _checks(case, list(islice(fits, case.surveys)))]


def _fit(task: tuple[Case, fp.Survey]) -> _Found:
    case, survey = task
    fit = fp.fit(case.model, survey, case.free, level=LEVEL, restarts=0)
    return _Found(dict(fit.intervals), fit.p_value)


def _checks(case: Case, fits: list[_Found]) -> list[Check]:
    checks = []
    for name, bounds in case.free.items():
        planted = case.model.parameters[name]
        covered = [fit.intervals[name][0] <= planted <= fit.intervals[name][1] for fit in fits]
        chance = (1 + LEVEL) / 2 if planted in bounds else LEVEL
        checks.append(_rate(f"{case.name}: coverage of `{name}`", covered, chance))
    # The χ² law of the deviance needs a few people on most answers, and no bound in the way.
    if case.people >= 1000 and len(case.free) > 1:
        alarms = [fit.p_value < 0.05 for fit in fits]
        checks.append(_rate(f"{case.name}: share of fits with p < 0.05", alarms, 0.05))
    return checks


def _rate(name: str, events: list[bool], chance: float) -> Check:
    low, high = stats.binom.interval(0.999, len(events), chance)
    return Check(name, float(np.mean(events)), low / len(events), high / len(events))


def _true_shares(model: fp.Model) -> dict[str, Array]:
    if model is _BETA:
        alpha, beta = (_PULL * (1 + side * _CENTRE) / _NOISE**2 - 1 for side in (1, -1))
        return {"voters": np.diff(stats.beta.cdf(_EDGES, alpha, beta, loc=-1, scale=2))}
    return {party: np.diff(own.cdf(_EDGES)) for party, own in fp.steady_state(model).items()}


def _draw(case: Case, shares: dict[str, Array], generator: np.random.Generator) -> fp.Survey:
    if not case.weighted:
        counts = {party: generator.multinomial(case.people, own) for party, own in shares.items()}
        return fp.Survey(counts)
    reach = np.linspace(3, 1, 7)
    sampled = shares["voters"] * reach
    answers = generator.choice(7, case.people, p=sampled / sampled.sum())
    weights = 1000 * generator.lognormal(0, 0.85, case.people) / reach[answers]
    frame = pd.DataFrame({"party": "voters", "answer": answers, "weight": weights})
    return fp.read_survey(frame, party="party", belief="answer", scale=range(7), weight="weight")
