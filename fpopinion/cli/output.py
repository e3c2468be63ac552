"""Handing a result over: on standard output, in a file and as a picture."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click


@dataclass(frozen=True)
class Outputs:
    """What --plot, --out and --json ask for. The paths have been checked."""

    plot: Path | None
    out: Path | None
    as_json: bool

    def deliver(
        self,
        result: object,
        *,
        text: Callable[[], str],
        record: Callable[[], Mapping[str, Any]],
        picture: Callable[[], Any],
    ) -> None:
        """Print `text` or the JSON `record`, save `result`, and save the `picture` drawn.

        `picture` returns a figure, axes or an animation. Only what was asked for is computed.
        """
        # A closed pipe must not cost the files, nor a full disk the printed numbers.
        try:
            click.echo(to_json(record()) if self.as_json else text())
        except OSError:
            self._write(result, picture)
            raise
        self._write(result, picture)

    def _write(self, result: object, picture: Callable[[], Any]) -> None:
        if self.out:
            from fpopinion.io.result_files import save_result

            save_result(result, self.out)
        if self.plot:
            from fpopinion.plot.figures import off_screen, save

            with off_screen():
                save(picture(), self.plot)


def to_json(record: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII: NaN becomes null, and infinities the strings "inf" and "-inf"."""
    import json

    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imaginary": _plain(value.imag)}
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
