"""Seeded random problems: a model of one party, `p`, with a start, output times and tolerances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import fpopinion as fp
from fpopinion._types import Array
from validation.references import UNIFORM, Start, point

PARTY = "p"


@dataclass(frozen=True)
class Problem:
    """`initial` is the start as a user gives it, and `start` the same for a reference.

    `lasting` is the model for long-run calls: it has no feedback or time, and may have less noise.
    """

    seed: int
    kind: str
    model: fp.Model
    lasting: fp.Model | None
    start_kind: str
    initial: object
    start: Start
    times: Array


class _Draw:
    """Random numbers with few digits, so that a problem reads well as a scenario file."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def even(self, low: float, high: float) -> float:
        return round(float(self.generator.uniform(low, high)), 4)

    def log(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self.generator.random():.4g}")

    def choice(self, *options: Any) -> Any:
        return options[self.generator.integers(len(options))]

    def curve(self) -> str:
        height, slope = self.even(0.2, 0.7), self.even(0.5, 3)
        return f"{height}*tanh({slope}*(b - {self.even(-0.5, 0.5)})) + {self.even(-0.25, 0.25)}"

    def source(self, reaction: str, diet: str) -> fp.Source:
        return fp.Source(
            peak=self.curve(),
            weight=f"{self.even(0.4, 1)} + {self.even(-0.3, 0.3)}*b",
            diet=diet,
            width=None if diet == "point" else self.even(0.05, 0.35),
            reaction=reaction,
            repulsion=None if reaction == "linear" else self.even(0.7, 1.8),
        )


_DIETS = ("point", "normal", "truncated_normal", "beta")


def _diets(draw: _Draw) -> dict[str, Any]:
    count = draw.choice(1, 2, 3)
    return {"sources": {f"s{k}": draw.source("cubic", draw.choice(*_DIETS)) for k in range(count)}}


def _reactions(draw: _Draw) -> dict[str, Any]:
    names = ("linear", "saturating", "bounded_confidence", "x*exp(-(x/d)^2)")
    return {
        "sources": {f"s{k}": draw.source(draw.choice(*names), draw.choice(*_DIETS)) for k in "12"}
    }


def _jumps(draw: _Draw) -> dict[str, Any]:
    steps = (f"{draw.even(-0.4, 0.4)}*sign(b - {draw.even(-0.9, 0.9)})" for _ in range(2))
    kink = f"{draw.even(-0.3, 0.3)}*abs(b - {draw.even(-0.8, 0.8)})"
    return {"drift": f"{' + '.join(steps)} + {kink} - {draw.even(0.6, 1.5)}*b"}


def _with_kappas(draw: _Draw, left: float, right: float) -> dict[str, Any]:
    bump = f"{draw.even(-0.4, 0.4)}*(1 - b^2)*sin({draw.even(1, 5)}*b + {draw.even(0, 3)})"
    drift = f"sigma^2*({left}*(1 - b) - {right}*(1 + b))/2 + {bump}"
    return {"drift": drift, "sigma": draw.even(0.2, 0.7), "tau": 1}


def _pile_up(draw: _Draw) -> dict[str, Any]:
    return _with_kappas(
        draw, *draw.generator.permutation([draw.log(0.01, 1), draw.log(0.01, 9)]) + 1
    )


def _escape(draw: _Draw) -> dict[str, Any]:
    return _with_kappas(
        draw, draw.choice(draw.even(-4, 0.99), draw.even(1, 5)), draw.even(-4, 0.99)
    )


def _small_noise(draw: _Draw) -> dict[str, Any]:
    # The tilt is of the size of the noise squared, so that both wells keep a share.
    wells = f"{draw.even(0.5, 2)}*b*({draw.even(0.1, 0.5)} - b^2) + {draw.even(-2, 2)}*sigma^2"
    shape = draw.choice({"drift": wells}, _diets(draw), _jumps(draw))
    return {**shape, "sigma": draw.log(0.02, 0.05), "lasting": draw.log(0.001, 0.02), "tau": 1}


def _unbounded(draw: _Draw) -> dict[str, Any]:
    drift = f"{draw.even(0.3, 1.5)}*({draw.even(-0.6, 0.6)} - b)/(1 - b^2)"
    return {"drift": drift, "sigma": draw.even(0.15, 0.8)}


