from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fpopinion as fp


@pytest.mark.parametrize(
    ("drift", "noise"),
    [
        ("0.2 - b", 0.3),
        ("-0.05*b", 0.2),
        ("(0.2 - b)/(1 - b^2)", 0.7),
        ("-0.5*sign(b - 0.1)", 0.2),
        ("b*(0.25 - b^2)", 0.001),
        ("0.8*tanh(2*mean(all) + 0.3) - b", 0.3),
    ],
)
def test_steady_states_satisfy_the_equation(drifting, drift, noise):
    assert fp.residual(fp.steady_state(drifting(drift, noise)))["all"] < 1e-7


@pytest.mark.parametrize("fault", [0.09, 1e-4])
def test_the_residual_of_a_wrong_density_is_the_size_of_its_fault(drifting, fault):
    # Reading the noise as Stratonovich's adds -σ² b to v, which is the larger fault here. The
    # flux is then wrong by fault·b·(1 - b²)ρ, against a largest term of (0.5 + fault) times that.
    wrong = fp.steady_state(drifting(f"-(0.5 + {fault})*b"))
    found = fp.residual(replace(wrong, model=drifting("-0.5*b")))["all"]
    assert found == pytest.approx(fault / (0.5 + fault), rel=0.01)


@pytest.mark.parametrize(
    "drift", ["0.2 - b", "where(t < 1, 0.5, 0) - b", "sin(40*t) - b", "0.5*mean(all) - b"]
)
def test_runs_satisfy_the_equation(drifting, drift):
    found = fp.residual(fp.evolve(drifting(drift), [0, 0.5, 1], initial=0.3))
    assert np.isnan(found.by_time["all"][0])
    assert (found.by_time["all"][1:] < 1e-4).all()
    assert "Skipped t = 0" in repr(found)


def test_a_wrong_transient_fails(drifting):
    model, start = drifting("-0.5*b"), stats.norm(0.3, 0.1)
    wrong = replace(fp.evolve(drifting("-0.59*b"), 1, initial=start)[0], model=model)
    assert fp.residual(wrong, initial=start)["all"] > 0.03
    assert "pass the run's initial" in fp.residual(wrong).notes[0]
    late = replace(fp.evolve(model, 1.2, initial=0.3)[0], time=1.0)
    assert fp.residual(late)["all"] > 0.03


def test_a_quasi_stationary_state_drains_at_its_rate(drifting):
    state = fp.quasi_stationary(drifting("0.1 - 0.3*b"), between=(-0.4, 0.5))
    assert fp.residual(state)["all"] < 1e-6
    faster = {"all": 1.1 * state.leaving_rates["all"]}
    assert fp.residual(replace(state, leaving_rates=faster))["all"] > 0.01


def test_atoms_are_skipped_and_the_result_saves(drifting, tmp_path):
    with pytest.warns(fp.EscapeWarning):
        found = fp.residual(fp.steady_state(drifting("0.5")))
    fp.save_result(found, tmp_path / "residual.nc")
    loaded = fp.load_result(tmp_path / "residual.nc")
    assert np.isnan(loaded["all"])
    assert "Skipped 'all'" in repr(loaded)


def test_what_has_no_density_or_no_equation_is_refused(drifting):
    with pytest.raises(fp.InputError, match="Use compare"):
        fp.residual(fp.simulate(drifting("-b"), 0))
    with pytest.raises(fp.InputError, match="without its model"):
        fp.residual(replace(fp.steady_state(drifting("-b")), model=None))
    with pytest.raises(fp.InputError, match="got a Model"):
        fp.residual(drifting("-b"))


def test_the_stencils_own_error_at_a_cusp_is_not_blamed_on_the_density(drifting):
    state = fp.steady_state(drifting("-sign(b)*sqrt(abs(b))", 0.1), tol=1e-10)
    assert fp.residual(state)["all"] < 1e-4
