"""Where opinion splits, tips and runs to the extremes as a parameter changes."""

from dataclasses import replace

from fpopinion._checks import finite_number
from fpopinion._errors import InputError, suggest, warn
from fpopinion._progress import progress
from fpopinion.density.feedback.self_consistency import trial_model
from fpopinion.model.definition import Model
from fpopinion.model.dynamics import (
    feedback_moments,
    refuse_feedback,
    refuse_time,
    require_model,
    require_parameter,
)
from fpopinion.studies.curves import checked_resolution
from fpopinion.studies.diagrams.density import density_diagram
from fpopinion.studies.diagrams.feedback import feedback_diagram
from fpopinion.studies.diagrams.flow import flow_diagram
from fpopinion.studies.diagrams.result import RESERVED, Bifurcations

_SUBJECTS = ("density", "flow")


def bifurcations(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    *,
    of: str = "density",
    resolution: int = 200,
) -> Bifurcations:
    """Follow the long run over a range of one parameter, and find where it changes in kind.

    Args:
        bounds: The lowest and the highest value of the parameter.
        of: `density` follows each party's steady density, and under feedback every
            self-consistent state. `flow` follows the fixed points without noise.
        resolution: The search starts from beliefs at most 1/resolution apart, at resolution/2
            steps of the parameter. Under feedback it starts from about 10·resolution states, and
            a step along a branch is at most 10/resolution long. It looks closer wherever an event
            may hide.
    """
    require_parameter(require_model(model), parameter)
    low, high = bounds = _checked_bounds(parameter, bounds)
    resolution = checked_resolution(resolution)
    if not isinstance(of, str) or of not in _SUBJECTS:
        raise InputError(f"of is {of!r}, which is nothing to follow. {suggest(of, _SUBJECTS)}")
    if parameter in RESERVED:
        raise InputError(
            f"The parameter {parameter!r} shares its name with a column of the branches. Rename "
            "it in the scenario."
        )
    refuse_time(model, "bifurcations", "evolve, or a parameter in place of t")
    if of == "flow":
        refuse_feedback(model, "The flow", "of='density', which follows the self-consistent states")
    else:
        _refuse_noiseless_bound(model, parameter, bounds)
    with progress("bifurcations") as report:
        if feedback_moments(model):
            with trial_model(model) as trial:
                found = feedback_diagram(trial, parameter, bounds, resolution, report)
        else:
            study = flow_diagram if of == "flow" else density_diagram
            found = study(model, parameter, bounds, resolution, report)
    events = [
        replace(event, value=min(max(event.value, low), high))
        for event in sorted(found.events, key=lambda event: (event.value, event.belief or 0.0))
        if low - event.error <= event.value <= high + event.error
    ]
    doubts = list(dict.fromkeys(found.doubts))
    for doubt in doubts:
        warn(doubt)
    settings = {"resolution": resolution}
    return Bifurcations(
        parameter, bounds, of, found.branches, events, doubts, model, settings, found.statistics
    )


def _checked_bounds(parameter: str, bounds: tuple[float, float]) -> tuple[float, float]:
    try:
        first, last = bounds
    except (TypeError, ValueError):
        raise InputError(
            f"The range of {parameter} is {bounds!r:.80}, but it must be two numbers, (low, high). "
            "For a list of values, use sweep."
        ) from None
    low, high = (finite_number(f"A bound of {parameter}", bound) for bound in (first, last))
    if not 1e-9 * max(abs(low), abs(high), 1e-200) < high - low < 1e200:
        raise InputError(
            f"The range of {parameter} runs from {low:.12g} to {high:.12g}, but it must rise, by "
            "more than 1e-9 of its size and less than 1e200. Give the lower bound first."
        )
    return low, high


def _refuse_noiseless_bound(model: Model, parameter: str, bounds: tuple[float, float]) -> None:
    """A range of the noise is naturally begun at 0, where there is no density."""
    for party, field in model.parties.items():
        if field.noise == parameter and bounds[0] == 0:
            raise InputError(
                f"The range of {parameter} starts at 0, but that is the noise of {party!r}, and a "
                f"density needs noise. Start it above 0, such as at {bounds[1] / 50:.2g}."
            )
