import json

import pytest
from click.testing import CliRunner

import fpopinion as fp
from fpopinion.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, drifting):
    monkeypatch.chdir(tmp_path)
    fp.save_scenario(drifting("-b", 0.2), "pull.toml")
    return lambda line: CliRunner().invoke(main, line.split())


def test_simulate_prints_saves_and_draws(run, tmp_path):
    done = run(
        "simulate pull.toml --times 1,2 --initial 0.5 --agents 1e3 --dt 0.1 --seed 4 --paths 3 "
        "--json --out run.nc --plot run.png"
    )
    same = fp.simulate(
        fp.load_scenario("pull.toml"), [1, 2], initial=0.5, agents=1000, dt=0.1, seed=4
    )
    assert json.loads(done.stdout)["parties"]["all"]["mean"] == [s["all"].mean() for s in same]
    assert fp.load_result("run.nc").paths["all"].shape == (3, 21)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_reports_its_seed_and_the_steps_that_it_cut(run):
    done = run("simulate pull.toml --times 9 --agents 10 --dt 9 --seed 4")
    assert "dt = 9 and seed 4" in done.stdout
    assert "would have left" in done.stderr


def test_compare_tells_its_verdict_by_its_exit_status(run, tmp_path):
    line = "compare pull.toml --times 2 --initial 0.5 --agents 3000 --seed 0"
    agreed = run(line + " --out table.csv --plot picture.png")
    assert (agreed.exit_code, agreed.stdout.splitlines()[0][-7:]) == (0, ": agree")
    assert (tmp_path / "table.csv").read_text().startswith("party,time,agents,")
    coarse = run(line + " --dt 0.5 --json")
    assert (coarse.exit_code, json.loads(coarse.stdout)["step_is_cause"]) == (1, True)


def test_compare_reads_a_file_and_never_overwrites_it(run, tmp_path):
    (tmp_path / "mine.csv").write_text("belief\n" + "0.9\n" * 20)
    line = "compare pull.toml --times 2 --observed mine.csv"
    assert run(line).exit_code == 1
    assert run(line + " --out mine.csv").exit_code == 2
    assert (tmp_path / "mine.csv").read_text().count("0.9") == 20
