"""Telling a survey file's format by its content, and reading Excel, Stata and SPSS."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from fpopinion._errors import InputError, suggest
from fpopinion._files import PathLike, as_path
from fpopinion.io.surveys.grid import Column, Grid, Row, grid_of_rows, head, names_found
from fpopinion.io.surveys.text import text_grid
from fpopinion.io.surveys.values import Cell, fold

MAX_BYTES = 2**30
_MAX_UNPACKED_BYTES = 4 * MAX_BYTES


def file_grid(
    path: PathLike,
    data: bytes,
    *,
    wanted: Sequence[str],
    words: Sequence[str],
    sheet: str | None,
    encoding: str | None,
) -> Grid:
    """Open a file by its first bytes, since names lie: many an .xls is text."""
    if data.startswith(b"PK\x03\x04"):
        return _workbook_grid(_xlsx_sheets(data), wanted, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook_grid(_xls_sheets(data), wanted, sheet)
    if sheet is not None:
        raise InputError(f"sheet is {sheet!r}, but only Excel files have sheets. Leave it out.")
    # Before release 117, Stata began with its release, the byte order and a 1.
    if data.startswith(b"<stata_dta>") or data[1:3] in (b"\x01\x01", b"\x02\x01"):
        return _stata_grid(data)
    if data.startswith((b"$FL2", b"$FL3")):
        return _spss_grid(path, encoding)
    if data.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        raise InputError("It is compressed. Unpack it first.")
    return text_grid(data, wanted, words, encoding)


def frame_grid(frame: Any) -> Grid:
    """Read a pandas DataFrame."""
    names = [str(name) for name in frame.columns]
    return Grid(names, lambda places: [_column(frame.iloc[:, place]) for place in places])


def _column(series: Any, labels: Mapping[Any, str] | None = None, **details: Any) -> Column:
    codes, distinct = series.factorize()
    cells = [*map(_cell, distinct.tolist()), ""]
    return Column(
        str(series.name),
        cells,
        codes % len(cells),  # pandas gives a missing value the code -1
        np.arange(1, len(codes) + 1),
        {_cell(code): label for code, label in (labels or {}).items()},
        **details,
    )


def _cell(value: object) -> Cell:
    if isinstance(value, float | str):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def _library(name: str, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs {name}. Install it with: pip install 'fpopinion[survey]'"
        ) from None


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into an InputError."""
    try:
        with warnings.catch_warnings():
            # openpyxl remarks on styles and extensions, none of which we read.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"It begins like {kind} file but cannot be read as one ({error}). If it is not "
            "damaged or locked by a password, save it again as CSV."
        ) from error


def _workbook_grid(
    sheets: Mapping[str, Callable[[], Iterator[Row]]], wanted: Sequence[str], sheet: str | None
) -> Grid:
    if sheet is not None:
        chosen = [name for name in sheets if fold(name) == fold(sheet)]
        if not chosen:
            raise InputError(f"There is no sheet {sheet!r}. {suggest(sheet, sheets)}")
    else:
        found = {
            name: max((names_found(cells, wanted) for _, cells in head(read())), default=-1)
            for name, read in sheets.items()
        }
        chosen = [name for name in sheets if found[name] == max(found.values())]
        if len(chosen) > 1 and found[chosen[0]] == len(wanted):
            raise InputError(
                f"The sheets {' and '.join(map(repr, chosen))} could each hold the survey. "
                "Name one with sheet."
            )
    return grid_of_rows(sheets[chosen[0]], wanted)


def _xlsx_sheets(data: bytes) -> dict[str, Callable[[], Iterator[Row]]]:
    import zipfile

    with _reading("an Excel"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(
                "It is a zip archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
            )
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"It unpacks to over {_MAX_UNPACKED_BYTES:,} bytes. Save the columns needed as CSV."
            )
        openpyxl = _library("openpyxl", "Excel")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs record a wrong size, which would hide rows
        source = enumerate(sheet.iter_rows(values_only=True), start=1)
        while True:
            with _reading("an Excel"):
                block = [row for _, row in zip(range(256), source, strict=False)]
            if not block:
                return
            yield from ((number, list(map(_cell, cells))) for number, cells in block)

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _xls_sheets(data: bytes) -> dict[str, Callable[[], Iterator[Row]]]:
    xlrd = _library("xlrd", "Excel")
    with _reading("an Excel"):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def content(cell: Any) -> Cell:
        # xlrd holds errors and truth values as small numbers, which would pass for answers.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR"))
        return _cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(sheet: Any) -> Iterator[Row]:
        for number, cells in enumerate(sheet.get_rows(), start=1):
            yield number, list(map(content, cells))

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _stata_grid(data: bytes) -> Grid:
    from pandas.io.stata import StataReader

    with _reading("a Stata"), StataReader(io.BytesIO(data)) as reader:
        names = list(reader.variable_labels())
        # pandas has no public way to tell which set of labels a variable uses.
        label_sets = dict(zip(names, getattr(reader, "_lbllist", names), strict=True))
        labels = reader.value_labels()

    def load(places: Sequence[int]) -> list[Column]:
        chosen = [names[place] for place in places]
        with _reading("a Stata"), StataReader(io.BytesIO(data)) as reader:
            frame = reader.read(
                columns=chosen,
                convert_categoricals=False,
                convert_dates=False,
                convert_missing=True,
            )
        for name in chosen:
            if frame[name].dtype == object:  # .a to .z come as objects that cannot be hashed
                frame[name] = frame[name].map(_cell).replace(".", "")
        return [_column(frame[name], labels.get(label_sets[name])) for name in chosen]

    return Grid(names, load)


def _spss_grid(path: PathLike, encoding: str | None) -> Grid:
    pyreadstat = _library("pyreadstat", "SPSS")
    # Codes that the file declares missing are kept, so that they can be reported by value.
    read = partial(pyreadstat.read_sav, str(as_path(path)), user_missing=True, encoding=encoding)
    with _reading("an SPSS"):
        names = read(metadataonly=True)[1].column_names

    def load(places: Sequence[int]) -> list[Column]:
        chosen = [names[place] for place in places]
        with _reading("an SPSS"):
            frame, details = read(usecols=chosen)
        return [
            _column(
                frame[name],
                details.variable_value_labels.get(name),
                missing=[
                    (span["lo"], span["hi"])
                    for span in details.missing_ranges.get(name, ())
                    if isinstance(span["lo"], float)
                ],
            )
            for name in chosen
        ]

    return Grid(names, load)
