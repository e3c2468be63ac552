import numpy as np
import pytest
from scipy import stats

import fpopinion as fp
from fpopinion.results.survey_shares import answer_shares

EDGES = np.array([-1, -0.95, -0.6, -0.1, 0, 0.3, 0.8, 1])


@pytest.mark.parametrize("pull", [0.1251, 0.2, 1, 8, 25])  # from a pile-up to a narrow peak
def test_shares_have_relative_accuracy(pull):
    model = fp.Model({"a": fp.Party(noise=0.3, drift=f"{pull}*(0.2 - b)")})
    exact = stats.beta(pull * 1.2 / 0.09 - 1, pull * 0.8 / 0.09 - 1, loc=-1, scale=2)
    expected = np.where(EDGES[1:] < 0.2, np.diff(exact.cdf(EDGES)), -np.diff(exact.sf(EDGES)))
    shares = answer_shares(fp.steady_state(model)["a"], EDGES)
    assert shares == pytest.approx(expected, rel=1e-7, abs=1e-290)


def test_atoms_belong_to_the_outermost_answers():
    with pytest.warns(fp.EscapeWarning):
        state = fp.steady_state(fp.Model({"a": fp.Party(noise=0.3, drift="b")}))
    assert answer_shares(state["a"], EDGES) == pytest.approx([0.5, 0, 0, 0, 0, 0, 0.5])


def test_a_survey_starts_both_engines():
    model = fp.Model({"a": fp.Party(noise=0.3, drift="-b")})
    survey = fp.Survey({"a": [10, 0, 30]}, cuts=[-0.5, 0])
    beliefs, exact = [-0.75, -0.25, 0.5], [0.125, 0.25, 0.625]
    density = fp.evolve(model, [0], initial=survey).at(0)["a"]
    agents = fp.simulate(model, [0], initial=survey, agents=10_000, seed=1).at(0)["a"]
    assert density.cdf(beliefs) == pytest.approx(exact, abs=1e-5)
    assert agents.cdf(beliefs) == pytest.approx(exact, abs=0.02)
