import json
import shlex

import pytest
from click.testing import CliRunner

from fpopinion.cli.main import main

ANCHORED = """
[parameters]
k = 0.4
u = 0.2
[parties."Die Grünen"]
noise = 0.3
drift = "k*(u - b)"
[parties."a=b"]
noise = 0.3
drift = "-0.5*b"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.toml").write_text(ANCHORED, encoding="utf-8")
    return tmp_path


@pytest.fixture
def run():
    def run(line, status=0):
        done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run


@pytest.fixture
def record(run):
    def refuse(token):
        raise AssertionError(f"{token} is not JSON")

    return lambda line: json.loads(run(f"{line} --json").stdout, parse_constant=refuse)
