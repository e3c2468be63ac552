import math

import numpy as np
import pytest

import fpopinion as fp


def points_of(drift, **options):
    return fp.fixed_points(fp.Model({"p": fp.Party(noise=0, drift=drift)}, **options))["p"]


def test_the_paper_has_one_attractor_a_party():
    found = fp.fixed_points(fp.load_scenario("paper"))
    for party, belief in {"democrats": -0.35896567, "republicans": 0.11210222}.items():
        assert [p.belief for p in found[party]] == pytest.approx([-1, belief, 1], abs=1e-8)
        assert [p.stable for p in found[party]] == [False, True, False]
        assert found[party][1].basin == (-1, 1)


def test_one_constant_percept():
    party = fp.Party(noise=0, sources={"s": fp.Source(peak=0.25, repulsion=1)})
    points = fp.fixed_points(fp.Model({"p": party}))["p"]
    assert [p.belief for p in points] == pytest.approx([-1, -0.75, 0.25, 1], abs=1e-14)
    assert [p.stable for p in points] == [True, False, True, False]
    basins = [(-1, -0.75), (-0.75, -0.75), (-0.75, 1), (1, 1)]
    np.testing.assert_allclose([p.basin for p in points], basins, atol=1e-14)


@pytest.mark.parametrize(
    ("drift", "beliefs"),
    [
        ("1e-12 - (b - 0.31)^2", [0.31 - 1e-6, 0.31 + 1e-6]),
        ("(b - 0.2)*(1e-8 - (b - 0.2)^2)", [0.2 - 1e-4, 0.2, 0.2 + 1e-4]),
        ("1 - 1e-9 - b", [1 - 1e-9]),
        ("(0.2 - b)/(1 - b^2)", [0.2]),
        ("(1 - b^2)*(0.3 - b)", [0.3]),
        ("-b*exp(-b^2/0.005)", [0]),
        ("1e-20*(0.4 - b)", [0.4]),
        ("sin(300*b)", math.pi / 300 * np.arange(-95, 96)),
        ("1 - 2*exp(-((b - 0.5)/1e-5)^2)", 0.5 + 1e-5 * math.log(2) ** 0.5 * np.array([-1, 1])),
    ],
)
def test_points_that_a_plain_grid_would_miss_or_invent(drift, beliefs):
    assert [p.belief for p in points_of(drift)[1:-1]] == pytest.approx(beliefs, abs=1e-12)


def test_a_jump_across_zero_is_a_point_and_any_other_is_not():
    points = points_of("where(abs(b - 0.3) < 1e-5, -1, 1) + 0.5*(b > 0.7)")[1:-1]
    assert [p.belief for p in points] == pytest.approx([0.29999, 0.30001], abs=1e-14)
    assert [(p.stable, p.jump) for p in points] == [(True, True), (False, True)]
    assert not points_of("-b - 0.5*abs(b)")[1].jump


def test_a_jump_in_a_function_is_found_without_being_named():
    (point,) = points_of(lambda b: np.where(b > 0.123, -1.0, 1.0))[1:-1]
    assert point.belief == pytest.approx(0.123, abs=1e-12)
    assert point.stable and point.jump


def test_a_touch_attracts_from_one_side():
    left, touch, _ = points_of("-(b - 0.3)^2")
    assert touch.belief == pytest.approx(0.3, abs=1e-7)
    assert not touch.stable
    assert touch.basin == (touch.belief, 1) and left.basin == (-1, touch.belief)


def test_a_stretch_at_rest_is_one_point_and_warns():
    with pytest.warns(UserWarning, match="everyone there is at rest"):
        points = points_of("where(abs(b) < 0.4, -b, 0)")
    assert [p.stable for p in points] == [False, False, True, False, False]
    np.testing.assert_allclose([points[1].extent, points[2].basin], [(-1, -0.4), (-0.4, 0.4)])


def test_resolution_finds_what_a_function_hides():
    def dip(b):
        return np.where(np.abs(b - 0.0025) < 6e-4, -1.0, 1.0)

    model = fp.Model({"p": fp.Party(noise=0, drift=dip)})
    coarse, fine = fp.fixed_points(model), fp.fixed_points(model, resolution=1000)
    assert (len(coarse["p"]), len(fine["p"])) == (2, 4)
    assert "0.001 apart" in repr(fine)


@pytest.mark.parametrize(
    ("drift", "advice"), [("t - b", "simulate"), ("mean(p) - b", "equilibria")]
)
def test_models_without_fixed_points_are_refused(drift, advice):
    with pytest.raises(fp.InputError, match=advice):
        points_of(drift)


def test_the_result_as_a_table():
    found = fp.fixed_points(fp.load_scenario("paper"))
    assert found.to_xarray()["stable"].values.tolist() == [False, True, False] * 2
    with pytest.raises(fp.InputError, match="Did you mean 'democrats'"):
        found["democrat"]
