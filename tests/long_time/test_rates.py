import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad

import fpopinion as fp
from fpopinion.density.long_time import spectrum


def assert_rates(found, exact):
    assert found.rates.shape == np.shape(exact)
    assert (np.abs(found.rates / exact - 1) <= found.errors + 1e-11).all()
    assert (found.errors <= 1e-6).all()


def test_the_papers_republicans():
    found = fp.decay_rates(fp.load_scenario("paper"), 2)["republicans"]
    assert found.rates == pytest.approx([0.0716743, 0.1869071], abs=5e-8)
    assert found.relaxation_time == pytest.approx(1 / 0.0716743, rel=1e-6)


@pytest.mark.parametrize("nu", [-1, -0.5, 0, 0.5, 1, 1.001, 3, 3.001, 10.5, 1e6])
def test_a_linear_pull_has_just_the_rates_below_its_continuum(drifting, nu):
    variance = 1e-6 if nu > 100 else 0.04
    found = fp.decay_rates(drifting(f"-{(nu + 1) * variance!r}*b", variance**0.5), 5)["p"]
    assert_rates(found, [variance * n * (2 * nu - n) / 2 for n in range(1, 6) if n < nu])
    assert found.continuum == pytest.approx(variance * nu**2 / 2, rel=1e-12, abs=0)


def test_under_escape_the_slowest_rate_is_kept(drifting):
    # Pöschl and Teller's well is the same for ν and for -1 - ν, here -3.5 and 2.5.
    found = fp.decay_rates(drifting("0.1*b", 0.2), 5)["p"]
    assert_rates(found, [0.02 * (3.5**2 - (2.5 - n) ** 2) for n in range(3)])
    assert [end.kind for end in found.ends] == ["escape", "escape"]


def test_tau_scales_drift_and_noise(drifting):
    found = fp.decay_rates(drifting("-0.1*b", 0.2, tau=3), 2)["p"]
    assert_rates(found, [(0.2 / 3) ** 2 * n * (2 * 6.5 - n) / 2 for n in (1, 2)])


def test_unbounded_drift_has_no_continuum(drifting, in_y, backward):
    assert_rates(fp.decay_rates(in_y("-0.5*y", 0.3), 4)["p"], [0.5, 1, 1.5, 2])
    toscani = drifting("(0.2 - b)/(1 - b^2)", 0.7)
    found = fp.decay_rates(toscani, 3)["p"]
    assert found.continuum == math.inf
    assert_rates(found, np.sort(-np.linalg.eigvals(backward(toscani, "p", -2.7, 2.9)[1]).real)[1:4])


def test_a_drift_that_still_grows_where_b_rounds_is_refused(in_y):
    with pytest.raises(fp.ConvergenceError, match="rounds to ±1"):
        fp.decay_rates(in_y("-0.004*y", 0.5), 3)


@pytest.mark.parametrize("noise", [0.3, 0.083, 0.02])
def test_two_wells_with_a_jump_between(in_y, noise):
    # The odd eigenfunction is a parabolic cylinder function that vanishes at the jump.
    found = fp.decay_rates(in_y("0.5*sign(b) - y", noise), 1)["p"]
    with mpmath.workdps(30):
        depth = mpmath.mpf(0.5) / noise
        guess = depth / mpmath.sqrt(mpmath.pi) * mpmath.exp(-(depth**2))
        exact = guess * mpmath.findroot(
            lambda x: mpmath.hermite(x * guess, -depth), (0.8, 1), verify=False
        )
    assert_rates(found, [float(exact)])


def test_three_deep_wells_hop_like_a_markov_chain(in_y):
    found = fp.decay_rates(in_y("-y*(y + 1)*(y + 0.55)*(y - 0.6)*(y - 1.1)", 0.014), 2)["p"]
    points = [-1, -0.55, 0, 0.6, 1.1]
    height = -np.polynomial.Polynomial.fromroots(points).integ() * 2 / 0.014**2

    def weight(point, sign):
        area = quad(lambda y: np.exp(sign * (height(y) - height(point))), point - 0.3, point + 0.3)
        return mpmath.exp(sign * height(point)) * area[0]

    with mpmath.workdps(200):
        a, b, c = (weight(point, 1) for point in points[::2])
        left, right = (1 / weight(point, -1) * 0.014**2 / 2 for point in points[1::2])
        total = left / a + (left + right) / b + right / c
        product = left * right * (a + b + c) / (a * b * c)
        fast = total / 2 + mpmath.sqrt(total**2 / 4 - product)
        exact = [float(product / fast), float(fast)]
    assert exact[0] < 1e-10 * exact[1] < 1e-60
    assert found.rates == pytest.approx(exact, rel=1e-6, abs=0)


def test_a_rate_below_floating_point_is_refused(drifting):
    with pytest.raises(fp.ConvergenceError, match="too small for floating point"):
        fp.decay_rates(drifting("b*(0.25 - b^2)", 0.001), 1)


def test_the_table_says_where_the_rates_run_out(drifting):
    result = fp.decay_rates(drifting("-0.1*b", 0.2), 3)
    assert "no further discrete rate" in repr(result)
    assert np.isnan(result.to_xarray()["rate"].values).tolist() == [[False, True, True]]
    with pytest.raises(fp.InputError, match="Did you mean 'p'"):
        result["P"]


def test_a_miscount_at_one_rate_does_not_take_the_place_of_the_next(drifting, monkeypatch):
    count_below = spectrum.count_below

    def miscount(chain, rates):
        """Rounding can add two to the count at a trial that all but hits an eigenvalue."""
        counts, logs = count_below(chain, rates)
        return counts + 2 * (counts > count_below(chain, rates * (1 - 1e-12))[0]), logs

    monkeypatch.setattr(spectrum, "count_below", miscount)
    found = fp.decay_rates(drifting("-0.46*b", 0.2), 3)["p"]
    assert_rates(found, [0.02 * n * (21 - n) for n in (1, 2, 3)])
