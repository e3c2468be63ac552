"""States as labelled arrays."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray
from numpy.typing import ArrayLike

from fpopinion._errors import InputError
from fpopinion.results.state import State

MAX_VALUES = 100_000_000
_MIDDLES = (np.arange(400) - 199.5) / 200


def tabulate(states: Sequence[State], beliefs: ArrayLike | None) -> xarray.Dataset:
    """A Dataset over `time`, `party`, `belief` and `end`."""
    first = states[0]
    grid = _MIDDLES if beliefs is None else np.asarray(beliefs, dtype=float).ravel()
    if (size := len(states) * len(first) * grid.size) > MAX_VALUES:
        raise InputError(
            f"This table would have {size:,} values, but the limit is {MAX_VALUES:,}. "
            "Use fewer times or beliefs."
        )

    def gather(read: Callable[[State, str], Any], *more: str) -> tuple[tuple[str, ...], Any]:
        return ("time", "party", *more), np.array([[read(s, p) for p in s] for s in states])

    variables = {
        "pdf": gather(lambda state, party: state[party].pdf(grid), "belief"),
        "cdf": gather(lambda state, party: state[party].cdf(grid), "belief"),
        "mean_belief": gather(lambda state, party: state[party].mean()),
        "std_belief": gather(lambda state, party: state[party].std()),
        "error": gather(lambda state, party: state[party].error),
        "atoms": gather(lambda state, party: state[party].atoms, "end"),
        "party_size": (("party",), np.array([first.sizes[party] for party in first])),
    }
    if first.ends:
        variables["kappa"] = gather(lambda s, party: [end.kappa for end in s.ends[party]], "end")
        variables["end_kind"] = gather(lambda s, party: [end.kind for end in s.ends[party]], "end")
    if first.leaving_rates:
        variables["leaving_rate"] = gather(lambda state, party: state.leaving_rates[party])
    coordinates = {
        "time": np.array([state.time for state in states], dtype=float),
        "party": list(first),
        "belief": grid,
        "end": [-1, 1],
    }
    attributes = {
        "kind": first.kind,
        "fpopinion_version": first.version,
        "settings": json.dumps(dict(first.settings)),
        "statistics": json.dumps(dict(states[-1].statistics)),
    }
    return xarray.Dataset(variables, coordinates, attributes)
