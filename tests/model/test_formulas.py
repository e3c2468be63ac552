"""What formulas mean, and what they refuse."""

import math

import numpy as np
import pytest

import fpopinion as fp
from fpopinion.model.dynamics import Dynamics, feedback_moments


def drifting(drift, **model):
    return Dynamics(fp.Model({"p": fp.Party(noise=0.1, drift=drift)}, **model), "p")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2*b^2 + 1", 1.5),
        ("-b**2", -0.25),
        ("2^3^2", 512),
        ("4^-b", 0.5),
        ("1 - b - 1/2/4", 0.375),
        ("1_000e-3 + .5 + 1.", 2.5),
        ("0 < b < 1", 1),
        ("0 < b < 0.4", 0),
        ("1 > b >= 0.5", 1),
        ("(b > 0) + (b == 0.5) - (b != 0.5)", 2),
        ("-(b > 0)", -1),
        ("where(b > 0, sqrt(b/2), sqrt(-b))", 0.5),
        ("abs(-b)*sign(-b)", -0.5),
        ("min(b, 1, 0.2) + max(b, -inf)", 0.7),
        ("clip(4*b, -1, 1)", 1),
        ("exp(log(b + 2))", 2.5),
        ("sin(pi*b) + cos(2*pi*b) + tanh(b) + erf(b)", math.tanh(0.5) + math.erf(0.5)),
        ("interp(b, [-1, 0, 2/3], [0, 1, 5])", 4),
        ("interp(b, [-1, 0,], [0, 7,])", 7),
        ("−2 × b\u00a0· 3 ÷ 4", -0.75),
        ("(b ≤ 0.5) + (b ≥ 0.6) + (b ≠ 0) – b² + 1e−1", 1.85),
        ("b +\n  1\u200b", 1.5),
    ],
)
def test_value_at_one_half(formula, expected):
    dynamics = drifting(formula)
    assert dynamics.reaction(0.5) == pytest.approx(expected, abs=1e-15)
    assert dynamics.reaction(np.full((2, 3), 0.5)) == pytest.approx(np.full((2, 3), expected))


def test_users_names_may_be_keywords_greek_or_built_ins():
    parameters = {"lambda": 2, "σ": 3, "µ": 5, "pi": 7, "max": 11, "x": 13}
    assert drifting("lambda*σ*μ*pi*max(max, x)", parameters=parameters).reaction(0) == 2730


def test_interp_through_parameters():
    dynamics = drifting("interp(b, [-1, k, 1], [0, 2*h, 0])", parameters={"k": 0.2, "h": 0.5})
    b = np.linspace(-0.9, 0.9, 19)
    assert dynamics.reaction(b) == pytest.approx(np.interp(b, [-1, 0.2, 1], [0, 1, 0]))
    assert dynamics.belief_breaks() == pytest.approx([0.2])
    with pytest.raises(fp.InputError, match="not a number"):
        Dynamics(dynamics.model.with_parameters(k=2), "p").reaction(b)


def test_moments_by_bare_or_quoted_name():
    party = fp.Party(noise=0.1, drift="mean(left) + std(“Die Grünen”) + left")
    model = fp.Model({"left": party, "Die Grünen": party}, curves={"left": "mean('left')*b"})
    moments = {("mean", "left"): 0.2, ("std", "Die Grünen"): 0.3}
    assert feedback_moments(model) == tuple(moments)
    assert Dynamics(model, "left").reaction(0.5, 0.0, moments) == pytest.approx(0.6)


def test_curves_that_double_at_each_step_stay_small():
    curves = {f"c{n}": f"(c{n - 1} + c{n - 1})/2" for n in range(1500, 0, -1)} | {"c0": "-b"}
    assert drifting("c1500", curves=curves).reaction(0.25) == -0.25


def test_inside_a_reaction_x_and_d_and_the_named_reactions_win():
    def reaction(formula):
        party = fp.Party(noise=0, sources={"s": fp.Source(peak="d", repulsion=2, reaction=formula)})
        model = fp.Model({"p": party}, parameters={"d": 0.5, "linear": 9}, curves={"soft": "x/d"})
        return Dynamics(model, "p").reaction(0.25)

    assert [reaction(each) for each in ("x*d", "linear", "soft")] == [0.5, 0.25, 0.125]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("9**9**9**9", "too large"),
        ("1e999", "too large"),
        ("(" * 5000 + "b" + ")" * 5000, "nested more than 64"),
        ("-" * 5000 + "b", "nested more than 64"),
        ("b+" * 60_000 + "b", "limit is 100,000"),
        ("b+" * 5_001 + "b", "more than 5,000 operations"),
        ("abs(0.1 - " * 30 + "b+" * 900 + "b" + ")" * 30, "switches"),
        ("b.__class__", "no attributes"),
        ("np.tanh(b)", "no attributes"),
        ("__import__('os')", "unknown function"),
        ("b[0]", "arithmetic and nothing else"),
        ("'text'", "arithmetic and nothing else"),
        ("b if b > 0 else 0", r"where\("),
        ("(b > 0) & (b < 1)", "multiply"),
        ("2b", "product with"),
        ("0,5", "decimals with a point"),
        ("(b", "bracket"),
        ("", "ends too soon"),
        ("tahn(b)", "Did you mean 'tanh'"),
        ("gian*b", "Did you mean 'gain'"),
        ("gain(b)", "not a function"),
        ("mean(pp)", "unknown party 'pp'. Did you mean 'p'"),
        ("mean()", "one party's name"),
        ("where(b > 0, 1)", "Give it 3"),
        ("clip(b, 1, -1)", "high to low"),
        ("interp(b, [0, 1], [0])", "one value for each"),
        ("interp(b, [1, 0], [0, 1])", "do not increase"),
        ("log(b)", "not a number|-inf"),
        ("where(sqrt(b) > 0.5, 1, 0)", "not a number"),
        ("sqrt((b - 0.3)^2 - 1e-12)", r"not a number \(NaN\) at b = 0.(3|299999)"),
        ("1/(b - 0.3)", "b = 0.3"),
        ("1/(b^2 - 0.6*b + 0.09)", "b = 0.3"),
        ("1/(b^2 - 0.5)", "b = -0.707107"),
        ("log(abs(sin(b) - 0.3))", "b = 0.304693"),
        ("b/(1 - b^2)", "without bound"),
        ("-log(1 - b)", r"without bound toward the end b = \+1"),
    ],
    ids=lambda text: text[:25],
)
def test_refusals_name_the_place_and_the_fix(formula, message):
    with pytest.raises(fp.InputError, match=message) as caught:
        drifting(formula, parameters={"gain": 1})
    assert str(caught.value).startswith("parties.p") and len(str(caught.value)) < 500


def test_a_circle_of_curves_is_spelt_out():
    with pytest.raises(fp.InputError, match="circle: f → g → h → f"):
        drifting("b", curves={"f": "g", "g": "h + 1", "h": "2*f"})


def test_a_guarded_singularity_is_allowed():
    assert drifting("where(b == 0, 1, sin(b)/b)").reaction(0.0) == 1
    dome = drifting("where(abs(b - 0.1) <= 0.3, sqrt(0.09 - (b - 0.1)^2), 0)")
    assert dome.belief_breaks() == pytest.approx([-0.2, 0.1, 0.4], abs=1e-15)
