"""`python -m validation.speed`: time fpopinion beside its peers, and write the manual's page."""

import os

# Before NumPy loads: every solver's matrices are so small that a second thread slows them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from validation.speed import accuracy, agents, page, processes, scaling
from validation.speed.by_hand import CRANK_NICOLSON, SCIPY
from validation.speed.peers import PEERS
from validation.speed.problem import problem
from validation.speed.timing import Target

_DOCS = Path(__file__).resolve().parents[2] / "docs"
_PARTS = ("transient", "steady", "agents", "sweep", "throughput", "start-up", "scaling")
_METHODS = (*PEERS, SCIPY, CRANK_NICOLSON)
_RIVALS = {"scipy": [SCIPY], "crank-nicolson": [CRANK_NICOLSON], "diffrax": [], "none": []}
for _method in PEERS:
    _RIVALS.setdefault(_method.name.split()[0].lower(), []).append(_method)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--only", multiple=True, type=click.Choice(_PARTS), help="Run this part. Repeatable.")
@click.option(
    "--against",
    multiple=True,
    type=click.Choice(sorted(_RIVALS), case_sensitive=False),
    help="Run this other solver and not the rest. Repeatable.",
)
def main(only: tuple[str, ...], against: tuple[str, ...]) -> None:
    """Time fpopinion beside other solvers. A whole run rewrites docs/speed.md and its picture."""
    say = partial(click.echo, err=True)
    methods = [m for m in _METHODS if not against or any(m in _RIVALS[key] for key in against)]
    others: dict[str, Callable[[], list[Target]]] = {
        "agents": agents.against_density,
        "sweep": processes.sweep,
        "throughput": partial(agents.throughput, with_diffrax=not against or "diffrax" in against),
        "start-up": processes.start_up,
        "scaling": scaling.tenfold,
    }
    targets, races = [], []
    for part in (part for part in _PARTS if part in only or not only):
        say(f"Measuring: {part}")
        if part in others:
            targets += others[part]()
        else:
            races.append(accuracy.race(problem(steady=part == "steady"), methods, say))
            targets += accuracy.targets(races[-1], steady=part == "steady")
    text = page.results(targets, races)
    click.echo(text)
    if not (only or against):
        path = _DOCS / "speed.md"
        path.write_text(page.with_results(path.read_text("utf-8"), text), "utf-8")
        page.draw(races, _DOCS / "images" / "speed.png")
        say(f"Wrote {path} and its picture.")


if __name__ == "__main__":
    main()
