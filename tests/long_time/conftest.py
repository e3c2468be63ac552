import numpy as np
import pytest

import fpopinion as fp
from fpopinion.model.dynamics import Dynamics
from validation.elements import Elements


@pytest.fixture
def drifting():
    """A model of one party, `p`, from its reaction v(b)."""

    def build(drift, noise, **more):
        return fp.Model({"p": fp.Party(drift=drift, noise=noise, **more)})

    return build


@pytest.fixture
def in_y(drifting):
    """The same from its drift in y = artanh b, where the classic diffusions are solved exactly."""

    def build(drift, noise):
        return drifting(
            f"({drift.replace('y', '(0.5*log((1 + b)/(1 - b)))')}) - {noise}^2*b", noise
        )

    return build


@pytest.fixture
def backward():
    """Spectral elements between two barriers in y, and the backward operator on inner nodes."""

    def build(model, party, low, high, pieces=14):
        dynamics = Dynamics(model, party)
        breaks = np.arctanh(dynamics.belief_breaks())
        even = np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), pieces))
        elements = Elements(np.union1d(even, breaks[(breaks > low) & (breaks < high)]), 14)
        diffusion = (dynamics.noise() / dynamics.tau()) ** 2 / 2
        drift = dynamics.reaction(elements.beliefs) / dynamics.tau()
        drift += 2 * diffusion * np.tanh(elements.y)
        units = np.eye(elements.mass.size)
        matrix = np.array([elements.apply(unit, -drift, diffusion) for unit in units]).T
        return elements, matrix[1:-1, 1:-1]

    return build
