"""The `paper` preset against the references."""

from pathlib import Path

import numpy as np

import fpopinion as fp
from validation import references
from validation.report import Check

TITLE = "The paper's model"
TEXT = """\
The largest error of `cdf` for the `paper` preset, against the references of the previous section.
`fpopinion reproduce` compares it with the numbers that the paper reports."""

_BELIEFS = np.linspace(-0.999, 0.999, 401)


def run(out: Path, quick: bool) -> list[Check]:
    """The steady state, and the bot experiment that starts from it."""
    model = fp.load_scenario("paper")
    bots = model.with_parameters(bots=0.24, tau=30)
    before = fp.steady_state(model, tol=1e-10)
    after = fp.evolve(bots, 30, initial=before, tol=1e-8).at(30)
    checks = []
    for party in before:
        steady = references.steady(model, party, _BELIEFS)
        treated = references.transient(
            bots, party, _BELIEFS, 30, references.Start(before[party].cdf)
        )
        for name, state, reference, tol in (
            ("Steady state", before, steady, 1e-10),
            ("After the bots", after, treated, 1e-8),
        ):
            error = float(np.abs(state[party].cdf(_BELIEFS) - reference.cdf).max())
            checks.append(Check(f"{name}, {party}", error, high=tol))
    return checks
