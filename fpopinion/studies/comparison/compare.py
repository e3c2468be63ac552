"""`compare`: do the agents and the density agree, beyond what sampling explains?"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

from numpy.typing import ArrayLike

from fpopinion._checks import finite_number, output_times, positive_number
from fpopinion._errors import InputError
from fpopinion.agents.default_step import default_step
from fpopinion.agents.schedule import stops
from fpopinion.agents.simulate import chosen_seed, remarks, run_agents
from fpopinion.agents.start import agent_counts
from fpopinion.density.evolve import evolve
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import feedback_moments, require_model
from fpopinion.results.initial import describe_initial, resolve_initial
from fpopinion.results.trajectory import Trajectory
from fpopinion.studies.comparison.distances import ks_between
from fpopinion.studies.comparison.feedback import widenings
from fpopinion.studies.comparison.observed import resolve_observed
from fpopinion.studies.comparison.result import Comparison
from fpopinion.studies.comparison.verdict import Judge, Samples, explain, overall, samples_of

Runner: TypeAlias = Callable[..., Trajectory]


def compare(
    model: Model,
    times: ArrayLike | None = None,
    *,
    initial: object = "uniform",
    agents: int | Mapping[str, int] | None = None,
    dt: float | None = None,
    seed: int | None = None,
    observed: object = None,
    alpha: float = 0.01,
    start_time: float | None = None,
    tol: float = 1e-5,
) -> Comparison:
    """Run both engines, and test at each party and time whether the agents follow the density.

    Args:
        model: The model.
        times: One time or several. By default, those that `observed` names.
        initial: As for `evolve`.
        agents: As for `simulate`. With `observed` it matters only under feedback: it is the size
            of the population, if that is more than was observed.
        dt: The agents' step. With `observed` it is yours, and serves to explain a disagreement.
        seed: As for `simulate`.
        observed: Beliefs from your own agents, in place of ours: a mapping from party to an array
            with one row a time, or a DataFrame or file with the columns party, time and belief.
        alpha: The most that the chance of a false alarm may be, for the whole table.
        start_time: As for `evolve`.
        tol: As for `evolve`. The density's error is added to the limits.
    """
    import pandas

    starts, start = resolve_initial(require_model(model), initial, start_time)
    alpha, seed = _checked_alpha(alpha), chosen_seed(seed)
    dt = None if dt is None else positive_number("dt", dt)
    counts = agent_counts(model, starts, agents)
    samples: Samples = {}
    if observed is None:
        wanted = output_times(times, start)
    else:
        samples, wanted = resolve_observed(model, observed, times, start)
        counts = _observed_counts(samples, counts, agents)
    # The density comes first, since it is quick and refuses more models.
    density = evolve(model, wanted, initial=starts, start_time=start, tol=tol)
    run = partial(run_agents, model, wanted, initial=starts, agents=counts, start_time=start)
    ours = run(dt=dt, seed=seed) if observed is None else None
    wider = widenings(model, starts, start, wanted, counts) if feedback_moments(model) else {}
    judge = Judge(density, alpha, wider, counts)
    samples = samples_of(ours) if ours else samples
    rows = judge.rows(samples, ours)
    sentences, cause = explain(rows, alpha, feedback=bool(wider)), None
    if overall(rows) == "disagree":
        if ours:
            fine = default_step(model, starts, stops(model, start, wanted), wanted, counts)
            cause, why = _blame_our_step(judge, run, ours.settings["dt"], fine, seed)
        else:
            cause, why = _blame_their_step(judge, run, samples, dt, seed)
        sentences.append(why)
    settings = {
        "initial": describe_initial(initial),
        "start_time": start,
        "agents": counts,
        "dt": ours.settings["dt"] if ours else dt,
        "seed": seed,
        "alpha": alpha,
        "tol": tol,
    }
    reason = " ".join(sentences + (remarks(ours) if ours else []))
    theirs = () if ours else tuple(samples.values())
    table = pandas.DataFrame(rows)
    return Comparison(overall(rows), reason, cause, table, density, ours, settings, theirs)


def _blame_our_step(
    judge: Judge, run: Runner, dt: float, fine: float, seed: int
) -> tuple[bool | None, str]:
    """Run fresh agents with a step that is both shorter and short enough."""
    shorter = min(dt / 2, fine)
    try:
        again = run(dt=shorter, seed=seed + 1)
    except InputError as error:
        return None, f"The step may be the cause, but a shorter one cannot be tried. {error}"
    verdict = overall(judge.rows(samples_of(again), again))
    trial = f"fresh agents with dt = {shorter:g}"
    if verdict == "disagree":
        return False, f"The step is not the cause: {trial} disagree too."
    outcome = "agree" if verdict == "agree" else "do not disagree"
    if dt > fine:
        return True, f"The step is the cause: dt = {dt:g} is too coarse, and {trial} {outcome}."
    return False, (
        f"The step is not the cause, since its bias is below the sampling noise. As {trial} "
        f"{outcome}, this is likely a false alarm: try another seed."
    )


def _blame_their_step(
    judge: Judge, run: Runner, samples: Samples, dt: float | None, seed: int
) -> tuple[bool | None, str]:
    """See whether our agents, with the user's step, go wrong in the same way."""
    if dt is None:
        return None, "To learn whether your agents' step is the cause, give it as dt."
    again = run(dt=dt, seed=seed + 1)
    ours = {key: beliefs for key, beliefs in samples_of(again).items() if key in samples}
    rows = judge.rows(ours, again)
    trial = f"our agents with dt = {dt:g}"
    if overall(rows) != "disagree":
        return False, f"The step is not the cause: {trial} do not disagree."
    limits = [
        math.hypot(own["ks_limit"], their["ks_limit"])
        for own, their in zip(rows, judge.rows(samples, None), strict=True)
    ]
    if all(ks_between(ours[k], samples[k]) <= top for k, top in zip(ours, limits, strict=True)):
        return True, f"The step is the cause: {trial} disagree in the same way. Shorten it."
    return False, f"The step is too coarse, but not the only cause: {trial} differ from yours too."


def _observed_counts(samples: Samples, counts: Mapping[str, int], agents: object) -> dict[str, int]:
    """The populations behind the samples: as `agents` says, or else no more than were observed."""
    seen: dict[str, int] = {}
    for (party, _), beliefs in samples.items():
        seen[party] = max(seen.get(party, 0), beliefs.size)
    stated = agents if isinstance(agents, Mapping) else () if agents is None else counts
    return {
        party: max(seen.get(party, 0), count if party in stated or party not in seen else 0)
        for party, count in counts.items()
    }


def _checked_alpha(alpha: object) -> float:
    chance = finite_number("alpha", alpha)
    if not 1e-30 <= chance < 1:
        raise InputError(
            f"alpha is {chance:g}, but a rate of false alarms lies between 0 and 1 (from 1e-30). "
            "Try 0.01."
        )
    return chance
