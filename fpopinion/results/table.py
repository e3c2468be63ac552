"""Tables for a terminal and a notebook."""

import html
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

_MAX_ROWS = 60


@dataclass(frozen=True)
class Table:
    """A title, rows of text under a header, and notes below."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        """Aligned columns: the first to the left and the rest to the right."""
        lines = [[_printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        body = []
        for row in lines if self.rows else ():
            gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
            rest = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
            body.append("  ".join([row[0] + gaps[0], *rest]).rstrip())
        return "\n".join([_printable(self.title), *body, *map(_printable, self.notes)])

    def html(self) -> str:
        """The same table, with users' text escaped."""

        def line(tag: str, row: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in row) + "</tr>"

        body = line("th", self.header) + "".join(line("td", row) for row in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><caption>{html.escape(self.title)}</caption>{body}</table>{notes}"

    def shortened(self) -> "Table":
        """The first and last rows of a long table."""
        if len(self.rows) <= _MAX_ROWS:
            return self
        rows = [*self.rows[:10], ["…"] * len(self.header), *self.rows[-10:]]
        return Table(self.title, self.header, rows, self.notes)


class Tabulated(ABC):
    """A result that prints as a table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().shortened().text()

    def _repr_html_(self) -> str:
        return self._table().shortened().html()


def fixed(value: float, digits: int = 6) -> str:
    """A number with fixed decimals, and no minus sign on a zero."""
    return f"{round(value, digits) + 0.0:.{digits}f}"


def _printable(text: str) -> str:
    """Spell out control characters, which would otherwise steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )
