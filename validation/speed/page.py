"""The benchmark's tables and picture, and their place in the manual."""

import math
import os
import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from fpopinion.plot.style import GREY, PALETTE
from validation.pictures import two_panels
from validation.report import markdown_table
from validation.speed.accuracy import FIRST_CDF, HINDSIGHT, OURS, Race
from validation.speed.timing import Point, Target, duration, figure, power

BEGIN = "<!-- python -m validation.speed writes from here -->"
END = "<!-- to here -->"
_PACKAGES = (
    *("fpopinion", "numpy", "scipy", "py-pde", "numba", "findiff"),
    *("fplanck", "pyddm", "fipy", "diffrax", "jax"),
)


def target_table(targets: Sequence[Target]) -> str:
    """One row a target, with the figure reached and the verdict."""
    rows = (
        [
            target.work,
            target.measure,
            f"{'≤' if target.at_most else '≥'} {figure(target.bound)}",
            "" if math.isnan(target.value) else figure(target.value),
            target.verdict,
            target.evidence,
        ]
        for target in targets
    )
    return markdown_table(["Work", "Measure", "Target", "Reached", "Verdict", "From"], rows)


def _cell(name: str, point: Point, ours: Point) -> str:
    if point.seconds == math.inf:
        return point.note
    if name in (OURS, HINDSIGHT, FIRST_CDF) or ours.seconds == math.inf:
        return duration(point.seconds)
    return f"{duration(point.seconds)} ({figure(point.seconds / ours.seconds)}×)"


def time_table(race: Race) -> str:
    """Each solver's time to each error, with its multiple of ours."""
    rows = (
        [name, *(_cell(name, points[error], race.points[OURS][error]) for error in race.errors)]
        for name, points in race.points.items()
    )
    return markdown_table([race.title, *(f"to {power(error)}" for error in race.errors)], rows)


def settings_table(races: Sequence[Race]) -> str:
    """What the search chose, and the true error that it gave."""
    rows = (
        [f"{race.title} to {power(error)}", name, power(point.error), point.note]
        for race in races
        for name, points in race.points.items()
        for error, point in points.items()
        if not math.isnan(point.error)
    )
    return markdown_table(["Work", "Solver", "True error", "Settings"], rows)


def _compilations(races: Sequence[Race]) -> list[str]:
    spent: dict[str, list[float]] = {}
    for race in races:
        for name, points in race.points.items():
            spent.setdefault(name, []).extend(point.setup_seconds for point in points.values())
    return [
        f"Not counted: {name}'s first call on each grid, which compiles, took "
        f"{duration(min(filter(None, times)))} to {duration(max(times))}."
        for name, times in spent.items()
        if any(times)
    ]


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} **missing**"


def conditions() -> str:
    """The hardware and the versions."""
    processor, details = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in details.read_text().splitlines() if details.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    return (
        f"Measured on {os.cpu_count()} cores of {processor}, under {platform.system()}, with "
        f"Python {platform.python_version()}, {', '.join(map(_version, _PACKAGES))}."
    )


def results(targets: Sequence[Target], races: Sequence[Race]) -> str:
    """Everything measured, as Markdown."""
    parts = [conditions(), target_table(targets), *map(time_table, races), *_compilations(races)]
    if races:
        summary = "<summary>The settings and true error behind each time</summary>"
        parts += [f"<details>\n{summary}", settings_table(races), "</details>"]
    return "\n\n".join(parts)


def with_results(page: str, text: str) -> str:
    """The page, with `text` in place of what stood between its markers."""
    before, _, rest = page.partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        raise ValueError(f"The page needs the line {BEGIN} and, after it, {END}.")
    return f"{before}{BEGIN}\n\n{text}\n\n{END}{after}"


def draw(races: Sequence[Race], path: Path) -> None:
    """Plot true error against time, one panel a problem."""
    picture, *axes = two_panels()
    picture.set_size_inches(10, 4.6)
    others = [name for name in races[0].points if name not in (OURS, HINDSIGHT, FIRST_CDF)]
    styles = {OURS: ("black", "o-"), HINDSIGHT: ("black", "o:")}
    colours, markers = iter(PALETTE), iter("s^vDPX*")
    for name in others:
        by_hand = name.endswith("by hand")
        line = ("x--" if len(styles) % 2 else "+-.") if by_hand else f"{next(markers)}-"
        styles[name] = (GREY if by_hand else next(colours), line)
    for ax, race in zip(axes, races, strict=True):
        for name, (colour, line) in styles.items():
            shown = [p for p in race.points.get(name, {}).values() if p.seconds < math.inf]
            if shown:
                times, errors = zip(*((1e3 * p.seconds, p.error) for p in shown), strict=True)
                fill = "white" if name == HINDSIGHT else colour
                ax.plot(times, errors, line, color=colour, mfc=fill, label=name.replace("`", ""))
        ax.set(title=race.title, xlabel="Time, ms", ylabel="Largest error of the CDF")
        ax.grid(color="0.92")
    handles = {line.get_label(): line for ax in axes for line in ax.lines}
    picture.legend(
        handles=list(handles.values()), loc="outside lower center", ncols=5, frameon=False
    )
    picture.savefig(path, dpi=100)
