"""Standard normal numbers, in bulk."""

import math
from collections.abc import Sequence

import numpy as np

from fpopinion._types import Array


def stream(seed: int, key: Sequence[int]) -> np.random.Generator:
    """A generator that is independent of those with another seed or key."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def normals(generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Box and Muller's exact transform: (r cos θ, r sin θ) for r² = -2 log U and θ uniform.

    NumPy's own normals branch on each number, and would take two thirds of a step's time. This
    has no branch, and it goes through tan(θ/2), which NumPy vectorises unlike sin and cos.
    """
    size = math.prod(shape)
    if size < 2048:  # too few to repay a dozen calls
        return generator.standard_normal(shape)
    pairs = generator.random((2, (size + 1) // 2))
    radius, tangent = pairs
    np.log(np.subtract(1, radius, out=radius), out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    tangent *= np.pi
    np.tan(tangent, out=tangent)
    common = tangent * tangent
    common += 1
    np.divide(radius, common, out=common)
    common *= 2  # r (1 + cos θ)
    np.subtract(common, radius, out=radius)  # r cos θ
    tangent *= common  # r sin θ
    return pairs.reshape(-1)[:size].reshape(shape)


def joined_normals(generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """The normals of one step that follows the same Wiener paths as two steps of half its size."""
    return (normals(generator, shape) + normals(generator, shape)) / math.sqrt(2)
