"""Delimited text, in whatever encoding and with whatever separator it was saved."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial

from fpopinion._errors import InputError
from fpopinion._files import unicode_encoding
from fpopinion.io.surveys.grid import (
    Grid,
    Row,
    extent,
    grid_of_rows,
    head,
    header_place,
    names_found,
)
from fpopinion.io.surveys.values import fold

_SEPARATORS = ",\t;| "
_HEAD_BYTES = 2**20
_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "iso8859_2"),
    *("iso8859_15", "mac_roman", "cp850", "cp866", "koi8_r", "cp932", "gb18030", "cp949", "cp950"),
)
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


def text_grid(
    data: bytes, wanted: Sequence[str], words: Sequence[str], encoding: str | None
) -> Grid:
    """Read a text file with the `wanted` columns, in which the user expects `words`."""
    text, guess = _decode(data, words, encoding)
    if "\0" in text:
        raise InputError(
            "It is not text, nor an Excel, Stata or SPSS file that we can read. Save it as CSV."
        )
    data = text.lstrip("\ufeff").rstrip("\x1a").encode()  # DOS ends a file with that character
    quotes = '"' if b'"' in data else "\"'"
    separator, quote = max(
        ((separator, quote) for quote in quotes for separator in _SEPARATORS),
        key=lambda dialect: _merit(data[:_HEAD_BYTES], dialect[0], dialect[1], wanted),
    )
    if f"{quote} ".encode() in data and separator != " ":
        # A strict reader notices a quote left open, but would also refuse spaces after one.
        data = re.sub(rf"{quote} +(?=[{separator}\r\n]|$)".encode(), quote.encode(), data)
    read = partial(_rows, data, separator, quote, strict=True)
    return grid_of_rows(read, wanted, separator=separator, guessed_encoding=guess)


def _decode(data: bytes, words: Sequence[str], encoding: str | None) -> tuple[str, str]:
    """Return the text, and the encoding if it had to be guessed."""
    marked = unicode_encoding(data)
    try:
        return data.decode(encoding or marked), ""
    except LookupError:
        raise InputError(
            f"encoding is {encoding!r}, which is unknown. Give one such as 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        if encoding or marked != "utf-8-sig":
            raise InputError(
                f"It is not valid {encoding or marked} ({error}). Give its encoding, or save it "
                "again as UTF-8."
            ) from None
    # No file says which code page it uses, but the right one shows the user's own words. The
    # first guess keeps whatever is valid UTF-8, since files that were joined mix the two.
    best = data.decode(marked, errors="surrogateescape").translate(_WESTERN), "cp1252"
    telling = {fold(word) for word in words if not word.isascii()}
    most = _words_found(best[0], telling)
    for page in _CODE_PAGES:
        if most == len(telling):
            break
        text = data.decode(page, errors="replace")
        if (found := _words_found(text, telling)) > most:
            best, most = (text, page), found
    return best


def _words_found(text: str, words: set[str]) -> int:
    if not words:
        return 0
    folded = fold(" ".join(line for line in dict.fromkeys(text.splitlines()) if not line.isascii()))
    return sum(word in folded for word in words)


def _merit(data: bytes, separator: str, quote: str, wanted: Sequence[str]) -> tuple[float, ...]:
    """Rank a way of splitting: it should show the wanted names, and rows as wide as the header."""
    try:
        rows = head(_rows(data, separator, quote, strict=False))
    except InputError:
        return ()
    if not rows:
        return ()
    header, *body = (cells for _, cells in rows[header_place(rows, wanted) :])
    width = extent(header)
    even = sum(extent(cells) <= width <= len(cells) for cells in body) / max(len(body), 1)
    # Spaces stand inside labels too, so they are the last resort.
    split = width > 1 and even > 0.5
    return names_found(header, wanted), split, split and separator != " ", even


def _rows(data: bytes, separator: str, quote: str, *, strict: bool) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="replace", newline="")
    reader = csv.reader(
        lines, delimiter=separator, quotechar=quote, skipinitialspace=True, strict=strict
    )
    number = 0
    try:
        for cells in reader:
            yield number + 1, cells
            number = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Row {number + 1} cannot be split into cells ({error}). Look for a quote that is "
            "opened there and not closed at the end of its cell."
        ) from None
