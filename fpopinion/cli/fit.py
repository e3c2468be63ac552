"""`fpopinion fit`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fpopinion._errors import InputError, warn
from fpopinion.cli import options, parsing
from fpopinion.cli.initial import read_initial
from fpopinion.cli.output import Outputs
from fpopinion.cli.paths import file_option
from fpopinion.cli.survey import survey_options

if TYPE_CHECKING:
    from fpopinion.model.definition import Model
    from fpopinion.results.survey import Survey
    from fpopinion.studies.fitting.result import Fit

_FORM = "NAME=LOW:HIGH"


@click.command("fit")
@options.scenario
@click.option("--free", multiple=True, metavar=_FORM, help="A parameter to fit. Repeatable.")
@survey_options(required=True, help="The survey: CSV, TSV, Excel, Stata or SPSS.")
@options.number("--level", default="0.95", show_default=True, help="The intervals' level.")
@click.option("--seed", default=0, show_default=True, help="Seeds the restarts.")
@click.option("--restarts", default=4, show_default=True, help="How many random starts to try.")
@options.starts
@file_option("--save-scenario", writes=(".toml",), help="Save the fitted scenario (.toml).")
@options.outputs()
def command(
    *,
    model: "Model",
    survey: "Survey",
    free: tuple[str, ...],
    initial: tuple[str, ...],
    save_scenario: Path | None,
    outputs: Outputs,
    **settings: Any,
) -> None:
    """Fit the steady state to a survey.

    --initial matters only under feedback with several stable states.

    \b
    fpopinion fit paper --free sigma_p=0.05:0.4 --survey wave1.csv --party pid \\
      --belief ideology --scale 1:7 --parties democrats=1,2 --parties republicans=6,7
    """
    from fpopinion import plot
    from fpopinion.model import scenario
    from fpopinion.studies.fitting.fit import fit
    from fpopinion.studies.fitting.result import estimates_table

    start = read_initial(initial, model.parties, None)
    result = fit(model, survey, _bounds(free), initial=start, **settings)
    try:
        outputs.deliver(
            result,
            text=estimates_table(result).text,
            record=lambda: _record(result),
            picture=lambda: plot.fit(result),
        )
    finally:
        for warning in result.warnings:
            warn(warning)
        if save_scenario:
            scenario.save_scenario(model.with_parameters(**result.parameters), save_scenario)


def _bounds(texts: Iterable[str]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for name, text in parsing.assignments(texts, "--free", _FORM).items():
        if text.count(":") != 1:
            raise InputError(f"--free gives {text!r} for {name}, but it needs the form {_FORM}.")
        low, high = (parsing.number(part, f"--free {name}") for part in text.split(":"))
        bounds[name] = low, high
    return bounds


def _record(fit: "Fit") -> dict[str, Any]:
    survey = fit.survey
    fields = (
        *("parameters", "intervals", "undecided", "warnings", "log_likelihood", "aic", "deviance"),
        *("degrees_of_freedom", "p_value", "settings", "statistics", "version"),
    )
    parties = {
        party: {
            "counts": survey.counts[party],
            "expected": fit.expected[party],
            "effective_size": size,
        }
        for party, size in survey.effective_sizes.items()
    }
    return {
        **{name: getattr(fit, name) for name in fields},
        "scale": survey.scale,
        "parties": parties,
        "dropped": survey.dropped,
        "other_parties": survey.other_parties,
    }
