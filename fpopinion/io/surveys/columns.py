"""Reading one column as parties, as answers or as amounts."""

from collections.abc import Mapping, Sequence

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array, Indices, Mask
from fpopinion.io.surveys.grid import Column
from fpopinion.io.surveys.values import (
    MISSING,
    Cell,
    decimal_mark,
    fold,
    key,
    number,
    plain,
    spellings,
    undecided_mark,
)
from fpopinion.results.survey import Value, show_tally

OFF_SCALE = OTHER_PARTY = -1
NO_PARTY = -2
MAX_PARTIES = 1000
_SAMPLE = 10_000  # distinct cells that are enough to show a column's decimal mark
_DIGITS = 6  # single precision, in which Stata keeps most scores, is good to about this many


def tally(column: Column, rows: Mask, people: Array) -> dict[Value, int | float]:
    """Count the people in some rows by their value, the commonest first."""
    totals = np.bincount(column.codes[rows], people[rows], len(column.cells))
    first: dict[Cell, Value] = {}
    counts: dict[Value, float] = {}
    for code in np.flatnonzero(totals).tolist():
        value = first.setdefault(key(column.cells[code]), plain(column.cells[code]))
        counts[value] = counts.get(value, 0.0) + totals[code]
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    return {value: int(count) if count.is_integer() else float(count) for value, count in ranked}


def contents(column: Column) -> str:
    """Say what a column holds, for a message."""
    rows = np.ones(len(column.codes))
    counts = tally(column, rows > 0, rows)
    labelled: dict[Value, int | float] = {
        f"{value}: {column.labels[value]}" if value in column.labels else value: count
        for value, count in counts.items()
    }
    return f"The column {column.name!r} has {show_tally(labelled, most=30) or 'no rows'}."


def read_parties(
    column: Column, parties: Mapping[str, Sequence[Value]] | None
) -> tuple[list[str], Indices]:
    """Return the parties' names and each row's party; without `parties`, the file's own."""
    keys = [key(cell) for cell in column.cells]
    absent = _declared_missing(column, cell_numbers(column, None))
    absent |= np.array([own in MISSING for own in keys], dtype=bool)
    if parties is None:
        parties = _own_parties(column, absent)
    known = [_spellings(column, cell) for cell in column.cells]
    found = np.where(absent, NO_PARTY, OTHER_PARTY)
    for index, (name, values) in enumerate(parties.items()):
        for value in values:
            asked = key(value)
            codes = [code for code, own in enumerate(keys) if own == asked]
            codes = codes or [code for code, own in enumerate(known) if asked in own]
            if not codes:
                raise InputError(
                    f"No row has the party value {value!r}, given for {name!r}. {contents(column)}"
                )
            if (found[codes] >= 0).any() and (taken := found[codes].max()) != index:
                raise InputError(
                    f"The party value {value!r} is given for both {list(parties)[taken]!r} and "
                    f"{name!r}, but a person has one party. Remove it from one of them."
                )
            found[codes] = index
    return list(parties), found[column.codes]


def _own_parties(column: Column, absent: Mask) -> dict[str, list[Value]]:
    names: dict[Cell, str] = {}
    parties: dict[str, list[Value]] = {}
    for cell, skip in zip(column.cells, absent, strict=True):
        if not skip:
            name = str(plain(column.labels.get(cell) or cell))
            parties.setdefault(names.setdefault(key(name), name), []).append(cell)
        if len(parties) > MAX_PARTIES:
            raise InputError(
                f"There are over {MAX_PARTIES:,} parties. Check that {column.name!r} is the right "
                "column, and choose among its values with parties."
            )
    return parties


