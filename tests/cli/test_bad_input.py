import math
import os

import numpy as np
import pytest

import fpopinion as fp
from fpopinion.cli.output import to_json
from fpopinion.cli.parsing import numbers


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("stedy paper", "Did you mean 'steady'"),
        ("steady papr", "Did you mean 'paper'"),
        ("steady none.toml", "Cannot read"),
        ("steady .", "Cannot read"),
        ("steady paper --set sigma", "NAME=VALUE"),
        ("steady paper --set sigmap=1", "Did you mean 'sigma_p'"),
        ("steady paper --set bots=nan", "finite number"),
        ("steady paper --set bots=0,1", "finite number"),
        ("steady paper --set sigma_r=-1", "noise"),
        ("steady paper --tol 0", "tol"),
        ("steady paper --between 0.5", "two beliefs"),
        ("steady paper --between 0.5,-0.5", "between"),
        ("steady paper --plot a.gif", ".png or .pdf or .svg"),
        ("steady paper --out a.txt", ".nc or .csv"),
        ("steady paper --out ''", ".nc or .csv"),
        ("show --set a=1", "needs a SCENARIO"),
        ("evolve paper", "--times"),
        ("evolve paper --times -1", "negative"),
        ("evolve paper --times 2,1", "increase"),
        ("evolve paper --times 1,,2", "finite number"),
        ("evolve paper --times 0:10", "FIRST:LAST:STEP"),
        ("sweep paper --over d_out=0.6:1.2:100", "not a count"),
        ("evolve paper --times 0:10:0", "FIRST:LAST:STEP"),
        ("evolve paper --times 0:1e300:1e-300", "limit of 100,000"),
        ("evolve paper --times 1 --start-time 2", "clock starts at 2"),
        ("evolve paper --times 1 --initial 1.5", "strictly between"),
        ("evolve paper --times 1 --initial unifrom", "Use uniform"),
        ("evolve paper --times 1 --initial 'normal(0,0)'", "above 0"),
        ("evolve paper --times 1 --initial none.nc", "Cannot read"),
        ("evolve paper --times 1 --initial democrat=0", "Did you mean 'democrats'"),
        ("evolve paper --times 1 --initial democrats=0", "no start for 'republicans'"),
        ("evolve paper --times 1 --initial 0 --initial 0.1", "two starts"),
        ("reproduce --out two.toml", "as a folder"),
    ],
)
def test_bad_input_has_status_2_and_a_message(run, folder, line, said):
    done = run(line, 2)
    assert said in done.stderr
    assert done.stdout == ""
    assert os.listdir(folder) == ["two.toml"]


@pytest.fixture
def solver_raises(monkeypatch):
    def arrange(error):
        def fail(*_, **__):
            raise error

        monkeypatch.setattr("fpopinion.density.steady.steady_state", fail)

    return arrange


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (fp.ConvergenceError("Too \x1b[2Jfine."), 1, "Error: Too \\x1b[2Jfine.\n"),
        (MemoryError(), 1, "Error: Out of memory"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_a_failed_solve_leaves_old_files(run, folder, solver_raises, error, status, said):
    solver_raises(error)
    (folder / "a.nc").write_text("old")
    assert run("steady paper --out a.nc", status).stderr.startswith(said)
    assert (folder / "a.nc").read_text() == "old"


@pytest.mark.parametrize("flag", ["--out nowhere/a.nc", "--plot nowhere/a.png"])
def test_output_paths_are_checked_before_the_work(run, solver_raises, flag):
    solver_raises(AssertionError("the work began"))
    assert "does not exist" in run(f"steady paper {flag}", 2).stderr


def test_no_output_replaces_an_input_or_another_output(run, folder):
    run("steady two.toml --out a.nc")
    (folder / "two.csv").write_bytes((folder / "two.toml").read_bytes())
    os.link("a.nc", "a.png")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for line in (
        "steady two.csv --out ./two.csv",
        "evolve two.toml --times 1 --initial a.nc --out a.nc",
        "steady two.toml --out a.nc --plot a.png",
    ):
        assert "overwrite" in run(line, 2).stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_file_that_cannot_start_a_run(run):
    fp.save_result(fp.fixed_points(fp.load_scenario("paper")), "points.nc")
    assert "cannot start a run" in run("evolve paper --times 1 --initial points.nc", 2).stderr
    run("steady two.toml --out a.nc")
    assert "'democrats'" in run("evolve paper --times 1 --initial a.nc", 2).stderr
    assert "no trajectory" in run("evolve two.toml --times 1 --initial a.nc@1", 2).stderr


def test_ranges_hit_decimal_values_and_both_ends():
    assert numbers("0:0.4:0.1", "--times", 9) == [0, 0.1, 0.2, 0.3, 0.4]
    assert numbers("1, 2:7:2, 1e3", "--times", 9) == [1, 2, 4, 6, 7, 1000]
    assert numbers("3:3:1", "--times", 9) == [3]


def test_json_has_no_nan_or_infinity():
    text = to_json({"a": np.array([math.nan, -math.inf]), "b": (np.True_, np.int64(3), "ü")})
    assert "".join(text.split()) == '{"a":[null,"-inf"],"b":[true,3,"\\u00fc"]}'
