import math

import numpy as np
import pytest

import fpopinion as fp


def study(drift, bounds=(-0.6, 0.6)):
    model = fp.Model({"x": fp.Party(noise=0, drift=drift)}, parameters={"p": 0})
    return fp.bifurcations(model, "p", bounds, of="flow")


def inner(result):
    return [branch for branch in result.branches if np.abs(branch["belief"]).min() < 1]


S_FOLD = 2 * 0.1**1.5
NARROW_FOLD = 1e-4 * (2**0.5 - math.acosh(2**0.5))
SPIKE = 0.4321 + 0.002 * math.log(1.5) ** 0.5 * np.array([-1, 1])


@pytest.mark.parametrize(
    ("drift", "bounds", "kinds", "values"),
    [
        ("p + 0.3*b - b^3", (-0.6, 0.6), "fold fold", [-S_FOLD, S_FOLD]),
        ("(p - 0.123)*(b - 0.2) - (b - 0.2)^3", (-0.6, 0.6), "pitchfork", [0.123]),
        ("(p - 0.123)*(b - 0.2) - (b - 0.2)^2", (-0.6, 0.6), "transcritical", [0.123]),
        ("p*b + b^3 - 2*b^5", (-0.6, 0.6), "fold fold pitchfork", [-0.125, -0.125, 0]),
        ("p*b - b*abs(b)", (-0.6, 0.7), "pitchfork", [0]),
        # Pairs of events within 1e-4 of the range: an S, a narrow S, a loop, a gap and two forks.
        ("p - 0.3 + 3e-4*b - b^3", (-0.6, 0.6), "fold fold", [0.3 - 2e-6, 0.3 + 2e-6]),
        ("p - b + 2e-4*tanh(b/1e-4)", (-0.6, 0.7), "fold fold", [-NARROW_FOLD, NARROW_FOLD]),
        ("25e-10 - (p - 0.33)^2 - (b - 0.21)^2", (-0.6, 0.6), "fold fold", [0.32995, 0.33005]),
        ("(p - 0.33)^2 - 25e-10 - (b - 0.21)^2", (0, 0.6), "fold fold", [0.32995, 0.33005]),
        ("(25e-10 - (p - 0.3)^2)*b - b^3", (-0.6, 0.6), "pitchfork pitchfork", [0.29995, 0.30005]),
        # At the very ends of the range.
        ("p - b^2", (0, 0.5), "fold", [0]),
        ("p*b - b^3", (0, 0.5), "pitchfork", [0]),
        ("p*b - b^3", (-0.5, 0), "pitchfork", [0]),
        # With the ends and with jumps.
        ("p - b", (0, 2), "transcritical", [1]),
        ("(1 - b^2)*(p - b)", (0, 2), "transcritical", [1]),
        ("where(b > 0.1, 0.3, -0.3) + p - b", (-0.6, 0.6), "fold fold", [-0.2, 0.4]),
        ("where(b > p, -0.3, 0.3) - b", (-0.6, 0.6), "", []),
        ("-(b - p)^2", (-0.6, 0.6), "", []),
        # Points that appear far apart: over a plateau, and where the formula jumps with p.
        ("p + min(0.2, 0.5 - 2*abs(b))", (-0.6, 0.6), "fold", [-0.2]),
        ("where(p > 0.2, 0.3, -0.3) - b^2", (0, 0.5), "fold", [0.2]),
        ("where(p > 0.2, 1.5, 0) - b", (0, 0.5), "transcritical", [0.2]),
        # A spike in p whose flank alone shows at the first slices.
        ("3*exp(-((p - 0.4321)/0.002)^2) - 2 - b^2", (0, 1), "fold fold", SPIKE),
        (lambda b, p: np.where(b > 0.1, 0.3, -0.3) + p - b, (0, 0.6), "fold", [0.4]),
    ],
)
def test_planted_events_are_found_within_their_error(drift, bounds, kinds, values):
    events = study(drift, bounds).events
    assert [event.kind for event in events] == kinds.split()
    for event, value in zip(events, values, strict=True):
        assert abs(event.value - value) <= event.error < 1e-8


def test_a_degenerate_event_admits_its_error():
    (event,) = study("p^3*b - b^3").events
    assert abs(event.value) <= event.error < 0.01


def test_one_branch_goes_round_both_folds():
    (branch,) = inner(study("p + 0.3*b - b^3"))
    belief, value = branch["belief"].values, branch["p"].values
    np.testing.assert_allclose(value, belief**3 - 0.3 * belief, atol=1e-11)
    assert (np.diff(belief) > 0).all() and value[[0, -1]].tolist() == [-0.6, 0.6]
    clear = np.abs(belief**2 - 0.1) > 1e-6
    assert (branch["stable"].values == (belief**2 > 0.1))[clear].all()


def test_a_loop_is_closed_and_apart_from_the_rest():
    line, loop = inner(study("(0.01 - p^2 - (b - 0.5)^2)*(b + 0.5)"))
    assert np.allclose(line["belief"], -0.5) and line["stable"].all()
    np.testing.assert_allclose(np.hypot(loop["p"], loop["belief"] - 0.5), 0.1, atol=1e-10)
    assert loop["belief"][0] == loop["belief"][-1] and np.ptp(loop["belief"].values) > 0.199


def test_an_end_takes_over_the_stability_of_the_point_that_leaves():
    left, _, right = study("p - b", (0, 2)).branches
    assert not left["stable"].any()
    assert (right["stable"] == (right["p"] > 1 + 1e-9)).all()


def test_a_branch_rests_on_a_jump_that_moves():
    (branch,) = inner(study("where(b > p, -0.3, 0.3) - b"))
    np.testing.assert_allclose(branch["belief"], branch["p"].clip(-0.3, 0.3), atol=1e-12)
    clear = np.abs(np.abs(branch["p"]) - 0.3) > 1e-9
    assert (branch["on_jump"] == (np.abs(branch["p"]) < 0.3))[clear].all()


def test_a_normal_diet_forks_at_the_known_width():
    # A width below zero is invalid, so the search cannot look beyond the start of the range.
    result = fp.bifurcations(fp.load_scenario("normal_diet"), "sigma_p", (0, 0.6), of="flow")
    (event,) = result.events
    assert (event.kind, event.party) == ("pitchfork", "everyone")
    assert event.value == pytest.approx(0.8 / math.sqrt(3), abs=1e-10)
    (side,) = [branch for branch in inner(result) if np.ptp(branch["belief"].values) > 1]
    np.testing.assert_allclose(side["belief"] ** 2, 0.64 - 3 * side["sigma_p"] ** 2, atol=1e-10)
