"""The fixed points of the noise-free flow, followed in a parameter."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray

from fpopinion._errors import InputError
from fpopinion._types import Array
from fpopinion.model.definition import Model
from fpopinion.studies.continuation.meetings import Diagram, Meeting, Node
from fpopinion.studies.continuation.saddles import sharpened
from fpopinion.studies.continuation.slices import Family, slice_up
from fpopinion.studies.curves import Curves, belief_grid
from fpopinion.studies.diagrams.result import Event, Findings, bridged

Point = tuple[float, float, bool, bool, bool]  # parameter, belief, stable, jump, marginal

_PEEK = 1e-4  # of the range
_CROWDED = 1e-6  # of the range: points this near a meeting add nothing to a branch


def flow_diagram(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    resolution: int,
    report: Callable[[float], None],
) -> Findings:
    """Every party's branches and events."""
    found = Findings(statistics={"slices": 0})
    for done, party in enumerate(model.parties):
        report(done / len(model.parties))
        family = partial(_curves, model, party, parameter)
        slices = slice_up(family, peeking_grid(family, bounds, resolution), belief_grid(resolution))
        diagram = Diagram(slices)
        meetings = sharpened(diagram, family)
        found.statistics["slices"] += len(slices.places)
        found.events += [_event(party, meeting, diagram) for meeting in meetings]
        strands = [[_point(node, diagram, meetings) for node in own] for own in diagram.strands()]
        left, right = (list(_end(side, diagram, meetings)) for side in (0, 1))
        for points in (left, *strands, right):
            found.branches += _branches(points, party, parameter, bounds, meetings)
        if sum(any(zero.flat for zero in slices.scans[k].zeros) for k in diagram.kept) > 1:
            found.doubts.append(
                f"The reaction of {party!r} is zero over whole stretches of belief, which the "
                "branches leave out. Use fixed_points to see them at one value."
            )
    return found


def peeking_grid(family: Family, bounds: tuple[float, float], resolution: int) -> Array:
    """Even values of the parameter, and one just beyond each bound if the model is valid there.

    With those, an event at the very end of the range is seen from both sides.
    """
    low, high = bounds
    grid = np.linspace(low, high, resolution // 2 + 1)
    for beyond in (low - _PEEK * (high - low), high + _PEEK * (high - low)):
        try:
            members = family(np.array([beyond]))
            members.breaks()
            members(np.zeros((beliefs := belief_grid(resolution)).size, dtype=np.intp), beliefs)
        except InputError:
            continue
        grid = np.sort(np.append(grid, beyond))
    return grid


def _curves(model: Model, party: str, parameter: str, values: Array) -> Curves:
    return Curves(model, party, values.size, {parameter: values})


def _event(party: str, meeting: Meeting, diagram: Diagram) -> Event:
    kind, rising = meeting.kind, meeting.change > 0
    if kind == "end":
        after = diagram.slices.scans[
            np.searchsorted(diagram.slices.places, meeting.place + meeting.error).clip(
                max=len(diagram.zeros) - 1
            )
        ]
        attracts = after.signs[meeting.belief > 0] * meeting.belief > 0
        kind, detail = "transcritical", f"the end starts to {'attract' if attracts else 'repel'}"
    elif kind == "flip":
        kind, detail = "transcritical", "the flow reverses"
    else:
        detail = {
            "fold": f"two points {'appear' if rising else 'vanish'}",
            "pitchfork": "one point splits in three" if rising else "three points merge",
            "transcritical": "two points swap stability",
        }[kind]
    return Event(kind, party, meeting.place, meeting.error, meeting.belief + 0.0, detail)


def _point(node: Node, diagram: Diagram, meetings: list[Meeting]) -> Point:
    if node[0] < 0:
        return meetings[node[1]].place, meetings[node[1]].belief, False, False, True
    zero = diagram.zeros[node[0]][node[1]]
    stable = zero.before > 0 > zero.after
    return diagram.slices.places[node[0]], zero.place, stable, zero.jump, False


def _end(side: int, diagram: Diagram, meetings: list[Meeting]) -> Iterator[Point]:
    end, slices = 2.0 * side - 1, diagram.slices
    points = [
        (slices.places[k], end, slices.scans[k].signs[side] * end > 0, False, False)
        for k in diagram.kept
    ]
    points += [(m.place, end, False, False, True) for m in meetings if m.belief == end]
    yield from sorted(points)


def _branches(
    points: list[Point],
    party: str,
    parameter: str,
    bounds: tuple[float, float],
    meetings: list[Meeting],
) -> Iterator[xarray.Dataset]:
    """The parts of a strand that lie within the range."""
    values, beliefs, stable, jump, marginal = map(np.array, zip(*points, strict=True))
    low, high = bounds
    gaps = np.abs(values[:, None] - [meeting.place for meeting in meetings])
    kept = marginal | (gaps.min(axis=1, initial=math.inf) > _CROWDED * (high - low))
    kept[[0, -1]] = True
    kept |= (values == low) | (values == high)
    slack = marginal * 1e-9 * (high - low)
    inside = (values >= low - slack) & (values <= high + slack)
    stable = bridged(stable, marginal | ~kept)
    for run in np.split(np.arange(values.size), np.flatnonzero(np.diff(inside)) + 1):
        run = run[kept[run] & inside[run]]
        if run.size and np.ptp(values[run]) > 1e-9 * (high - low):
            columns = {"belief": beliefs[run], "stable": stable[run], "on_jump": jump[run]}
            yield xarray.Dataset(
                {name: ("point", column) for name, column in columns.items()},
                {parameter: ("point", values[run].clip(low, high)), "party": party},
                {"party": party},
            )
