import pickle

import numpy as np
import pytest

import fpopinion as fp


def test_answers_cover_equal_parts_of_the_axis():
    survey = fp.Survey({"left": [1, 2, 3, 4]})
    assert survey.edges.tolist() == [-1, -0.5, 0, 0.5, 1]
    assert survey.cuts.tolist() == [-0.5, 0, 0.5]
    assert survey.scale == (1, 2, 3, 4)
    assert survey.effective_sizes == {"left": 10}
    assert not survey.weighted and not survey.dropped


@pytest.mark.parametrize("cuts", [[-0.2, 0.6], [-1, -0.2, 0.6, 1]])
def test_cuts_come_with_or_without_the_ends(cuts):
    assert fp.Survey({"left": [1, 2, 3]}, cuts=cuts).edges.tolist() == [-1, -0.2, 0.6, 1]


def test_shares_take_an_effective_size():
    survey = fp.Survey({"left": [0.2, 0.8], "right": [5, 5]}, effective_sizes={"left": 400})
    assert survey.effective_sizes == pytest.approx({"left": 400, "right": 10})
    assert "effective size" in repr(survey)


def test_counts_are_copied_and_frozen():
    counts = np.array([1.0, 2.0])
    survey = fp.Survey({"left": counts})
    counts[0] = 9
    assert pickle.loads(pickle.dumps(survey)).counts["left"].tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        survey.counts["left"][0] = 9


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ({}, {}, "must map each party"),
        ("survey.csv", {}, "use read_survey"),
        ({1: [1, 2]}, {}, "must be text"),
        ({"a": [1, -2]}, {}, "none negative"),
        ({"a": [1, np.nan]}, {}, "finite"),
        ({"a": [0, 0]}, {}, "not all zero"),
        ({"a": ["many", 2]}, {}, "finite numbers"),
        ({"a": [1, 2], "b": [1, 2, 3]}, {}, "'a' has 2, 'b' has 3"),
        ({"a": [1, 2, 3]}, {"cuts": [1.5, 2.5]}, "model's axis"),
        ({"a": [1, 2, 3]}, {"cuts": [0.5, 0.5]}, "2 rising"),
        ({"a": [1, 2, 3]}, {"cuts": [0.5]}, "2 rising"),
        ({"a": [1, 2, 3]}, {"cuts": [0, np.nan]}, "2 rising"),
        ({"a": [1, 2, 3]}, {"scale": ["no", "yes"]}, "one label for each"),
        ({"a": [1, 2]}, {"scale": {"no", "yes"}}, "left to right"),
        ({"a": [1, 2]}, {"scale": range(10**12)}, "from 2 to"),
        ({"a": [1, 2]}, {"effective_sizes": {"b": 3}}, "choices are 'a'"),
        ({"a": [1, 2]}, {"effective_sizes": {"a": 0}}, "above 0"),
    ],
)
def test_bad_input_is_explained(counts, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.Survey(counts, **options)


def test_views_keep_labels_as_text():
    survey = fp.Survey({"<b>": [1200, 3]}, scale=["<no>", "yes"], cuts=[0.5])
    assert "1,200" in repr(survey)
    assert "&lt;b&gt;" in survey._repr_html_() and "<no>" not in survey._repr_html_()
    cell = survey.to_xarray().sel(party="<b>", answer="yes")
    assert (cell.counts, cell.low_belief, cell.high_belief) == (3, 0.5, 1)
