"""Finding the maximum of the likelihood, among points where the model may not even exist."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np

from fpopinion._errors import InputError
from fpopinion._types import Array
from fpopinion.studies.fitting.edge import surface_near
from fpopinion.studies.fitting.likelihood import STEP, Likelihood, Surface, Trial, placed

# Gains in deviance at which a descent stops. A gain g moves an estimate by √g standard errors.
ROUGH, FINE = 1e-3, 1e-8
_ITERATIONS = 150
_POINTS_PER_START = 6
_BATCHES = 10  # spare ones, for bounds within which the model seldom exists

by_deviance = attrgetter("deviance")


def local_optima(
    likelihood: Likelihood, restarts: int, seed: int, report: Callable[[float], None]
) -> list[Trial]:
    """Descend from the scenario's own values and from seeded starts. The best comes first."""
    own = likelihood.at(likelihood.box.point(likelihood.model.parameters))
    starts = [own] if own else []
    if likelihood.box.names and (restarts or not own):
        starts += _starts(likelihood, max(restarts, 1), np.random.default_rng(seed))
    if not starts:
        kind = type(likelihood.failure or InputError())
        raise kind(
            f"None of the {likelihood.solves:,} points tried within the bounds can be fitted. At "
            f"the last: {likelihood.failure} Change the bounds or the scenario's other parameters."
        )
    optima = []
    for done, start in enumerate(starts):
        report(done / len(starts))
        optima.append(descend(likelihood, start, ROUGH)[0])
    return sorted(optima, key=by_deviance)


def _starts(likelihood: Likelihood, count: int, generator: np.random.Generator) -> list[Trial]:
    """Take the best point of each of `count` Latin hypercubes, so that starts stay varied."""
    axes = len(likelihood.box.names)
    size = _POINTS_PER_START * axes
    starts: list[Trial] = []
    for _ in range(_BATCHES + 2 * count):
        strata = generator.permuted(np.tile(np.arange(size), (axes, 1)), axis=1)
        points = (strata + generator.random((axes, size))).T / size
        if trials := [trial for point in points if (trial := likelihood.at(point))]:
            starts.append(min(trials, key=by_deviance))
        if len(starts) == count:
            break
    return starts


def polish(likelihood: Likelihood, trial: Trial) -> tuple[Trial, bool]:
    """Finish a descent, and carry a parameter whose effect fades out all the way to its bound."""
    trial, converged = descend(likelihood, trial, FINE)
    for index in range(len(trial.point)):
        ends = (likelihood.at(placed(trial.point, index, face)) for face in (0.0, 1.0))
        no_worse = [end for end in ends if end and end.deviance <= trial.deviance + 10 * FINE]
        if len(no_worse) == 1 and no_worse[0].point[index] != trial.point[index]:
            trial, converged = descend(likelihood, no_worse[0], FINE, hold=index)
    return trial, converged


def descend(
    likelihood: Likelihood, trial: Trial, enough: float, hold: int | None = None
) -> tuple[Trial, bool]:
    """Run Levenberg–Marquardt within the cube. Return the end, and whether it converged.

    SciPy's optimisers know the cube's faces, but not the walls inside it beyond which the model
    does not exist. Here a parameter that is pushed against either is held while the others move.
    """
    damping, walled = 1e-6, False
    for _ in range(_ITERATIONS):
        surface = surface_near(likelihood, trial, hold)
        here = surface.enter(trial)
        jacobian = _movable_jacobian(surface, here, hold, walled)
        left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
        pull = left.T @ trial.residuals
        if (pull[singular > 1e-7 * singular.max(initial=0)] ** 2).sum() < enough:
            return trial, True
        while True:
            step = -(pull * singular / (singular**2 + damping * singular[0] ** 2)) @ right
            if np.abs(step).max() < 1e-10:
                return trial, True
            point = np.clip(here.point + step * jacobian.any(axis=0), 0.0, 1.0)
            better, met_wall = _advance(surface, here, point)
            if better is not here or (met_wall and not walled):
                break
            damping = max(8 * damping, 1e-6)
        gain = trial.deviance - better.deviance
        hoped = trial.deviance - ((trial.residuals + jacobian @ (point - here.point)) ** 2).sum()
        if max(gain, hoped) < enough / 100 and not met_wall:
            return surface.leave(better), True
        damping = max(
            damping * (0.1 if gain > 0.6 * hoped else 1 if gain > hoped / 4 else 4), 1e-13
        )
        trial, walled = surface.leave(better), walled or met_wall
    return trial, False


def _advance(surface: Surface, trial: Trial, point: Array) -> tuple[Trial, bool]:
    """Go to `point` if it is better, or close in on a wall before it while that pays.

    Returns:
        The best trial met, and whether it lies against a wall.
    """
    reached = surface.at(point)
    if reached:
        return min(trial, reached, key=by_deviance), False
    while np.abs(point - trial.point).max() > STEP / 2:
        middle = (trial.point + point) / 2
        reached = surface.at(middle)
        if reached is None:
            point = middle
        elif reached.deviance < trial.deviance:
            trial = reached
        else:
            return trial, False
    return trial, True


def _movable_jacobian(surface: Surface, trial: Trial, hold: int | None, walled: bool) -> Array:
    """Differentiate the residuals, with zero columns for parameters that cannot move downhill."""
    jacobian = np.zeros((len(trial.residuals), len(trial.point)))
    for index in (axis for axis in range(len(trial.point)) if axis != hold):
        for step in (STEP, -STEP):
            if near := surface.moved(trial, index, step):
                column = (near.residuals - trial.residuals) / step
                uphill = step * (column @ trial.residuals) > 0
                # Going the other way needs room there. Spend a solve on that only near a wall.
                blocked = uphill and (
                    step < 0
                    or trial.point[index] == 0
                    or (walled and not surface.moved(trial, index, -step))
                )
                jacobian[:, index] = 0.0 if blocked else column
                break
    return jacobian
