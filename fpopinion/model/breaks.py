"""The beliefs and times at which one party's model jumps, kinks or changes very quickly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array
from fpopinion.model.crossings import MAX_CROSSINGS
from fpopinion.model.expression import BELIEF, TIME, Inputs, Node, Program, moments_in, number
from fpopinion.model.parties import EDGE, CompiledParty
from fpopinion.model.places import Place, PlacedError, error_at
from fpopinion.model.switches import Search, Switch, searches_along

MAX_SWITCHES = 2_000
MERGE = 1e-12
_NARROW_BELIEF = 0.04
_NARROW_TIME = 0.1  # of the run
_NONE = np.empty(0)
_NONE.flags.writeable = False

Searches = list[tuple[Place, Search]]
Suspects = list[tuple[Place, str, Array]]  # where the model may be invalid, and the switch's role


class Breaks:
    """The searches for one party's breaks. What depends on no input is found once."""

    def __init__(
        self, party: CompiledParty, beliefs: Sequence[Node], times: Sequence[Node]
    ) -> None:
        self._party = party
        self._switches = {switch: place for place, switch in party.switches()}
        if len(self._switches) > MAX_SWITCHES + 20 * len(party.sources):
            raise error_at(
                party.place,
                f"its formulas have more than {MAX_SWITCHES:,} switches (comparisons, abs and the "
                "like), which is the limit. Use interp for a curve through many points.",
            )
        self._named_beliefs = [node for node in beliefs if node.kind != "number"]
        self._named_times = list(times)
        self.named_inputs = frozenset().union(*(node.inputs for node in (*beliefs, *times)))
        searches = [
            (place, search)
            for place, search in _prepare(self._switches, BELIEF)
            # A straight line is at its worst at an end, where every solve looks.
            if search.role != "guard" or not search.crossings.line
        ]
        self._varying = [(place, search) for place, search in searches if search.inputs]
        self._fixed = [(place, search) for place, search in searches if not search.inputs]
        self._numbers = np.array([node.detail for node in beliefs if node.kind == "number"])
        moving = [search.inputs for _, search in self._varying if search.role != "guard"]
        moving += [node.inputs for node in self._named_beliefs]
        self.move = any(TIME in inputs or moments_in(inputs) for inputs in moving)
        fields = party.fields.items()
        self.regular_ends = not (
            any(search.role == "singular" for _, search in searches)
            or any(node.opaque for _, node in fields)
            or any(place[-1] == "repulsion" and BELIEF in node.inputs for place, node in fields)
        )

    @cached_property
    def _fixed_beliefs(self) -> tuple[Array, Suspects]:
        found, suspects = _run(self._fixed, {}, -EDGE, EDGE, _NARROW_BELIEF)
        return self._distinct([self._numbers, *found], -1, 1), suspects

    @cached_property
    def _named(self) -> tuple[Program, Program]:
        return Program(self._named_beliefs), Program(self._named_times)

    def beliefs(self, inputs: Inputs) -> tuple[Array, Suspects]:
        """Return the breaks in belief, and the places that need a closer look."""
        fixed, known = self._fixed_beliefs
        found, suspects = _run(self._varying, inputs, -EDGE, EDGE, _NARROW_BELIEF)
        if self._named_beliefs:
            found += _finite(self._named[0](inputs), "belief_breaks")
        return self._distinct([fixed, *found], -1, 1) if found else fixed.copy(), known + suspects

    @cached_property
    def _time_searches(self) -> Searches:
        switches: dict[Switch, Place] = {}
        for switch, place in self._switches.items():
            if TIME not in switch.node.inputs or moments_in(switch.node.inputs):
                continue
            if switch.gate and moments_in(switch.gate.inputs):
                switch = switch._replace(gate=None)
            # A break that sweeps over the axis must not come and go within one step.
            for belief in (-EDGE, 0.0, EDGE):
                switches[switch.replaced({BELIEF: number(belief)})] = place
        return [pair for pair in _prepare(switches, TIME) if pair[1].role != "guard"]

    def times(self, inputs: Inputs, start: float, end: float) -> tuple[Array, Suspects]:
        """Return the breaks in time inside (start, end), and those that need a closer look."""
        found, suspects = _run(
            self._time_searches, inputs, start, end, _NARROW_TIME * (end - start)
        )
        found += _finite(self._named[1](inputs), "time_breaks")
        return self._distinct(found, start, end, relative=True), suspects

    def _distinct(
        self, found: list[Array], start: float, end: float, *, relative: bool = False
    ) -> Array:
        places = np.sort(np.concatenate([_NONE, *found]))
        places = places[(places > start) & (places < end)]
        gap = np.maximum(MERGE, 8 * np.spacing(np.abs(places))) if relative else MERGE
        apart = (np.diff(places, prepend=start) > gap) & (end - places > gap)
        if relative and np.count_nonzero(apart) > 5 * MAX_CROSSINGS:
            raise error_at(
                self._party.place,
                f"its formulas switch more than {5 * MAX_CROSSINGS:,} times from t = {start:g} to "
                f"{end:g}, which is the limit. Make them switch less often, or shorten the run.",
            )
        return places[apart]


def _prepare(switches: dict[Switch, Place], variable: Node) -> Searches:
    return [
        (place, search)
        for switch, place in switches.items()
        for search in searches_along([switch], variable)
    ]


def _run(
    searches: Searches, inputs: Inputs, start: float, end: float, narrow: float
) -> tuple[list[Array], Suspects]:
    found, suspects = [], []
    for place, search in searches:
        try:
            places = search.find(inputs, start, end, narrow)
        except PlacedError:
            raise
        except InputError as error:
            raise error_at(place, str(error)) from None
        if places.size and (places := places[places == places]).size:
            if search.role != "guard":
                found.append(places)
            if search.role in ("guard", "singular"):
                suspects.append((place, search.role, np.unique(places)))
    return found, suspects


def _finite(values: list[Array], key: str) -> list[Array]:
    if any(np.isnan(value).any() for value in values):
        raise error_at((key,), "an entry is not a number (NaN). Correct its formula.")
    return [np.ravel(value) for value in values]
