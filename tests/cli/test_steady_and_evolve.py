import math

import pandas
import pytest
from PIL import Image
from scipy.stats import beta

import fpopinion as fp

GREEN = "Die Grünen"


def test_steady_prints_the_papers_means_and_each_ends_class(run, folder):
    done = run("steady paper --plot steady.png")
    assert done.stderr == ""
    democrats, republicans = (line.split() for line in done.stdout.splitlines()[2:])
    assert democrats[:2] == ["democrats", "-0.512532"]
    assert republicans[:2] == ["republicans", "0.302394"]
    assert republicans.count("clear") == 2
    assert (folder / "steady.png").read_bytes().startswith(b"\x89PNG")


def test_set_and_json_against_the_exact_beta(record):
    found = record("steady two.toml --set k=0.2 --set 'u = −0.25' --tol 1e-10")
    party, exact = found["parties"][GREEN], beta(0.15 / 0.09 - 1, 0.25 / 0.09 - 1, -1, 2)
    assert [party["mean"], party["std"]] == pytest.approx([exact.mean(), exact.std()], abs=1e-9)
    assert party["ends"]["left"] == {"kind": "pile-up", "kappa": pytest.approx(0.15 / 0.09)}
    assert party["ends"]["right"]["kind"] == "clear"
    assert found["parameters"] == {"k": 0.2, "u": -0.25}
    assert found["settings"]["tol"] == 1e-10


def test_relaxation_times_come_on_request(run, record):
    assert "relaxation" not in run("steady paper").stdout
    assert "13.952" in run("steady paper --relaxation").stdout
    party = record("steady two.toml --relaxation")["parties"]["a=b"]
    assert party["relaxation_time"] == pytest.approx(1 / (0.5 - 1.5 * 0.09), rel=1e-6)


def test_escape_warns_in_a_line_and_shows_the_rate_of_leaving(run, record):
    done = run("steady one_percept --plot escape.svg")
    (warning,) = done.stderr.splitlines()
    assert warning.startswith("Warning: 'everyone' has no steady density")
    assert "escape" in done.stdout
    assert "rate of leaving" in done.stdout
    party = record("steady one_percept")["parties"]["everyone"]
    assert party["atoms"] == [1, 0]
    assert party["quasi_stationary"]["leaving_rate"] == pytest.approx(2.2e-5, abs=0.05e-5)


def test_only_those_that_escape_get_a_quasi_stationary_state(record):
    parties = record("steady two.toml --set k=0 --initial 0.5")["parties"]
    assert "quasi_stationary" not in parties["a=b"]
    # Without a reaction, belief is a martingale and the walk in y is Beneš's.
    assert parties[GREEN]["atoms"] == pytest.approx([0.25, 0.75])
    parties = record("steady two.toml --set k=0 --between -0.5,0.5")["parties"]
    rate = 0.045 * (1 + (math.pi / (2 * math.atanh(0.5))) ** 2)
    assert parties[GREEN]["quasi_stationary"]["leaving_rate"] == pytest.approx(rate, rel=1e-6)


def test_an_infinite_kappa_is_strict_json(record, folder):
    (folder / "t.toml").write_text('[parties.a]\nnoise = 0.5\ndrift = "-b/(1 - b^2)"')
    assert record("steady t.toml")["parties"]["a"]["ends"]["left"]["kappa"] == "inf"


def test_the_bot_experiment_through_a_result_file(run, record, folder):
    run("steady paper --out before.nc")
    found = record("evolve paper --initial before.nc --set bots=0.24 --set tau=30 --times 10:30:10")
    assert found["times"] == [10, 20, 30]
    means = [party["mean"][-1] for party in found["parties"].values()]
    assert means == pytest.approx([-0.528764, 0.422153], abs=2e-5)


def test_a_run_continues_on_its_clock(run, record):
    run("evolve two.toml --times 1,2 --tol 1e-3 --out run.nc")
    for start, clock in (("run.nc", 2), ("run.nc@1", 1), ("run.nc --start-time 0.5", 0.5)):
        found = record(f"evolve two.toml --times 3 --tol 1e-3 --initial {start}")
        assert found["settings"]["start_time"] == clock
    assert "nearest is t = 2" in run("evolve two.toml --times 3 --initial run.nc@5", 2).stderr


def test_each_party_can_have_its_own_start(record):
    starts = "--initial 'normal(-0.2, 0.1)' --initial a=b=0.3"
    parties = record(f"evolve two.toml --times 0 {starts}")["parties"]
    assert parties[GREEN]["mean"] + parties[GREEN]["std"] == pytest.approx([-0.2, 0.1], abs=1e-4)
    assert parties["a=b"]["mean"] == pytest.approx([0.3])


def test_a_survey_starts_the_parties_that_it_has(run, record, folder):
    (folder / "poll.csv").write_text("side,view\nD,1\nD,2\nD,2\nD,2\nR,1\n")
    line = "evolve paper --times 0 --survey poll.csv --party side --belief view --scale 1:2"
    parties = record(f"{line} --parties democrats=D --initial 0.7")["parties"]
    assert [party["mean"][0] for party in parties.values()] == pytest.approx([0.25, 0.7])
    assert "no start for 'republicans'" in run(f"{line} --parties democrats=D", 2).stderr
    assert "Match them" in run(f"{line} --initial 0", 2).stderr


def test_check_adds_a_small_residual(run, record):
    assert 0 < record("steady two.toml --check")["parties"][GREEN]["residual"] < 1e-6
    found = record("evolve two.toml --times 0,1 --check --initial 'normal(0,0.2)'")
    skipped, residual = found["parties"][GREEN]["residual"]
    assert skipped is None
    assert 0 < residual < 1e-3
    assert "Residual" in run("steady two.toml --check").stdout


def test_a_long_table_is_printed_in_full(run):
    assert len(run("evolve two.toml --times 0:0.4:0.01 --tol 1e-3").stdout.splitlines()) == 2 + 82


def test_the_picture_fills_in_times_but_the_file_does_not(run, folder, monkeypatch):
    monkeypatch.setattr("fpopinion.cli.evolve._FILLED_FRAMES", 4)
    run("evolve two.toml --times 1 --tol 1e-3 --plot a.GIF --out a.csv")
    with Image.open(folder / "a.GIF") as picture:
        assert picture.n_frames == 5
    assert set(pandas.read_csv(folder / "a.csv")["time"]) == {1}
    run("evolve two.toml --times 0 --plot a.pdf")
    assert (folder / "a.pdf").read_bytes().startswith(b"%PDF")


def test_show_prints_a_scenario_that_loads(run, folder):
    assert run("show").stdout.startswith("paper ")
    assert "# the noise" in run("show paper").stdout
    (folder / "mine.toml").write_bytes(run("show paper --set bots=0.1").stdout_bytes)
    assert fp.load_scenario("mine.toml") == fp.load_scenario("paper").with_parameters(bots=0.1)


def test_a_fit_under_feedback_settles_from_the_start_given(record, folder):
    (folder / "a.csv").write_text("party,1,2\neveryone,90,10\n")
    fit = "fit hysteresis --survey a.csv --initial"
    left, right = (record(f"{fit} {b}")["parties"]["everyone"]["expected"] for b in (-0.5, 0.5))
    assert left[0] > 99 and right[1] > 99
