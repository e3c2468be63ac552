"""Making figures and saving them, in a notebook, a script or with no screen at all."""

import math
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.animation import Animation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpopinion._errors import InputError, warn
from fpopinion._files import PathLike, replacing
from fpopinion._progress import progress

SIZE = (6.0, 3.8)  # inches
_DOTS, _GIF_DOTS = 200, 100  # an inch
FRAMES_A_SECOND = 10
MISSING_GLYPH = "Glyph .* missing|Matplotlib currently does not"  # how those warnings begin
_OFF_SCREEN = ContextVar("off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep the figures made within away from pyplot, so that none opens or needs closing."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def new_figure(size: tuple[float, float] = SIZE) -> Figure:
    """An empty figure. It belongs to pyplot only in IPython, or if the user has imported pyplot."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if _OFF_SCREEN.get() or (shell is None and "matplotlib.pyplot" not in sys.modules):
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax is {ax!r:.80}, but it must be one Matplotlib Axes. Pick one.")
    return ax


def save(picture: Figure | Axes | Animation, path: PathLike) -> None:
    """Write a figure, or that of some axes, as PNG, PDF or SVG, or an animation as GIF.

    A failed write leaves an existing file as it was.
    """
    if not isinstance(picture, Figure | Axes | Animation):
        raise InputError(
            f"Cannot save a {type(picture).__name__} as a picture. Pass what a function of "
            "fpopinion.plot returned."
        )
    suffixes = (".gif",) if isinstance(picture, Animation) else (".png", ".pdf", ".svg")
    with replacing(path, suffixes) as draft, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", MISSING_GLYPH)
        _write(picture, draft)
    for other in {str(each.message): each for each in caught if not _glyph(each)}.values():
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if any(map(_glyph, caught)):
        warn(
            f"The font lacks some characters of the labels in '{path}', which show as boxes. "
            "Name a font that has them as font.family in a matplotlibrc file."
        )


def _glyph(warning: warnings.WarningMessage) -> bool:
    return bool(re.match(MISSING_GLYPH, str(warning.message)))


def _write(picture: Figure | Axes | Animation, path: Path) -> None:
    if isinstance(picture, Animation):
        with progress("Drawing frames") as report:
            picture.save(
                path,
                writer=PillowWriter(fps=FRAMES_A_SECOND),
                dpi=_GIF_DOTS,
                progress_callback=lambda frame, frames: report(frame / (frames or math.inf)),
            )
        return
    figure: Any = picture.figure.figure if isinstance(picture, Axes) else picture
    # Journals ask for TrueType fonts; without dates and random names, a picture is reproducible.
    undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix)
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "fpopinion"}):
        figure.savefig(path, dpi=_DOTS, metadata=undated)
