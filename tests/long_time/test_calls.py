import numpy as np
import pytest

import fpopinion as fp

CALLS = {
    "decay_rates": lambda model, **more: fp.decay_rates(model, 2, **more),
    "quasi_stationary": lambda model, **more: fp.quasi_stationary(model, **more),
    "first_passage": lambda model, **more: fp.first_passage(
        model, "p", **{"start": 0.1, "between": (-0.5, 0.5), **more}
    ),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("drift", "noise", "advice"),
    [("sin(t) - b", 0.3, "evolve"), ("mean(p)/2 - b", 0.3, "equilibria"), ("-b", 0, "simulate")],
)
def test_a_model_without_a_long_time_answer_gets_advice(drifting, call, drift, noise, advice):
    with pytest.raises(fp.InputError, match=advice):
        CALLS[call](drifting(drift, noise))


@pytest.mark.parametrize("call", CALLS)
def test_an_unreachable_tol_raises(drifting, call):
    with pytest.raises(fp.ConvergenceError, match="tol"):
        CALLS[call](drifting("-b", 0.3), tol=1e-16)
    with pytest.raises(fp.ConvergenceError, match="rounding in the reaction"):
        CALLS[call](drifting("-b", 1e-90))


@pytest.mark.parametrize("call", ["quasi_stationary", "first_passage"])
@pytest.mark.parametrize("between", [0.5, (0.5, -0.5), (-2, 1), (0, np.nan), "ab", (0, 0.2, 1)])
def test_bad_bounds(drifting, call, between):
    with pytest.raises(fp.InputError, match="between"):
        CALLS[call](drifting("-b", 0.3), between=between)


@pytest.mark.parametrize("start", [-0.6, 1, np.nan, "left"])
def test_bad_starts(drifting, start):
    with pytest.raises(fp.InputError, match="start is"):
        CALLS["first_passage"](drifting("-b", 0.3), start=start, between=(-0.5, 1))


@pytest.mark.parametrize("count", [0, 1.5, 10**6])
def test_bad_counts(drifting, count):
    with pytest.raises(fp.InputError, match="count is"):
        fp.decay_rates(drifting("-b", 0.3), count)


@pytest.mark.parametrize("call", CALLS)
def test_results_come_back_from_a_file(drifting, call, tmp_path):
    result = CALLS[call](drifting("-b", 0.5))
    fp.save_result(result, tmp_path / "result.csv")
    fp.save_result(result, tmp_path / "result.nc")
    loaded = fp.load_result(tmp_path / "result.nc")
    assert repr(loaded) == repr(result)
    assert loaded.to_xarray().identical(result.to_xarray())
    if call == "first_passage":
        assert loaded.survival(2.0) == result.survival(2.0)


def test_pictures_show_the_results(drifting):
    model = drifting("-b", 0.5)
    rates = fp.decay_rates(model, 2)
    assert fp.plot.decay_rates(rates).lines[0].get_xdata() == pytest.approx([0.625, 1])
    passage = CALLS["first_passage"](model)
    times, shares = fp.plot.first_passage(passage).lines[0].get_data()
    assert np.trapezoid(shares, times) == pytest.approx(passage.mean_time, rel=0.02)
    with pytest.raises(fp.InputError, match="what decay_rates returned"):
        fp.plot.decay_rates(passage)
