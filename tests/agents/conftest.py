import numpy as np
import pytest

import fpopinion as fp


@pytest.fixture(scope="session")
def drifting():
    """Build a model of one party, `all`, from its net reaction."""

    def build(drift, noise=0.3, **more):
        return fp.Model(parties={"all": fp.Party(drift=drift, noise=noise, **more)})

    return build


@pytest.fixture(scope="session")
def own_agents():
    """Agents as a user would write them, with nothing of the package. Rows are populations."""

    def run(reaction, noise, start, shape, time, dt, seed=0):
        generator = np.random.default_rng(seed)
        b = np.full(shape, float(start))
        for _ in range(round(time / dt)):
            kicks = noise * dt**0.5 * generator.standard_normal(shape)
            b = np.clip(b + (1 - b * b) * (reaction(b) * dt + kicks), -1, 1)
        return b

    return run
