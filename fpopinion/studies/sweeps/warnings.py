"""Collecting the warnings of a sweep's points, in whichever thread or process solves them."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fpopinion._errors import EscapeWarning

# Python has one set of warning filters for all threads. So the first thread in changes them, and
# the last one out puts them back.
_lock = threading.Lock()
_restore = ExitStack()
_heard: dict[int, list[str]] = {}


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that takes this thread's warnings. Escape is a result, so it is left out."""
    thread = threading.get_ident()
    with _lock:
        if not _heard:
            _divert()
        messages = _heard[thread] = []
    try:
        yield messages
    finally:
        with _lock:
            del _heard[thread]
            if not _heard:
                _restore.close()


def _divert() -> None:
    _restore.enter_context(warnings.catch_warnings())
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        messages = _heard.get(threading.get_ident())
        if messages is None:
            usual(message, category, *rest, **more)
        elif not issubclass(category, EscapeWarning) and str(message) not in messages:
            messages.append(str(message))

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = show
