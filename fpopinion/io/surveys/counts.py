"""Counting a file's records into a Survey, and accounting for everyone who is left out."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpopinion._errors import InputError, warn
from fpopinion._types import Array, Indices, Mask
from fpopinion.io.surveys.columns import (
    NO_PARTY,
    OFF_SCALE,
    OTHER_PARTY,
    cell_numbers,
    contents,
    read_amounts,
    read_answers,
    read_parties,
    tally,
)
from fpopinion.io.surveys.grid import Column, Grid
from fpopinion.io.surveys.layouts import TOTALS, Records
from fpopinion.io.surveys.values import MISSING, fold, key
from fpopinion.results.survey import Reading, Survey, Value, show_tally


def count_records(
    records: Records, grid: Grid, *, cuts: ArrayLike | None, settings: Mapping[str, Any]
) -> Survey:
    """Sum the records by party and answer."""
    answer, averaged = read_answers(records.belief, records.scale)
    names, party = read_parties(records.party, records.parties)
    usable = (party >= 0) & (answer != OFF_SCALE)
    records, notes = _weights_or_counts(records, usable, grid.separator)
    if averaged:
        notes += ("Scores between two answers went to the nearest, halves up.",)
    amounts = partial(read_amounts, separator=grid.separator, decimal=settings["decimal"])
    people, weight = np.ones((2, len(party)))
    if records.count is not None:
        people = amounts(records.count, usable, people=True)
        if blanks := np.isnan(people[usable]).sum():
            notes += (f"Counts that are blank or missing were read as 0: {blanks:,} in all.",)
        people = np.nan_to_num(people)
        people[_totals(records.belief, answer < 0)] = 0
        people[_totals(records.party, (party < 0) | (records.parties is None))] = 0
    if records.weight is not None:
        weight = amounts(records.weight, usable, people=False)
    kept = usable & ~np.isnan(weight)
    counts, squares = np.zeros((2, len(names), len(records.scale)))
    np.add.at(counts, (party[kept], answer[kept]), (people * weight)[kept])
    np.add.at(squares, (party[kept], answer[kept]), (people * weight**2)[kept])
    answered = _parties_with_answers(records, names, counts)
    party = np.where((party >= 0) & ~np.isin(party, answered), OTHER_PARTY, party)
    reading = Reading(
        squared_weights={names[index]: squares[index] for index in answered},
        dropped=_dropped(records, party, answer, people, usable & ~kept),
        other_parties=tally(records.party, party == OTHER_PARTY, people),
        notes=notes + _encoding_notes(grid.guessed_encoding, [] if records.parties else names),
        settings=settings,
    )
    _warn_of_losses(records.scale, counts, reading.dropped, people[kept].sum())
    by_party = {names[index]: counts[index] for index in answered}
    return Survey(by_party, cuts=cuts, scale=records.scale, _reading=reading)


def _weights_or_counts(
    records: Records, usable: Mask, separator: str
) -> tuple[Records, tuple[str, ...]]:
    """Notice a table of counts that was named as weights: 14 rows are not 14 respondents."""
    weight = records.weight
    if weight is None or records.count is not None or not usable.any():
        return records, ()
    pairs = (records.party.codes * len(records.belief.cells) + records.belief.codes)[usable]
    once = np.unique(pairs).size == pairs.size
    numbers = cell_numbers(weight, "." if separator == "," else None)
    values = np.nan_to_num(numbers)[weight.codes[usable]]
    whole = not (values % 1).any()
    if once and whole and values.mean() > 2:
        note = (
            f"Each party and answer has one row, so {weight.name!r} was read as numbers of people."
        )
        return replace(records, weight=None, count=weight), (note,)
    if (once or whole) and values.mean() > 2:
        note = (
            f"Each row was read as one person. If {weight.name!r} counts people, give it as count."
        )
        return records, (note,)
    return records, ()


def _encoding_notes(guess: str, names: list[str]) -> tuple[str, ...]:
    if not guess:
        return ()
    note = f"The file is not UTF-8 and was read as {guess}. If names look wrong, give encoding."
    # Another script, misread as a Western one, comes out as a run of accents and symbols.
    if guess == "cp1252" and any(re.search(r"[^\x00-\x7f]{3}", name) for name in names):
        warn(note)
    return (note,)


def _totals(column: Column, unclaimed: Mask) -> Mask:
    """Mark a table's rows of totals, whose people stand in other rows too."""
    totals: Mask = np.array([key(cell) in TOTALS for cell in column.cells], dtype=bool)
    return totals[column.codes] & unclaimed


def _parties_with_answers(records: Records, names: list[str], counts: Array) -> Indices:
    answered = np.flatnonzero(counts.any(axis=1))
    if answered.size and (records.parties is None or answered.size == len(names)):
        return answered
    who = f" in {names[counts.any(axis=1).argmin()]!r}" if answered.size else ""
    amount = " and a weight or count above 0" if records.weight or records.count else ""
    raise InputError(
        f"Nobody{who} has a party and an answer on the scale {list(records.scale)!r:.300}{amount}. "
        f"{contents(records.belief)} Check belief and scale."
    )


def _dropped(
    records: Records, party: Indices, answer: Indices, people: Array, unweighted: Mask
) -> dict[Value, int | float]:
    dropped = tally(records.belief, (party != OTHER_PARTY) & (answer == OFF_SCALE), people)
    nameless = (party == NO_PARTY) & (answer != OFF_SCALE)
    for reason, rows in (("(no party)", nameless), ("(no weight)", unweighted)):
        if number := float(people[rows].sum()):
            dropped[reason] = int(number) if number.is_integer() else number
    return dropped


def _warn_of_losses(
    scale: tuple[Value, ...], counts: Array, dropped: Mapping[Value, int | float], kept: float
) -> None:
    """Some non-answers are normal. Warn only where the scale looks wrongly described."""
    from difflib import get_close_matches

    texts = {fold(value): value for value in list(dropped)[:200] if isinstance(value, str)}
    common = [
        own for own in texts if own not in MISSING and dropped[texts[own]] > max(kept / 8, 20)
    ]
    for answer, count in zip(scale, counts.sum(axis=0), strict=True):
        if count:
            continue
        own = fold(str(answer))
        near = get_close_matches(own, texts, cutoff=0.8)
        near += [text for text in texts if text.startswith(f"{own} ")]
        near += common if isinstance(answer, str) else []  # "Middle of the road" for "Moderate"
        if near:
            warn(
                f"Nobody gave the answer {answer!r}, while {texts[near[0]]!r} was dropped as off "
                "the scale. If they are the same, spell it in scale as the file does."
            )
    if sum(dropped.values()) > max(kept, 20):
        warn(f"Most respondents were dropped: {show_tally(dropped)}. Check the scale and columns.")
