"""Reading a survey from a file."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fpopinion._errors import InputError
from fpopinion._files import PathLike, as_path, read_bytes
from fpopinion.io.surveys.counts import count_records
from fpopinion.io.surveys.formats import MAX_BYTES, file_grid, frame_grid
from fpopinion.io.surveys.layouts import Request, read_records
from fpopinion.results.survey import MAX_ANSWERS, Survey, Value, checked_edges, checked_scale

if TYPE_CHECKING:
    from pandas import DataFrame

Parties: TypeAlias = Mapping[str, Value | Iterable[Value]] | Iterable[str]


def read_survey(
    path: "PathLike | DataFrame",
    *,
    party: str | None = None,
    belief: str | None = None,
    scale: Iterable[Value] | None = None,
    parties: Parties | None = None,
    weight: str | None = None,
    cuts: ArrayLike | None = None,
    count: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Survey:
    """Count each party's answers in a CSV, TSV, Excel, Stata or SPSS file, or a DataFrame.

    With `party` and `belief`, each row is a respondent (or `count` of them). Without them the
    file is a table of counts, with the parties along one side and the answers along the other.
    Values off the scale are never read as opinions: the result's `dropped` counts them.

    Args:
        path: The file. Its content tells its format.
        party: The column of parties.
        belief: The column of answers: codes, labels, or averaged scores, which go to the
            nearest code, halves up.
        scale: The answers from left to right, such as `range(1, 8)` or a list of labels.
        parties: Each of our names -> the file's value or values for it. By default every value
            is a party.
        weight: The column of sampling weights.
        cuts: The beliefs in (-1, 1) between the answers. By default they part it equally.
        count: The column that says how many people a row stands for.
        sheet: The Excel sheet, where several would do.
        encoding: The text encoding, where the file is not Unicode and names come out wrong.
        decimal: "." or ",", where the file leaves open what 1,234 means.
    """
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    _check_names(party=party, belief=belief, weight=weight, count=count, **options)
    answers = None if scale is None else checked_scale(scale)
    request = Request(party, belief, weight, count, answers, _checked_parties(parties))
    if answers:
        checked_edges(cuts, len(answers))
    # Whoever holds a DataFrame has imported pandas already.
    is_frame = isinstance(path, getattr(sys.modules.get("pandas"), "DataFrame", ()))
    name = "the DataFrame" if is_frame else f"'{as_path(path)}'"
    data = b"" if is_frame else read_bytes(path, MAX_BYTES)
    settings = {"file": None if is_frame else as_path(path).name, **asdict(request), **options}
    try:
        if is_frame:
            grid = frame_grid(path)
        else:
            wanted, words = request.columns, _words(request)
            grid = file_grid(path, data, wanted=wanted, words=words, sheet=sheet, encoding=encoding)
        return count_records(read_records(grid, request), grid, cuts=cuts, settings=settings)
    except InputError as error:
        raise InputError(f"Cannot read {name}: {error}") from error.__cause__


def _check_names(**names: str | None) -> None:
    for option, name in names.items():
        if name is not None and not isinstance(name, str):
            raise InputError(f"{option} is {name!r:.200}, but it must be text. Put it in quotes.")
    if names["decimal"] not in (None, ".", ","):
        raise InputError(f"decimal is {names['decimal']!r}, but it must be '.' or ','.")


def _checked_parties(parties: Parties | None) -> dict[str, list[Value]] | None:
    if parties is None:
        return None
    if isinstance(parties, Mapping):
        checked = {name: _listed(values) for name, values in parties.items()}
    else:
        checked = {str(name): [name] for name in _listed(parties)}
    named = all(isinstance(name, str) and name.strip() for name in checked)
    values = [value for values in checked.values() for value in values]
    if not (checked and named and all(isinstance(value, str | int | float) for value in values)):
        raise InputError(
            f"parties is {parties!r:.200}, but it must map each of your names to the file's "
            "values for it, such as {'democrats': [1, 2], 'republicans': [6, 7]}."
        )
    return checked


def _listed(values: Any) -> list[Value]:
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    items: Iterable[Any] = islice(values, MAX_ANSWERS) if several else [values]
    plain = (item.item() if isinstance(item, np.generic) else item for item in items)
    return [str(item) if isinstance(item, bool) else item for item in plain]


def _words(request: Request) -> list[str]:
    """List the text that the user expects in the file."""
    values = [value for values in (request.parties or {}).values() for value in values]
    expected = (*request.columns, *(request.scale or ()), *values)
    return [word for word in expected if isinstance(word, str)]
