"""`fpopinion show`."""

import sys

import click

from fpopinion.cli import options


@click.command("show")
@click.argument("scenario", required=False)
@options.changes
def command(scenario: str | None, changes: tuple[str, ...]) -> None:
    """Print a scenario as TOML, or list the presets.

    To start a scenario of your own: fpopinion show paper > mine.toml
    """
    from fpopinion.model.scenario import load_scenario, preset_names, preset_text, to_toml

    if scenario is None:
        if changes:
            raise click.UsageError("--set needs a SCENARIO to change.")
        width = max(map(len, preset_names()))
        for name in preset_names():
            click.echo(f"{name:{width}}  {load_scenario(name).description}")
        return
    if scenario in preset_names() and not changes:
        text = preset_text(scenario)  # with its comments
    else:
        text = to_toml(options.read_model(scenario, changes))
    # A TOML file is UTF-8, whatever the terminal's encoding.
    on_terminal = sys.stdout is not None and sys.stdout.isatty()
    click.echo(text if on_terminal else text.encode(), nl=not text.endswith("\n"))
