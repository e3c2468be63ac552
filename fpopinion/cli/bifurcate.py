"""`fpopinion bifurcate`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from fpopinion._errors import InputError
from fpopinion.cli import options, parsing
from fpopinion.cli.output import Outputs

if TYPE_CHECKING:
    from fpopinion.model.definition import Model
    from fpopinion.studies.diagrams.result import Bifurcations

_FORM = "NAME=LOW:HIGH"


@click.command("bifurcate")
@options.scenario
@click.option("--over", required=True, metavar=_FORM, help="The parameter, and its range.")
@click.option(
    "--of",
    type=click.Choice(["density", "flow"]),
    default="density",
    show_default=True,
    help="Follow the steady density, or the fixed points without noise.",
)
@options.number(
    "--resolution", default="200", show_default=True, help="How finely the search starts."
)
@options.outputs()
def command(model: "Model", over: str, of: str, resolution: int, outputs: Outputs) -> None:
    """Find where opinion splits, tips or runs to the extremes.

    For example: fpopinion bifurcate paper --over d_out=0.5:1.2 --plot split.png
    """
    from fpopinion import plot
    from fpopinion.studies.bifurcations import bifurcations

    ((parameter, text),) = parsing.assignments([over], "--over", _FORM).items()
    if text.count(":") != 1:
        raise InputError(
            f"--over is {over!r}, but it must have the form {_FORM}, such as d_out=0.5:1.2. The "
            "steps are chosen for you."
        )
    low, high = (parsing.number(part, "--over") for part in text.split(":"))
    result = bifurcations(model, parameter, (low, high), of=of, resolution=resolution)
    outputs.deliver(
        result,
        text=lambda: result._table().text(),
        record=lambda: _record(result),
        picture=lambda: plot.bifurcations(result),
    )


def _record(result: "Bifurcations") -> dict[str, Any]:
    return {
        "parameter": result.parameter,
        "bounds": result.bounds,
        "of": result.of,
        "events": [asdict(event) for event in result.events],
        "branches": [
            {name: column.values for name, column in branch.variables.items()}
            for branch in result.branches
        ],
        "warnings": result.warnings,
        "settings": result.settings,
        "statistics": result.statistics,
    }
