"""Splitting a formula into tokens, as people type it or paste it from a document."""

import re
import unicodedata
from typing import NamedTuple

from fpopinion._errors import InputError

MAX_LENGTH = 100_000

_TOKEN = re.compile(
    r"""[\s\u200b-\u200d\u2060\ufeff]+
    | (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)
    | (?P<power>⁻?[⁰¹²³⁴-⁹]+)
    | (?P<name>[^\W\d⁰¹²³⁴-⁹](?:[^\W⁰¹²³⁴-⁹]|[\u0300-\u036f])*)
    | (?P<text>"[^"]*"|'[^']*'|[“”„][^“”]*[“”]|[‘’‚][^‘’]*[‘’]|«[^»]*»)
    | (?P<symbol>\*\*|[<>=!]=|.)""",
    re.VERBOSE | re.DOTALL,
)
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
)


class Token(NamedTuple):
    """A "number", "name", quoted "text", "symbol" or the "end", and where it starts."""

    kind: str
    text: str
    position: int


def plain(name: str) -> str:
    """Give look-alike spellings, such as the micro sign and mu, one form, as Python does."""
    return unicodedata.normalize("NFKC", name)


def is_name(name: str) -> bool:
    """Say whether a formula could spell `name`."""
    match = _TOKEN.fullmatch(name)
    return match is not None and match.lastgroup == "name"


def tokenize(formula: str) -> list[Token]:
    """Split `formula`, with typographic signs turned into plain ones."""
    if len(formula) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(formula):,} characters, but the limit is {MAX_LENGTH:,}. "
            "Shorten it."
        )
    tokens = []
    for match in _TOKEN.finditer(formula):
        kind, text, position = match.lastgroup, match.group(), match.start()
        if kind == "text":
            tokens.append(Token(kind, text[1:-1], position))
        elif kind == "power":
            tokens.append(Token("symbol", "^", position))
            tokens.append(Token("number", plain(text).translate(_PASTED), position))
        elif text == "∞":
            tokens.append(Token("number", "inf", position))
        elif kind:
            text = "^" if text == "**" else plain(text).translate(_PASTED)
            tokens.append(Token(kind, text, position))
    return [*tokens, Token("end", "", len(formula))]
