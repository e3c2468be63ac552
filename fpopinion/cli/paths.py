"""Files named on the command line, checked before any work starts."""

import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from fpopinion._errors import InputError
from fpopinion._files import PathLike, as_path, output_path


def note_input(path: PathLike, flag: str) -> None:
    """Record that the command reads `path`, so that no output may replace it."""
    _claim(as_path(path), flag, written=False)


def note_output(path: PathLike, flag: str, suffixes: Collection[str]) -> Path:
    """Check that `path` can be written, and is no input and no other output."""
    target = output_path(path, suffixes)
    _claim(target, flag, written=True)
    return target


def file_option(
    flag: str, *, writes: Collection[str] | None = None, **settings: Any
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """An option for a file to read, or to write if `writes` lists its allowed suffixes."""

    def check(ctx: click.Context, _: click.Parameter, path: str | None) -> Path | None:
        if path is None or ctx.resilient_parsing:
            return None
        if writes is not None:
            return note_output(path, flag, writes)
        note_input(path, flag)
        return as_path(path)

    return click.option(flag, metavar="FILE", callback=check, **settings)


def _claim(path: Path, flag: str, *, written: bool) -> None:
    claims = click.get_current_context().meta.setdefault("fpopinion.files", [])
    for other, other_flag, other_written in claims:
        if (written or other_written) and _same_file(path, other):
            raise InputError(
                f"{other_flag} and {flag} both name '{path}', and one would overwrite the other. "
                f"Give {flag if written else other_flag} another name."
            )
    claims.append((path, flag, written))


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)
