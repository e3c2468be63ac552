"""Tables of counts, in each layout."""

import pytest

import fpopinion as fp

LABELS = ["Left", "Centre", "Right"]
LONG = "party,view,n\na,1,1200\na,2,30\nb,2,5\nb,3,60\na,9,4\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "counts.csv"
        path.write_text(text, encoding="utf-8")
        return fp.read_survey(path, **options)

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("party,1,2,3\na,1200,30,0\nb,0,5,60\n", {}),
        (",a,b\n1,1200,\n2,30,5\n3,-,60\n", {}),
        (
            'Table 1, by party\n\n,Right,Left,Centre\na,0,"1,200",30\nb,60,0,5\nSource: us\n',
            {"scale": LABELS},
        ),
        ("Left,Centre,Right,party\n1200,30,0,a\n0,5,60,b\n", {"scale": LABELS}),
        ("x;1;2;3;Total\na;1 200;30;0;1230\nb;0;5;60;65\nTotal;1200;35;60;1295\n", {}),
        ("view,D,R,I\n1,1200,0,1\n2,30,5,1\n3,0,60,1\n", {"parties": {"a": "D", "b": "R"}}),
        ("view,a,b\nLeft,1200,0\nCentre,30,5\nRight,0,60\n", {"belief": "view", "scale": LABELS}),
        ("party,1,2,3\na,1200,30,0\nb,0,5,60\n", {"party": "party"}),
        (LONG, {"party": "party", "belief": "view", "scale": [1, 2, 3], "count": "n"}),
        (LONG, {"party": "party", "belief": "view", "scale": [1, 2, 3], "weight": "n"}),
    ],
)
def test_every_layout_gives_the_same_people(read, text, options):
    survey = read(text, **options)
    assert {party: counts.tolist() for party, counts in survey.counts.items()} == {
        "a": [1200, 30, 0],
        "b": [0, 5, 60],
    }
    assert survey.effective_sizes == {"a": 1230, "b": 65}
    assert survey.dropped == ({9: 4} if text is LONG else {})


def test_a_column_of_non_answers_is_dropped(read):
    text = "party,Left,Centre,Right,Not sure,Total\na,1,2,3,4,10\nb,1,1,1,2,5\n"
    assert read(text, scale=LABELS).dropped == {"Not sure": 6}
    with pytest.raises(fp.InputError, match="give scale"):
        read(text)


def test_groups_may_have_both_a_count_and_a_weight(read):
    text = "party,view,n,w\na,1,10,2\na,2,20,0.5\n"
    survey = read(text, party="party", belief="view", scale=[1, 2], count="n", weight="w")
    assert survey.counts["a"].tolist() == [20, 10]
    assert survey.effective_sizes["a"] == pytest.approx(30**2 / (10 * 4 + 20 / 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,1,2\n1,5,6\n2,7,8\n", "Both the rows and the columns"),
        ("party,1,2\na,5,6\na,7,8\n", "'a' heads more than one row"),
        ("party,,2,3\na,5,6,7\nb,7,8,9\n", "Column 2 has numbers but no name"),
        ("party,1,2\na,5,40%\n", "Row 2 has '40%'"),
        ("party;1;2\na;5;1.200\n", "fraction or thousands"),
    ],
)
def test_an_unclear_table_is_refused(read, text, message):
    with pytest.raises(fp.InputError, match=message):
        read(text)
