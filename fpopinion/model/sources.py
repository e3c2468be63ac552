"""One source's reaction map, v = E[R(p - b; d)] over its diet."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fpopinion._errors import ConvergenceError, InputError
from fpopinion._types import Array, Indices
from fpopinion.model.diets import BOUNDED_DIETS, WIDEST_BETA, diet_form, diet_moments
from fpopinion.model.expression import BELIEF, DISSONANCE, REPULSION, Inputs, Node, Program, apply
from fpopinion.model.places import Place, PlacedError, dotted, error_at
from fpopinion.model.quadrature import average
from fpopinion.model.switches import Search, Switch, search_along, switches_of

REACTIONS = {
    "cubic": "x*(1 - (x/d)^2)",
    "linear": "x",
    "saturating": "x*(1 - (x/d)^2)/(1 + abs(x/d)*(x/d)^2)",
    "bounded_confidence": "where(abs(x) < d, x, 0)",
}
FIELDS = ("weight", "peak", "width", "repulsion")
_BLOCK = 256  # diets in one quadrature: its arrays then stay in the processor's cache
_NARROW_DIET = 0.02


class CompiledSource:
    """A source's formulas, as nodes. `named` is its reaction's name, if it has one."""

    def __init__(self, place: Place, diet: str, named: str | None, nodes: dict[str, Node]) -> None:
        self.place, self.diet, self.named, self.nodes = place, diet, named, nodes
        self.closed_form = named in ("cubic", "linear")
        self._reaction = Program([nodes["reaction"]])

    def mean_reaction(self, inputs: Inputs, peak: Any, width: Any, repulsion: Any) -> Any:
        """Return v at the beliefs in `inputs`."""
        if self.closed_form:
            mean, variance, third = diet_moments(self.diet, peak, width)
            gap = mean - inputs[BELIEF]
            if self.named == "linear":
                return gap
            return gap - (gap * (gap * gap + 3.0 * variance) + third) / (repulsion * repulsion)
        inputs = {**inputs, REPULSION: repulsion}
        if self.diet == "point":
            return self._reaction({**inputs, DISSONANCE: peak - inputs[BELIEF]})[0]
        used = list({BELIEF, REPULSION, *self._reaction.inputs} - {DISSONANCE})
        shape = np.broadcast_shapes(peak.shape, width.shape, *(inputs[n].shape for n in used))
        peak, width = (np.broadcast_to(each, shape).ravel() for each in (peak, width))
        flat = {n: np.broadcast_to(inputs[n], shape).ravel() for n in used if inputs[n].ndim}
        result = np.empty(peak.size)
        for first in range(0, peak.size, _BLOCK):
            block = slice(first, first + _BLOCK)
            part = {node: flat[node][block] if node in flat else inputs[node] for node in used}
            result[block] = self._by_quadrature(part, peak[block], width[block])
        return result.reshape(shape)

    @cached_property
    def _searches(self) -> list[Search]:
        searches = (search_along(switch, DISSONANCE) for switch in self._reaction_switches)
        return [search for search in searches if search]

    @cached_property
    def _reaction_switches(self) -> list[Switch]:
        reaction = self.nodes["reaction"]
        if self.named == "saturating":  # its denominator needs no search
            return [Switch("break", DISSONANCE)]
        switches = [] if self.closed_form else list(switches_of([reaction]))
        if reaction.opaque and REPULSION in reaction.inputs:  # where it most likely switches
            switches += [Switch("break", apply(sign, DISSONANCE, REPULSION)) for sign in "+-"]
        return list(dict.fromkeys(switches))

    def _by_quadrature(self, inputs: Inputs, peak: Array, width: Array) -> Array:
        form = diet_form(self.diet, peak, width)
        centre = form.anchor - inputs[BELIEF]
        opaque = self.nodes["reaction"].opaque

        def reaction(rows: Indices, offset: Array) -> Array:
            chosen = {node: v[rows, None] if v.ndim else v for node, v in inputs.items()}
            values: Array = self._reaction({**chosen, DISSONANCE: centre[rows, None] + offset})[0]
            return values

        # A power of two, so that the next call can reuse the search.
        farthest = (np.abs(centre) + 37 * width).max() if self.diet == "normal" else 2.0
        reach = math.ldexp(1, math.frexp(min(farthest, 1e300))[1])
        try:
            places = [search.find(inputs, -reach, reach, 0.1) for search in self._searches]
            self._refuse_poles(inputs, places)
            splits = np.hstack([np.empty((peak.size, 0)), *(p - centre[:, None] for p in places)])
            result = average(form, reaction, splits, opaque=opaque, unbounded=self.diet == "normal")
        except ConvergenceError as error:
            raise ConvergenceError(f"{dotted((*self.place, 'reaction'))}: {error}") from None
        except PlacedError:
            raise
        except InputError as error:
            raise error_at((*self.place, "reaction"), str(error)) from None
        return result

    def _refuse_poles(self, inputs: Inputs, places: list[Array]) -> None:
        for search, roots in zip(self._searches, places, strict=True):
            if search.role != "singular":
                continue
            at = {node: value[..., None] for node, value in inputs.items()} | {DISSONANCE: roots}
            poles = np.isinf(self._reaction(at)[0])
            if self.diet in BOUNDED_DIETS:
                poles = poles & (np.abs(roots + at[BELIEF]) <= 1)
            if poles.any():
                root = np.broadcast_to(roots, poles.shape)[poles][0]
                raise InputError(
                    f"the reaction has a pole at x = {root:.6g}, but it must be a finite number "
                    "there. Keep denominators and the arguments of log away from 0."
                )

    def switches(self) -> Iterator[tuple[str, Switch]]:
        """Yield each switch of this source in belief or time, with the key that it comes from."""
        for key in FIELDS:
            yield from ((key, switch) for switch in switches_of([self.nodes[key]]))
        yield "weight", Switch("guard", self.nodes["weight"])
        yield "width", Switch("guard", self.nodes["width"], (0.0, WIDEST_BETA))
        yield "repulsion", Switch("guard", self.nodes["repulsion"])
        peak, width = self.nodes["peak"], self.nodes["width"]
        narrow = apply("<", width, _NARROW_DIET)
        if self.diet == "beta":
            yield "peak", Switch("break", peak, (-1.0, 1.0))
        if self.diet in BOUNDED_DIETS:  # a narrow diet's mean turns sharply as it meets an end
            for end in (-1.0, 1.0):
                tail = apply("+", peak, apply("*", 8 * end, width))
                yield from (("peak", Switch("break", at, (end,), narrow)) for at in (peak, tail))
        for switch in self._reaction_switches:
            yield from (("reaction", each) for each in self._seen_through_diet(switch, narrow))

    def _seen_through_diet(self, switch: Switch, narrow: Node) -> Iterator[Switch]:
        """Turn a switch in the dissonance into those that it causes in v."""
        peak, width = self.nodes["peak"], self.nodes["width"]

        def at(position: Node | float) -> Switch:
            dissonance = apply("-", position, BELIEF)
            return switch.replaced({DISSONANCE: dissonance, REPULSION: self.nodes["repulsion"]})

        if self.diet == "point" or DISSONANCE not in switch.node.inputs:
            yield at(peak)
            return
        if self.diet in BOUNDED_DIETS:
            peak = apply("min", apply("max", peak, -1), 1)
            if switch.role in ("break", "singular", "edge"):
                yield from (at(-1.0), at(1.0))
        if switch.role != "hump":  # a narrow diet only blurs the switch
            for widths in (-8, 0, 8):
                blurred = at(apply("+", peak, apply("*", widths, width)))
                role = "landmark" if switch.role == "landmark" else "break"
                yield blurred._replace(role=role, gate=narrow)
