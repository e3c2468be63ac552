"""What only a real process can show."""

import os
import select
import subprocess
import sys
from contextlib import redirect_stderr

import pytest

import fpopinion as fp

COMMAND = [sys.executable, "-m", "fpopinion"]


@pytest.mark.parametrize("arguments", [["steady", "paper"], ["--help"]])
def test_nothing_heavy_is_imported(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    heavy = {"xarray", "pandas", "matplotlib", "findiff", "tqdm", "h5py"}
    heavy |= {
        f"scipy.{name}" for name in ("stats", "optimize", "integrate", "interpolate", "sparse")
    }
    assert not heavy & imported


def test_output_survives_a_terminal_without_unicode(folder):
    (folder / "a.toml").write_text('[parties."左"]\nnoise = 0.3\ndrift = "-b"', encoding="utf-8")
    settings = {"capture_output": True, "env": os.environ | {"PYTHONIOENCODING": "cp1252"}}
    assert b"\\u5de6" in subprocess.run([*COMMAND, "steady", "a.toml"], **settings).stdout
    assert "左" in subprocess.run([*COMMAND, "show", "a.toml"], **settings).stdout.decode()


@pytest.mark.skipif(os.name != "posix", reason="closed pipes behave differently elsewhere")
def test_a_closed_pipe_is_silent_and_costs_no_file():
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, "steady", "paper", "--out", "a.nc"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
    assert fp.load_result("a.nc")["democrats"].mean() == pytest.approx(-0.51253199, abs=1e-7)


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
def test_a_terminal_of_no_size_still_gets_a_progress_bar(monkeypatch):
    screen, device = os.openpty()
    os.set_blocking(screen, False)
    monkeypatch.setattr("fpopinion._progress._PATIENCE", 0)
    with open(device, "w", encoding="utf-8") as terminal, redirect_stderr(terminal):
        fp.fit(fp.load_scenario("two.toml"), fp.Survey({"a=b": [1, 5, 1]}), {})
        select.select([screen], [], [], 5)
        shown = os.read(screen, 10_000)
    os.close(screen)
    assert b"Fitting:   0%" in shown
