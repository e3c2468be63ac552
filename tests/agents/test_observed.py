import numpy as np
import pandas as pd
import pytest

import fpopinion as fp
from fpopinion.studies.comparison.observed import resolve_observed

ONE = fp.Model(parties={"all": fp.Party(drift="-b", noise=0.3)})
TWO = fp.Model(parties={name: fp.Party(drift="-b", noise=0.3) for name in ("left", "Die Grünen")})
EXPECTED = {
    ("left", 0.3): [-0.5, 0.25],
    ("Die Grünen", 0.3): [1.0],
    ("left", 2.0): [0.125],
    ("Die Grünen", 2.0): [-0.75, 0.0],
}
ROWS = [(party, time, b) for (party, time), beliefs in EXPECTED.items() for b in beliefs]
CLEAN = "party,time,belief\n" + "".join(f"{party},{time},{b}\n" for party, time, b in ROWS)


def read(observed, times=None, model=TWO):
    found, _ = resolve_observed(model, observed, times, 0.0)
    return {key: beliefs.tolist() for key, beliefs in found.items()}


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "beliefs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "observed",
    [
        {"left": [[-0.5, 0.25], [0.125]], "Die Grünen": [[1], np.array([-0.75, 0])]},
        {"left": {0.1 + 0.2: [-0.5, 0.25], 2: [0.125]}, "Die Grünen": {0.3: [1], 2: [-0.75, 0]}},
        {
            2: {"Die Grünen": [-0.75, 0], "left": pd.Series([0.125])},
            0.3: {"left": [-0.5, 0.25], "Die Grünen": [1]},
            7: {"left": [0.5]},
        },
        pd.DataFrame(ROWS, columns=["party", "time", "belief"]),
        pd.DataFrame(ROWS, columns=["party", "time", "belief"]).set_index(["time", "party"]),
    ],
)
def test_every_nesting_means_the_same(observed):
    assert read(observed, [0.3, 2]) == EXPECTED


def test_one_party_needs_no_name_and_a_run_names_its_times():
    assert read(np.array([[0.1], [0.2]]), [1, 2], ONE) == {("all", 1): [0.1], ("all", 2): [0.2]}
    run = fp.simulate(ONE, [1, 2], agents=3, dt=0.1)
    assert read(run, model=ONE) == {("all", s.time): s["all"].samples.tolist() for s in run}


def test_parties_and_times_may_be_left_out():
    result = fp.compare(TWO, observed={"left": {1: [0.1, 0.2]}, "Die Grünen": {2: [0.3]}})
    assert result.table["agents"].tolist() == [2, 1]
    assert result.to_xarray()["verdict"].values.tolist() == [["agree", ""], ["", "agree"]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        "My agents\n" + CLEAN.upper().replace(",", " \t").replace("-", "−"),
        "# " + CLEAN,
        "t,left,Die Grünen\n0.3,-0.5,1\n0.3,0.25,\n2,0.125,-0.75\n2,,0\n",
    ],
)
def test_files_as_people_save_them(file, content):
    assert read(file(content)) == EXPECTED


@pytest.mark.parametrize("header", ["", "belief", "time b"])
def test_what_numpy_saves(tmp_path, header):
    table = [[1, 0.5], [1, -0.25]] if header == "time b" else [0.5, -0.25]
    np.savetxt(tmp_path / "b.txt", table, header=header)
    assert read(tmp_path / "b.txt", 1, ONE) == {("all", 1): [0.5, -0.25]}


@pytest.mark.parametrize(
    ("observed", "times", "message"),
    [
        ({"left": [0.1, np.nan]}, 1, "nan at index 1"),
        ({"left": [1.0000001]}, 1, r"1.0000001\d* at index 0.*from -1 to 1"),
        ({"left": np.ma.masked_equal([0.1, 0.0], 0)}, 1, "at index 1"),
        ({"left": []}, 1, "one or more beliefs"),
        ({"left": ["a"]}, 1, "flat array"),
        ({"left": [1j]}, 1, "flat array"),
        ({"lft": [0.1]}, 1, "Did you mean 'left'"),
        ({}, 1, "is empty"),
        ([0.1], 1, "whose beliefs"),
        ({"left": [0.1]}, None, "Give times"),
        ({"left": [0.1, 0.2]}, [1, 2], "one array a time"),
        ({"left": np.zeros((5, 2))}, [1, 2], "transpose"),
        ({"left": {1: [0.1]}}, [1, 3], "no beliefs at t = 3"),
        ({"left": {1: [0.1], 1 + 1e-12: [0.2]}}, 1, "two sets"),
    ],
)
def test_bad_arrays(observed, times, message):
    with pytest.raises(fp.InputError, match=message):
        read(observed, times)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.125", "7"), "Row 5 has 7 in 'belief'"),
        (CLEAN.replace("0.125", ""), "Row 5 has '' in 'belief'"),
        (CLEAN.replace("0.125", "NaN"), "Row 5 has 'NaN'"),
        (CLEAN.replace("left,2.0", "left,soon"), "Row 5 has 'soon' in 'time'"),
        (CLEAN.replace("left,2", "lefty,2"), "Row 5 has the party 'lefty'.*Did you mean"),
        (CLEAN.replace("belief", "opinion"), "needs a column 'belief'.*'opinion'"),
        ("party,time,belief\n", "no rows"),
    ],
)
def test_bad_files(file, content, message):
    with pytest.raises(fp.InputError, match=f"Cannot read .*beliefs.csv.*{message}"):
        read(file(content))
