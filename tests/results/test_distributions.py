import numpy as np
import pytest
from scipy import stats

import fpopinion as fp

# Linear reactions, whose steady states are these betas.
EXACT = {"<left>": stats.beta(14, 44, -1, 2), "Die Grünen": stats.beta(44, 14, -1, 2)}
BELIEFS = np.linspace(-1.2, 1.2, 49)


@pytest.fixture(scope="module")
def state():
    parties = {
        "<left>": fp.Party(drift="0.3*(-0.5 - b)", noise=0.1, size=100),
        "Die Grünen": fp.Party(drift="0.3*(0.5 - b)", noise=0.1, size=300),
    }
    return fp.steady_state(fp.Model(parties))


def test_scalars_shapes_and_the_outside_answer_as_in_scipy(state):
    found, exact = state["<left>"], EXACT["<left>"]
    assert isinstance(found.cdf(0), float)
    for name in ("pdf", "cdf", "sf", "ppf"):
        points = np.append(BELIEFS, np.nan).reshape(5, 10)
        np.testing.assert_allclose(
            getattr(found, name)(points), getattr(exact, name)(points), atol=1e-8
        )
    assert found.median() == pytest.approx(exact.median())


def test_draws_follow_the_distribution_and_the_seed(state):
    draws = state["<left>"].rvs(20_000, random_state=1)
    assert stats.kstest(draws, EXACT["<left>"].cdf).pvalue > 0.01
    assert state["<left>"].rvs(random_state=1) == draws[0]


def test_pooling_mixes_by_size(state):
    pooled, (left, right) = state.pooled(), EXACT.values()
    assert pooled.cdf(BELIEFS) == pytest.approx(left.cdf(BELIEFS) / 4 + 3 * right.cdf(BELIEFS) / 4)
    assert pooled.mean() == pytest.approx(right.mean() / 2)
    assert pooled.var() == pytest.approx(right.var() + 0.75 * right.mean() ** 2)
    assert pooled.peaks() == pytest.approx([-30 / 56, 30 / 56], abs=1e-6)
    assert pooled.cdf(pooled.ppf(0.6)) == pytest.approx(0.6)


def test_a_survey_start_is_its_histogram(state):
    survey = fp.Survey({name: [1, 0, 5, 2] for name in state})
    found = fp.evolve(state.model, 0, initial=survey)[0]["<left>"]
    exact = stats.rv_histogram(([1, 0, 5, 2], np.linspace(-1, 1, 5)), density=False)
    assert [found.mean(), found.std()] == pytest.approx([exact.mean(), exact.std()])
    assert found.ppf([0.1, 0.5, 0.9]) == pytest.approx(exact.ppf([0.1, 0.5, 0.9]))
    assert found.peaks().tolist() == [0.25]


def test_a_misspelt_party_gets_the_nearest(state):
    with pytest.raises(fp.InputError, match="Did you mean 'Die Grünen'"):
        state["die grunen"]
    assert state.get("nobody") is None


def test_names_stay_text_in_a_notebook(state):
    assert "&lt;left&gt;" in state._repr_html_()
    assert "<left>" in repr(state)


def test_a_trajectory_never_interpolates(state):
    run = fp.evolve(state.model, [0.1 * 3, 1], initial=state)
    assert run.at(0.3) is run[0]
    with pytest.raises(fp.InputError, match="nearest is t = 1"):
        run.at(0.9)
    table = run.to_xarray().sel(party="<left>", time=1)
    assert table.cdf.values == pytest.approx(EXACT["<left>"].cdf(table.belief), abs=1e-5)
