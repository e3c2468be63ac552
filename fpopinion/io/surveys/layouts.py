"""Bringing each layout of a file to one form: a party, an answer and an amount in each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fpopinion._errors import InputError
from fpopinion.io.surveys.columns import cell_numbers, contents
from fpopinion.io.surveys.grid import Column, Grid
from fpopinion.io.surveys.values import Cell, key, plain, spellings
from fpopinion.results.survey import MAX_ANSWERS, Value

TOTALS = frozenset({"total", "totals", "grand total", "sum", "all"})
_EVERYONE = "everyone"


@dataclass(frozen=True)
class Request:
    """The user's description of a file."""

    party: str | None
    belief: str | None
    weight: str | None
    count: str | None
    scale: tuple[Value, ...] | None
    parties: Mapping[str, Sequence[Value]] | None

    @property
    def columns(self) -> list[str]:
        """The names of the columns that were asked for."""
        named = (self.party, self.belief, self.weight, self.count)
        return [name for name in named if name is not None]


@dataclass(frozen=True)
class Records:
    """The columns to count, with the scale and the parties to count them by."""

    party: Column
    belief: Column
    weight: Column | None
    count: Column | None
    scale: tuple[Value, ...]
    parties: Mapping[str, Sequence[Value]] | None


def read_records(grid: Grid, request: Request) -> Records:
    """Load a file that has a row for each respondent or group, or is a cross-table."""
    places = [grid.find(name) for name in request.columns]
    if len(set(places)) < len(places):
        raise InputError(
            f"The columns asked for are {request.columns}, but none can serve twice. Give party, "
            "belief, weight and count each its own."
        )
    may_be_crossed = request.weight is None and request.count is None
    if request.belief is None:
        if not may_be_crossed:
            raise _columns_needed(grid)
        return _cross_table(grid, request, places[0] if places else _side_place(grid, request))
    columns = dict(zip(request.columns, grid.load(places), strict=True))
    belief = columns[request.belief]
    if request.party is None and may_be_crossed and _lists_the_scale(grid, belief, request.scale):
        return _cross_table(grid, request, places[0])
    if request.scale is None:
        raise InputError(
            "Give scale: the answers from left to right, such as range(1, 8), --scale 1:7 or "
            f"their labels. Only you know which values are opinions. {contents(belief)}"
        )
    weight, count = (
        None if name is None else columns[name] for name in (request.weight, request.count)
    )
    if request.party is not None:
        party = columns[request.party]
        return Records(party, belief, weight, count, request.scale, request.parties)
    (name, values), *others = (request.parties or {_EVERYONE: ()}).items()
    if values or others:
        raise _columns_needed(grid)
    party = Column("party", [name], np.zeros_like(belief.codes), belief.rows)
    return Records(party, belief, weight, count, request.scale, {name: [name]})


def _columns_needed(grid: Grid) -> InputError:
    listed = ", ".join(map(repr, grid.names[:30])) + (", …" if len(grid.names) > 30 else "")
    return InputError(
        "Name the columns: party and belief for a file with one row a respondent. For a table of "
        f"counts with the answers along one side, give scale. The columns are {listed}."
    )


def _lists_the_scale(grid: Grid, belief: Column, scale: Sequence[Value] | None) -> bool:
    """Tell the side of a cross-table, which has each answer once, from respondents' answers."""
    if len(grid.names) < 2 or len(belief.codes) > min(len(belief.cells), MAX_ANSWERS):
        return False
    return _scale_along(belief.listed(), scale) is not None


def _scale_along(cells: Sequence[Cell], scale: Sequence[Value] | None) -> tuple[Value, ...] | None:
    """Return the scale if these cells spell it out. Without one, only 1, 2, 3, … will do."""
    if scale is None:
        own = [key(cell) for cell in cells if key(cell) not in TOTALS]
        codes = [code for code in own if isinstance(code, float) and code.is_integer()]
        counting = len(codes) == len(own) > 1 and (np.diff(codes) == 1).all()
        return tuple(map(int, codes)) if counting else None
    answers = {key(answer) for answer in scale}
    held = [own for cell in cells for own in spellings(cell) if own in answers]
    # A table may omit an answer that nobody gave, but cannot list one twice.
    return tuple(scale) if len(held) == len(set(held)) > len(scale) / 2 else None


def _side_place(grid: Grid, request: Request) -> int:
    """Find the column that names a cross-table's rows: one of words, or else the first."""
    answers = {key(answer) for answer in request.scale or ()}
    places = [place for place, name in enumerate(grid.names) if answers.isdisjoint(spellings(name))]
    if not places or len(grid.load(places[:1])[0].codes) > MAX_ANSWERS:
        raise _columns_needed(grid)
    worded = [np.isnan(cell_numbers(own, None))[own.codes].all() for own in grid.load(places)]
    return places[int(np.argmax(worded))]


def _cross_table(grid: Grid, request: Request, side_place: int) -> Records:
    """Unfold a table with the parties along one side and the answers along the other."""
    (side,) = grid.load([side_place])
    # Before the side, a column without a name holds row numbers.
    places = [
        place
        for place, name in enumerate(grid.names)
        if place > side_place or (name and place < side_place)
    ]
    if not places or len(side.codes) > MAX_ANSWERS:
        raise _columns_needed(grid)
    columns = grid.load(places)
    for place, own in zip(places, columns, strict=True):
        if not own.name and np.isfinite(cell_numbers(own, None)).any():
            raise InputError(
                f"Column {place + 1} has numbers but no name, so it is unclear what they count. "
                "Name it in the header, or remove it."
            )
    columns = [own for own in columns if own.name]
    # A footnote has words on the side and no numbers.
    filled = np.any([np.isfinite(cell_numbers(own, None))[own.codes] for own in columns], axis=0)
    rows = np.flatnonzero(filled)
    sides = [side.cells[code] for code in side.codes[rows]]
    tops: list[Cell] = [column.name for column in columns]
    across = None if request.belief else _scale_along(tops, request.scale)
    down = None if request.party else _scale_along(sides, request.scale)
    if across and down:
        raise InputError(
            "Both the rows and the columns of this table could be the answers. Name its first "
            f"column, {side.name!r}, as party or as belief, whichever it holds."
        )
    scale = across or down
    if scale is None:
        raise _columns_needed(grid)
    if len(set(map(key, sides))) < len(sides):
        twice = next(cell for cell in sides if list(map(key, sides)).count(key(cell)) > 1)
        raise InputError(
            f"{plain(twice)!r} heads more than one row, but a table of counts has one for each. "
            "Keep one table in the file; or, if each row is a respondent, name party and belief."
        )
    numbers = np.tile(side.rows[rows], len(columns))
    by_row = Column.of(side.name, sides * len(columns), numbers)
    by_column = Column.of("the header", [top for top in tops for _ in rows], numbers)
    cells = [column.cells[code] for column in columns for code in column.codes[rows]]
    party, belief = (by_row, by_column) if across else (by_column, by_row)
    return Records(
        party, belief, None, Column.of("the table", cells, numbers), scale, request.parties
    )
