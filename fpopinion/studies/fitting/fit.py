"""Fitting a model's steady state to a survey."""

import secrets
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpopinion._checks import finite_number, whole_number
from fpopinion._errors import InputError, suggest
from fpopinion._progress import progress
from fpopinion.density.steady import steady_state
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import refuse_time, require_model, require_parameter
from fpopinion.results.initial import resolve_initial
from fpopinion.results.survey import Survey
from fpopinion.studies.fitting.doubts import doubts
from fpopinion.studies.fitting.estimate import Estimate, estimate
from fpopinion.studies.fitting.likelihood import TOL, Box, Likelihood
from fpopinion.studies.fitting.result import Fit
from fpopinion.studies.fitting.search import local_optima

MAX_RESTARTS = 10_000


def fit(
    model: Model,
    survey: Survey,
    free: Mapping[str, tuple[float, float]],
    *,
    level: float = 0.95,
    seed: int | None = 0,
    restarts: int = 4,
    initial: Any = "uniform",
) -> Fit:
    """Maximise Σ count × log probability of the steady state over the `free` parameters.

    Points where a surveyed party escapes, or where the model cannot exist, are stepped around.
    Read the result's `warnings`: they name what the data cannot decide.

    Args:
        model: The model. Its other parameters stay as they are.
        survey: The answers of some or all of the model's parties.
        free: Parameter -> its (low, high) bounds. With none, the model is scored as it is.
        level: The intervals' confidence level.
        seed: Seeds the restarts. With None, one is drawn and recorded in `settings`.
        restarts: How many random starts to try beside the model's own values.
        initial: As in `steady_state`; it matters only under feedback with several stable states.
    """
    model = require_model(model)
    refuse_time(model, "fit", "Fit a scenario whose formulas do not change with time.")
    _check_survey(model, survey)
    resolve_initial(model, initial, None)
    bounds = _checked_bounds(model, free)
    if not 0 < (level := finite_number("level", level)) < 1:
        raise InputError(f"level is {level:g}, but it must lie between 0 and 1, such as 0.95.")
    seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**53)
    restarts = whole_number("restarts", restarts, 0, MAX_RESTARTS)
    likelihood = Likelihood(model, survey, Box(bounds, model.parameters), initial)
    with progress("Fitting") as report, np.errstate(under="ignore"):

        def reach(share: float) -> None:
            # One stage can be long, and the bar must appear and keep time during it.
            likelihood.on_solve = lambda: report(share)

        reach(0.0)
        optima = local_optima(likelihood, restarts, seed, lambda done: reach(done / 2))
        found = estimate(likelihood, optima, level, lambda done: reach(0.5 + done / 2))
        settings = {"free": bounds, "level": level, "seed": seed, "restarts": restarts}
        return _result(likelihood, found, settings)


def _result(likelihood: Likelihood, found: Estimate, settings: dict[str, Any]) -> Fit:
    box, survey, best = likelihood.box, likelihood.survey, found.best
    parameters = box.values(best.point)
    model = likelihood.model.with_parameters(**parameters)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        state = steady_state(model, initial=likelihood.initial, tol=TOL)
    places = [
        [limit.point[index] for limit in pair] if pair else [0.0, 1.0]
        for index, pair in enumerate(found.limits)
    ]
    low, high = map(box.values, np.reshape(places, (-1, 2)).T)
    freedom, p_value = found.information.goodness()
    raised = list(doubts(likelihood, found, p_value))
    scaled = float((likelihood.counts * np.log(best.shares)).sum())
    expected = likelihood.totals / likelihood.scale * best.shares
    return Fit(
        model=model,
        parameters=parameters,
        intervals={name: (low[name], high[name]) for name in parameters},
        undecided=tuple(
            name for name in parameters if any(name in own.undecided for own in raised)
        ),
        warnings=[doubt.message for doubt in raised] + [str(own.message) for own in caught],
        log_likelihood=scaled / likelihood.scale,
        aic=2 * len(parameters) - 2 * scaled,
        deviance=best.deviance - best.barrier,
        degrees_of_freedom=freedom,
        p_value=p_value,
        expected=dict(zip(survey.counts, expected, strict=True)),
        state=state,
        survey=survey,
        settings={**state.settings, **settings},
        statistics={"solves": likelihood.solves, "failed_solves": likelihood.failures},
    )


def _check_survey(model: Model, survey: Survey) -> None:
    if not isinstance(survey, Survey):
        raise InputError(
            f"survey is {survey!r:.200}, but it must be a Survey. Make one with "
            "read_survey(path, ...) or Survey(counts)."
        )
    for party in survey.counts:
        if party not in model.parties:
            raise InputError(
                f"The survey has a party {party!r}, which the model lacks. "
                f"{suggest(party, model.parties)} Choose and name the file's parties with "
                "read_survey's parties, or --parties NAME=LIST."
            )


def _checked_bounds(model: Model, free: object) -> dict[str, tuple[float, float]]:
    if not isinstance(free, Mapping):
        raise InputError(
            f"free is {free!r}, but it must map parameters to their bounds, such as "
            "{'sigma_r': (0.05, 0.5)}."
        )
    bounds = {}
    for name, pair in free.items():
        require_parameter(model, name)
        if not isinstance(pair, tuple | list | np.ndarray) or np.shape(pair) != (2,):
            raise InputError(f"The bounds of {name!r} are {pair!r}. Give them as (low, high).")
        low, high = bounds[name] = (
            finite_number(f"The lower bound of {name!r}", pair[0]),
            finite_number(f"The upper bound of {name!r}", pair[1]),
        )
        if not -1e100 < low < high - 1e-9 * abs(high) < 1e100:
            raise InputError(
                f"The bounds of {name!r} are ({low:g}, {high:g}), but the first must be clearly "
                "below the second, and both within ±1e100. To fix a parameter, set it in the "
                "model and leave it out of free."
            )
    return bounds