def read_answers(column: Column, scale: Sequence[Value]) -> tuple[Indices, bool]:
    """Return each row's place on the scale, and whether scores were taken to the nearest answer."""
    places = {key(answer): place for place, answer in enumerate(scale)}
    if len(places) < len(scale):
        raise InputError(
            f"scale is {list(scale)!r}, but its answers must differ by more than letter case "
            "or spaces. List each once."
        )

    def place_of(cell: Cell) -> int:
        return next((places[own] for own in spellings(cell) if own in places), OFF_SCALE)

    numbers = cell_numbers(column, None)
    found = np.array([places.get(own, OFF_SCALE) for own in numbers.tolist()], dtype=np.intp)
    for code in np.flatnonzero(np.isnan(numbers)).tolist():
        found[code] = place_of(column.cells[code])
    if column.labels:
        # Codes or labels, whichever fills more of the scale: the code 1 may be labelled "0".
        labelled = np.array([place_of(column.labels.get(cell, cell)) for cell in column.cells])
        found = max(found, labelled, key=lambda places: len(set(places) - {OFF_SCALE}))
    averaged = False
    if all(isinstance(own, float) for own in places):
        averaged = _round_scores(found, numbers, np.array(list(places)))
    return found[column.codes], averaged


def _round_scores(found: Indices, numbers: Array, codes: Array) -> bool:
    """Move scores between the codes to the nearest one, halves up. Say if there were any."""
    steps = np.diff(codes)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    rising = np.sort(codes)
    slack = 10.0**-_DIGITS * np.abs(steps).min()
    between = (
        (found == OFF_SCALE) & (numbers >= rising[0] - slack) & (numbers <= rising[-1] + slack)
    )
    # Where all are whole, one that the scale skips is a code for something else, not a mean.
    if not (numbers[between] % 1).any():
        return False
    nearest = np.searchsorted((rising[1:] + rising[:-1]) / 2, numbers[between] + slack)
    found[between] = np.argsort(codes)[nearest]
    return True


def read_amounts(
    column: Column, needed: Mask, *, people: bool, separator: str, decimal: str | None
) -> Array:
    """Return each row's weight or number of `people`: NaN if blank, refused if `needed` and bad."""
    numbers = cell_numbers(column, decimal or _decimal(column, separator, people))
    bad = (numbers < 0) | (numbers >= 1e50)
    for code in np.flatnonzero(np.isnan(numbers)).tolist():
        own = key(column.cells[code])
        bad[code] = isinstance(own, str) and own not in MISSING
    faults = np.flatnonzero(bad[column.codes] & needed)
    if faults.size:
        row, cell = column.rows[faults[0]], column.cells[column.codes[faults[0]]]
        kind = "a number of people" if people else "a weight"
        raise InputError(
            f"Row {row} has {plain(cell)!r} in {column.name!r}, but {kind} must be a "
            "finite number, 0 or more. Correct it, or leave the cell empty."
        )
    return np.where(bad, np.nan, numbers)[column.codes]


def cell_numbers(column: Column, decimal: str | None) -> Array:
    """Return each distinct cell's number, or NaN."""
    numbers = np.array([number(cell, decimal) for cell in column.cells], dtype=float)
    return np.where(_declared_missing(column, numbers), np.nan, numbers)


def _decimal(column: Column, separator: str, people: bool) -> str | None:
    """Settle what 1,234 or 1.234 means from the rest of its column, or refuse to guess."""
    texts = [cell for cell in column.cells if isinstance(cell, str)]
    short = (fold(text) for text in texts if len(text.strip()) <= 10)
    doubtful = next((text for text in short if undecided_mark(text)), None)
    if doubtful is None:
        return None
    proved = {decimal_mark(fold(text)) for text in texts[:_SAMPLE]} - {""}
    if len(proved) == 1:
        return proved.pop()
    mark = undecided_mark(doubtful)
    if not proved:
        if (mark == "." and separator != ";") or (people and separator == ","):
            return "."
        # Semicolons go with decimal commas; and weights do not jump from hundreds to 1.234.
        hundreds = any(len(text.strip()) == 3 and text.strip().isdecimal() for text in texts)
        if separator == ";" and not people and not hundreds:
            return mark
    raise InputError(
        f"The value {doubtful!r} in {column.name!r} may be a fraction or thousands, and the other "
        "values do not tell. Give decimal as '.' or ',', whichever marks fractions."
    )


def _declared_missing(column: Column, numbers: Array) -> Mask:
    declared = np.zeros(len(numbers), dtype=bool)
    for low, high in column.missing:
        declared |= (numbers >= low) & (numbers <= high)
    return declared


def _spellings(column: Column, cell: Cell) -> list[Cell]:
    return spellings(cell) + (spellings(column.labels[cell]) if cell in column.labels else [])
