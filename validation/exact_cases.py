"""Every call against the cases that have a closed form."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, optimize, special

import fpopinion as fp
from validation import closed_forms
from validation.closed_forms import PARTY, Solved, drifting
from validation.report import Check

TITLE = "Exact cases"
TEXT = """\
Each row is the largest error against a closed form, and must be within the accuracy that the call
was asked for or promises. Here σ is the noise, `y = artanh b` and τ = 1. Errors of rates and times
are relative."""


def run(out: Path, quick: bool) -> list[Check]:
    """Check them all; they are quick."""
    return [*_densities(), *_long_times(), *_feedback(), *_normal_diet()]


def gap(found: ArrayLike, exact: ArrayLike, *, relative: bool = False) -> float:
    """The largest difference; infinite if values are missing or spurious."""
    found, exact = np.atleast_1d(found), np.atleast_1d(exact)
    if found.shape != exact.shape:
        return math.inf
    return float(np.abs(found / exact - 1 if relative else found - exact).max())


def _densities() -> Iterator[Check]:
    steady = {
        "Beta steady state, clear ends": closed_forms.beta(0.4, 0.2, 0.3),
        "Beta steady state, pile-up with κ = 1.01": closed_forms.beta(0.505, 0.5, 0.5),
        "Beta steady state, σ = 0.001": closed_forms.beta(0.01, 0.2, 0.001),
        "Toscani's steady state": closed_forms.toscani(0.2, 0.3),
        "Steady state across a jump in v": closed_forms.step(0.3, 0.123, 0.2),
    }
    for name, case in steady.items():
        yield Check(f"{name}: cdf", case.miss(fp.steady_state(case.model, tol=1e-10)), high=1e-10)
    for time in (0.01, 1, 30):
        case = closed_forms.benes(0.3, 0.5, time)
        state = fp.evolve(case.model, time, initial=0.3, tol=1e-8).at(time)
        yield Check(f"Beneš, v = 0, from a point to t = {time}: cdf", case.miss(state), high=1e-8)
    case = closed_forms.there_and_back(1, 0.2, 30)
    state = fp.evolve(case.model, 60, initial=0.0, tol=1e-6).at(60)
    yield Check("Out to y = 30 and back: cdf", case.miss(state), high=1e-6)
    case = closed_forms.pulse(637.3, 0.5, 0.02, 1000)
    state = fp.evolve(case.model, 1000, initial=0.0, tol=1e-8).at(1000)
    yield Check("A half-day pulse in a thousand days: cdf", case.miss(state), high=1e-8)
    with warnings.catch_warnings(action="ignore", category=fp.EscapeWarning):
        atoms = fp.steady_state(drifting("0", 0.3), initial=0.3, tol=1e-10)[PARTY].atoms
    yield Check("Escape with v = 0: atoms that keep the mean", gap(atoms, [0.35, 0.65]), high=1e-10)


def _long_times() -> Iterator[Check]:
    for nu in (2.001, 4.5):
        found = fp.decay_rates(drifting(f"-{nu + 1}*sigma^2*b", 0.2), 6)[PARTY]
        exact = [0.02 * n * (2 * nu - n) for n in range(1, math.ceil(nu))] + [0.02 * nu**2]
        error = gap([*found.rates, found.continuum], exact, relative=True)
        yield Check(f"v = -{nu + 1} σ² b: all decay rates and the continuum", error, high=1e-6)
    for noise in (0.5, 0.091, 0.03):
        well = drifting("-y - sigma^2*b", noise)
        area = integrate.quad(lambda x: special.erfcx(-x), 0, math.atanh(0.5) / noise)[0]
        time = math.sqrt(math.pi) * area
        passage = fp.first_passage(well, PARTY, start=0, between=(-1, 0.5))
        error = gap(passage.mean_time, time, relative=True)
        yield Check(f"Parabolic well in y: a mean time of {time:.2g}", error, high=1e-6)
        if time > 1e12:
            # So slow a leak is exponential in time to twelve digits.
            rate = fp.quasi_stationary(well, between=(-1, 0.5)).leaving_rates[PARTY]
            error = gap([rate, passage.survival(time)], [1 / time, 1 / math.e], relative=True)
            yield Check("The same: rate of leaving, and survival at that time", error, high=1e-6)
    half = Solved(
        drifting("-y - sigma^2*b", 0.5),
        lambda belief: -np.expm1(-4 * np.arctanh(np.maximum(belief, 0)) ** 2),
    )
    error = half.miss(fp.quasi_stationary(half.model, between=(0, 1)))
    yield Check("Half of that well: quasi-stationary cdf", error, high=1e-8)


def _feedback() -> Iterator[Check]:
    model = fp.load_scenario("hysteresis").with_parameters(a=2, h=0.05, sigma_r=0.3)
    gain = 0.8 / (1 - 0.3**2)
    roots = [
        optimize.brentq(lambda m: gain * math.tanh(2 * m + 0.05) - m, low, high, xtol=1e-14)
        for low, high in ((-1, -0.4), (-0.4, 0.4), (0.4, 1))
    ]
    states = fp.equilibria(model)
    error = gap([state["everyone"].mean() for state in states], roots)
    yield Check("Feedback: the three self-consistent means", error, high=1e-8)
    events = fp.bifurcations(model.with_parameters(h=0), "a", (0.8, 1.5)).events
    error = gap([event.value for event in events if event.kind == "pitchfork"], 1 / gain)
    yield Check("Feedback: the pitchfork in a", error, high=1e-8)
    # At a fold the map's slope, 2 gain (1 - tanh²), is 1.
    height = math.sqrt(1 - 1 / (2 * gain))
    fold = 2 * gain * height - math.atanh(height)
    events = fp.bifurcations(model, "h", (-0.6, 0.6)).events
    error = gap([event.value for event in events if event.kind == "fold"], [-fold, fold])
    yield Check("Feedback: the two folds in h", error, high=1e-8)


def _normal_diet() -> Iterator[Check]:
    model = fp.load_scenario("normal_diet").with_parameters(percept=0, sigma_p=0.2, d=0.8)
    outer = math.sqrt(0.8**2 - 3 * 0.2**2)
    beliefs = [point.belief for point in fp.fixed_points(model)["everyone"]]
    yield Check("Normal diet: fixed points", gap(beliefs, [-1, -outer, 0, outer, 1]), high=1e-8)
    events = fp.bifurcations(model, "sigma_p", (0.2, 0.6), of="flow").events
    error = gap([event.value for event in events if event.kind == "pitchfork"], 0.8 / 3**0.5)
    yield Check("Normal diet: the pitchfork at σ_p = d/√3", error, high=1e-8)