def _in_time(draw: _Draw) -> dict[str, Any]:
    begin = draw.even(0.05, 1)
    pulse = f"(t > {begin})*(t < {begin + draw.log(0.02, 1):.5g})"
    push = draw.choice(f"sin({draw.even(0.5, 5)}*t)", pulse, f"min(t, {begin})")
    return {
        "drift": f"{draw.curve()} + {draw.even(-1, 1)}*{push} - b",
        "noise": draw.choice("sigma", "sigma*(1 + 0.5*cos(t))", f"sigma*(1 + {pulse})"),
        "tau": draw.choice(1, "1 + t/2"),
        "lasting": None,
    }


def _feedback(draw: _Draw) -> dict[str, Any]:
    pull = f"{draw.even(-3, 3)}*mean({PARTY}) + {draw.even(-1, 1)}*std({PARTY})"
    return {"drift": f"0.8*tanh({pull} + {draw.even(-0.2, 0.2)}) - b", "lasting": None}


KINDS: dict[str, Callable[[_Draw], dict[str, Any]]] = {
    "diets": _diets,
    "reactions": _reactions,
    "jumps": _jumps,
    "pile-up": _pile_up,
    "escape": _escape,
    "small noise": _small_noise,
    "unbounded drift": _unbounded,
    "formulas in t": _in_time,
    "feedback": _feedback,
}


def _point(draw: _Draw) -> tuple[object, Start]:
    place = draw.choice(draw.even(-0.9, 0.9), draw.even(-0.9, 0.9), 1 - draw.log(1e-3, 0.1))
    return place, point(place)


def _normal(draw: _Draw) -> tuple[object, Start]:
    mean, spread = draw.even(-0.4, 0.4), draw.log(0.01, 0.2)
    cut = stats.truncnorm((-1 - mean) / spread, (1 - mean) / spread, mean, spread)
    return stats.norm(mean, spread), Start(cut.cdf, [mean + k * spread for k in (-2.5, 0, 2.5)])


def _beta(draw: _Draw) -> tuple[object, Start]:
    shape = stats.beta(draw.log(0.8, 8), draw.log(0.8, 8), -1, 2)
    return shape, Start(shape.cdf)


def _box(draw: _Draw) -> tuple[object, Start]:
    low, width = draw.even(-0.9, 0.3), draw.log(0.01, 0.6)
    box = stats.uniform(low, width)
    return box, Start(box.cdf, [low, low + width])


def _survey(draw: _Draw) -> tuple[object, Start]:
    counts = draw.generator.integers(1, 100, draw.choice(3, 5, 7))
    counts[draw.generator.integers(counts.size)] = 0
    cuts, shares = np.linspace(-1, 1, counts.size + 1), np.cumsum([0, *counts]) / counts.sum()
    start = Start(lambda belief: np.interp(belief, cuts, shares), cuts[1:-1].tolist())
    return fp.Survey({PARTY: counts}), start


def _state(draw: _Draw) -> tuple[object, Start]:
    party = fp.Party(drift=f"{draw.even(0.5, 1)}*({draw.even(-0.4, 0.4)} - b)", noise=0.35)
    state = fp.steady_state(fp.Model({PARTY: party}))
    return state, Start(state[PARTY].cdf)


STARTS: dict[str, Callable[[_Draw], tuple[object, Start]]] = {
    "uniform": lambda draw: ("uniform", UNIFORM),
    "point": _point,
    "normal": _normal,
    "beta": _beta,
    "box": _box,
    "survey": _survey,
    "state": _state,
}


def problem(seed: int) -> Problem:
    """The problem with this seed. Any 63 seeds in a row pair every kind with every start."""
    draw = _Draw(seed)
    kind, start_kind = list(KINDS)[seed % len(KINDS)], list(STARTS)[seed % len(STARTS)]
    fields = {"noise": "sigma", "tau": draw.choice(1, draw.log(0.5, 3)), **KINDS[kind](draw)}
    sigma = fields.pop("sigma", draw.log(0.1, 0.6))
    least = fields.pop("lasting", sigma)
    model = fp.Model({PARTY: fp.Party(**fields)}, parameters={"sigma": sigma})
    lasting = None if least is None else model.with_parameters(sigma=least)
    initial, start = STARTS[start_kind](draw)
    last = draw.log(1, 8)
    times = np.array([round(last * draw.log(0.02, 0.5), 4), last])
    return Problem(seed, kind, model, lasting, start_kind, initial, start, times)
