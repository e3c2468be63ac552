"""A progress bar for long work, shown on a terminal only."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 1.0  # seconds; quick work never pays for importing tqdm


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction of the work that is done."""
    began = time.monotonic()
    bar: Any = None

    def report(fraction: float) -> None:
        nonlocal bar
        if bar is None:
            if time.monotonic() - began < _PATIENCE or not (sys.stderr and sys.stderr.isatty()):
                return
            from tqdm import tqdm

            bar = tqdm(total=1.0, desc=label, leave=False, bar_format="{l_bar}{bar}| {elapsed}")
        bar.update(min(fraction, 1.0) - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
