import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import erf, erfcx, log_ndtr

import fpopinion as fp


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=0)


def test_the_papers_republicans():
    found = fp.first_passage(fp.load_scenario("paper"), "republicans", start=0.3, between=(-0.5, 1))
    assert found.mean_time == pytest.approx(851.995, abs=5e-4)
    assert (found.probabilities, found.never) == ((1, 0), 0)


@pytest.mark.parametrize("noise", [0.5, 0.092, 0.025])
def test_a_climb_out_of_a_parabolic_well(in_y, noise):
    found = fp.first_passage(in_y("-y", noise), "p", start=0, between=(-1, 0.5))
    exact = math.sqrt(math.pi) * quad(lambda x: erfcx(-x), 0, math.atanh(0.5) / noise)[0]
    assert abs(found.mean_time / exact - 1) <= found.error <= 1e-6
    if 1e14 < exact < 1e20:
        multiples = np.array([1e-3, 1, 30])
        assert found.survival(multiples * exact) == close(np.exp(-multiples))


@pytest.mark.parametrize(("noise", "start"), [(0.001, 0.8), (0.3, 0.999999)])
def test_a_slide_down_it(in_y, noise, start):
    found = fp.first_passage(in_y("-y", noise), "p", start=start, between=(0.2, 1))
    limits = np.arctanh([0.2, found.start]) / noise
    assert found.mean_time == close(math.sqrt(math.pi) * quad(erfcx, *limits)[0])


@pytest.mark.parametrize("start", [0.1, -0.6 + 1e-15, 0.5 - 1e-12])
def test_tiny_chances_and_starts_beside_a_bound(in_y, start):
    found = fp.first_passage(in_y("-y", 0.05), "p", start=start, between=(-0.6, 0.5))
    with mpmath.workdps(120):
        low, here, high = (mpmath.erfi(mpmath.atanh(b) / 0.05) for b in (-0.6, start, 0.5))
        exact = [float((high - here) / (high - low)), float((here - low) / (high - low))]
    assert found.probabilities == close(exact)


def test_a_start_on_a_barrier_has_left(drifting):
    found = fp.first_passage(drifting("-b", 0.3), "p", start=0.5, between=(-1, 0.5))
    assert (found.mean_time, found.probabilities, found.survival(0)) == (0, (0, 1), 0)


def test_without_barriers_nobody_leaves(drifting):
    found = fp.first_passage(drifting("-b", 0.3), "p", start=0.5, between=(-1, 1))
    assert (found.mean_time, found.probabilities, found.never) == (math.inf, (0, 0), 1)
    assert found.survival([0, 1e9, np.inf]).tolist() == [1, 1, 1]


def test_with_no_reaction_some_never_leave(drifting):
    # Belief is then a martingale, and y is an even mix of two drifts, weighted by the start.
    found = fp.first_passage(drifting("0", 0.3), "p", start=0, between=(-0.5, 1))
    assert found.mean_time == math.inf
    assert (*found.probabilities, found.never) == close((2 / 3, 0, 1 / 3))
    times = np.array([0.5, 30, 1e15])
    exact = sum(constant_drift(math.atanh(0.5), a, 0.3, times) for a in (-0.09, 0.09)) / 2
    assert found.survival(times) == close(exact)
    assert found.survival(np.inf) == close(1 / 3)


def constant_drift(distance, away, noise, t):
    spread = noise * np.sqrt(t)
    image = log_ndtr((away * t - distance) / spread) - 2 * away * distance / noise**2
    return np.exp(log_ndtr((away * t + distance) / spread)) - np.exp(image)


def test_at_kappa_one_all_leave_but_in_infinite_mean_time(in_y, drifting):
    found = fp.first_passage(drifting("-0.09*b", 0.3), "p", start=1e-9, between=(0, 1))
    assert (found.mean_time, found.probabilities) == (math.inf, (1, 0))
    times = np.array([1e-18, 1e-3, 1e15])
    assert found.survival(times) == close(erf(1e-9 / 0.3 / np.sqrt(2 * times)))


def test_the_error_covers_the_rounding_of_a_kappa_near_one(drifting):
    def passage(speed):
        model = drifting(f"{speed} - 0.3^2*b", 0.3)
        return fp.first_passage(model, "p", start=0, between=(-1, 0.5))

    found = passage(1e-9)
    assert abs(found.mean_time * 1e-9 / math.atanh(0.5) - 1) <= found.error <= 1e-6
    with pytest.raises(fp.ConvergenceError, match="too near 1"):
        passage(1e-12)


def test_a_pile_up_holds_people_beyond_where_b_rounds(drifting):
    found = fp.first_passage(drifting("-0.0009 - 0.09*b", 0.3), "p", start=0.5, between=(0, 1))
    assert found.mean_time == close(math.atanh(0.5) / 0.0009)
    times = np.array([10, 1e6])
    assert found.survival(times) == close(constant_drift(math.atanh(0.5), -0.0009, 0.3, times))


@pytest.mark.parametrize(("noise", "times"), [(0.3, [0.02, 1, 60]), (0.05, [2.5, 3.5])])
def test_survival_on_the_way_to_the_bottom_of_a_well(in_y, noise, times):
    found = fp.first_passage(in_y("-y", noise), "p", start=0.5, between=(0, 1))
    exact = erf(math.atanh(0.5) / noise / np.sqrt(np.expm1(2 * np.array(times))))
    assert found.survival(times) == close(exact)


def test_a_crowd_that_arrives_at_once(drifting):
    found = fp.first_passage(drifting("-1 - 0.0004*b", 0.02), "p", start=0.5, between=(0, 1))
    times = np.array([0.3, 0.54, 0.55, 0.6, 0.7])
    assert found.survival(times) == close(constant_drift(math.atanh(0.5), -1, 0.02, times))


def test_a_jump_against_spectral_elements(drifting, backward):
    model = drifting("where(b < 0.123, -0.3, 0.4) - b", 0.4, tau=1.5)
    found = fp.first_passage(model, "p", start=-0.2, between=(-0.8, 0.7))
    elements, matrix = backward(model, "p", *np.arctanh([-0.8, 0.7]), pieces=8)
    ones = np.ones(len(matrix))
    rows = np.pad([np.linalg.solve(-matrix, ones), expm(20 * matrix) @ ones], [(0, 0), (1, 1)])
    exact = elements.evaluate(rows, np.arctanh([-0.2]))[:, 0]
    assert [found.mean_time, found.survival(20)] == close(exact)


def test_a_time_beyond_floating_point_warns(drifting):
    with pytest.warns(UserWarning, match=r"about 1e\d+, too large"):
        found = fp.first_passage(drifting("-b", 0.01), "p", start=0, between=(-0.5, 0.5))
    assert found.probabilities == close((0.5, 0.5))


def test_survival_keeps_shapes_and_refuses_bad_times(drifting):
    found = fp.first_passage(drifting("-b", 0.5), "p", start=0, between=(-0.5, 0.5))
    assert found.survival([[0, 1e-300], [1e300, np.inf]]).tolist() == [[1, 1], [0, 0]]
    assert type(found.survival(2)) is float
    assert pickle.loads(pickle.dumps(found)).survival(2) == found.survival(2)
    for bad in (-1, np.nan, "soon"):
        with pytest.raises(fp.InputError, match="t is"):
            found.survival(bad)
