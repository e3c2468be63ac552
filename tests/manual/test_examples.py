"""Runs every example of the README and the manual, a page at a time, in an empty folder."""

import doctest
import re
import shlex
import warnings
from decimal import Decimal
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import fpopinion as fp
from fpopinion.cli.main import COMMANDS, main
from fpopinion.cli.paper import figures

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
ESTIMATE = re.compile(r"\d(\.\d)?e-\d+")


def same_number(shown, found):
    if ESTIMATE.fullmatch(shown) and float(shown) < 1e-4:
        # An estimate of an error moves with the platform's rounding, and with each change of mesh.
        return (
            max(float(shown), abs(float(found))) < 1e-10 or 0.1 <= float(found) / float(shown) <= 10
        )
    last_digit = Decimal(1).scaleb(Decimal(shown).as_tuple().exponent)
    return abs(Decimal(shown) - Decimal(found)) <= ("." in shown) * last_digit


def matches(shown, found):
    """Whether the words agree, and the numbers to the digits shown. `...` skips any text."""
    numbers, pattern = [], ""
    for place, piece in enumerate(NUMBER.split(shown)):
        if place % 2:
            numbers.append(piece)
            pattern += NUMBER.pattern
        else:
            letters = [r"\s*".join(map(re.escape, part.split())) for part in piece.split("...")]
            pattern += r"\s*" + r".*?".join(letters) + r"\s*"
    match = re.fullmatch(pattern, found, re.DOTALL)
    return bool(match) and all(map(same_number, numbers, match.groups()))


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return super().check_output(want, got, optionflags) or matches(want, got)


def run_python(source, names, page):
    example = doctest.DocTestParser().get_doctest(source, names, page.name, str(page), 0)
    report = []
    runner = doctest.DocTestRunner(Checker(), optionflags=doctest.ELLIPSIS)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        failed = runner.run(example, out=report.append, clear_globs=False).failed
    assert not failed, "".join(report)
    names.update(example.globs)


def run_commands(source):
    for entry in re.split(r"^\$ ", source.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, _, shown = entry.partition("\n")
        words, target = shlex.split(line), None
        assert words[0] == "fpopinion", f"only our own command can be checked: {line}"
        if ">" in words:
            *words, _, target = words
        result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
        if target:
            Path(target).write_text(result.stdout, encoding="utf-8")
        assert result.exit_code == 0 or re.search("Error|disagree", shown), result.output
        if shown.strip():
            assert matches(shown, result.output) or matches(shown, result.stdout), result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_give_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The paper's table needs none of its figures, and test_reproduce.py draws them all.
    monkeypatch.setattr(figures, "FIGURES", {"2": figures.FIGURES["2"]})
    names = {}
    for language, source in BLOCK.findall(page.read_text(encoding="utf-8")):
        # `sh` is for installing and for the long studies, and `text` for what is not code.
        assert language in ("pycon", "console", "toml", "csv", "sh", "text", "math")
        if language == "pycon":
            run_python(source, names, page)
        elif language == "console":
            run_commands(source)
        elif named := re.match(r"# (\S+\.\w+)\n", source):
            body = source if language == "toml" else source[named.end() :]
            Path(named[1]).write_text(body, encoding="utf-8")
    pyplot.close("all")


def test_the_checker_can_fail():
    assert matches("mean  -0.5125  3e-13", "mean -0.5126 8e-13\n")
    assert matches("a ... 7", "a b c\n7")
    assert not matches("mean -0.5125", "mean -0.5127")
    assert not matches("mean -0.5125", "mean 0.5125")
    assert not matches("2 peaks", "3 peaks")
    assert not matches("error 2e-07", "error 4e-05")
    assert not matches("agree", "disagree")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_names_everything_public():
    python = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in [*fp.__all__, *fp.plot.__all__] if f"`{name}" not in python] == []
    shell = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in COMMANDS:
        assert f"`{name}" in shell
        flags = [flag for p in main.get_command(None, name).params for flag in p.opts]
        assert [flag for flag in flags if flag.startswith("--") and flag not in manual] == []
