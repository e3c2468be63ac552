"""Exact solutions of f'' + k f' = z f along a chain, where z is minus a rate over D.

A cell carries (f, f') across by a 2 × 2 matrix. For z > 0 its entries are sums of positive terms,
and z enters them as a factor, never beside a larger number. So a z of 1e-200 keeps its digits,
which it would lose on the diagonal of a generator.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fpopinion._types import Array
from fpopinion.density.long_time.chain import Chain

Numbers: TypeAlias = NDArray[Any]  # real or complex
Matrix: TypeAlias = tuple[Numbers, Numbers, Numbers, Numbers]  # by rows
_BLOCK = 60_000  # cells × values of z at a time
_LARGE = 1e140  # products of two such entries fit a float, and leave 450 decades below them


def exponents(half: Numbers, product: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """u = √(half² + product), and u - half and u + half without cancellation."""
    square = half**2 + product
    root = np.sqrt(square if np.iscomplexobj(square) else np.maximum(square, 0.0))
    large = root + np.abs(half)
    small = product / np.where(large == 0, 1.0, large)
    return root, np.where(half > 0, small, large), np.where(half > 0, large, small)


def cell_matrices(widths: Array, slopes: Array, z: Numbers) -> tuple[Matrix, Numbers, Numbers]:
    """Each cell's matrix over e^growth; that growth; and the zeros of f that a cell must hold."""
    half, product = 0.5 * slopes * widths, z * widths**2
    root, minus, plus = exponents(half, product)
    sine, fall = _mean_decay(2 * root), np.exp(-2 * root)
    first, last = fall + plus * sine, fall + minus * sine
    zeros = np.zeros(root.shape)
    if not np.iscomplexobj(z) and (waves := half**2 + product < 0).any():
        half = np.broadcast_to(half, waves.shape)[waves]
        angle = np.sqrt(-(half**2 + product[waves]))
        sine[waves] = wave = np.sin(angle) / angle
        first[waves], last[waves] = np.cos(angle) + half * wave, np.cos(angle) - half * wave
        minus[waves], zeros[waves] = -half, np.floor(angle / np.pi)
    return (first, widths * sine, z * widths * sine, last), minus, zeros


def entry(tail: float | None, z: Numbers) -> tuple[Numbers, Numbers]:
    """f and f' at the left edge, for the solution that a barrier or an open end allows."""
    if tail is None:
        return np.zeros_like(z), np.ones_like(z)
    return np.ones_like(z), exponents(np.asarray(0.5 * tail), z)[2]


def count_below(chain: Chain, rates: Array) -> tuple[Array, Array]:
    """How many eigenvalues lie below each rate (in units of D), by Sturm's count of zeros.

    Returns:
        The counts, and the log of the size of a function that changes sign at each eigenvalue.
    """
    blocks = np.array_split(rates, min(rates.size, 1 + rates.size * chain.widths.size // _BLOCK))
    counts, logs = np.concatenate([_count(chain, -block) for block in blocks], axis=1)
    return counts, logs


def _count(chain: Chain, z: Array) -> Array:
    matrix, _, zeros = cell_matrices(chain.widths[:, None], chain.slopes[:, None], z)
    (left, left_slope), (right, right_slope) = (entry(tail, z) for tail in chain.tails)
    none = np.zeros_like(z)
    rows = [np.stack([*matrix, zeros, np.zeros_like(zeros)])]
    # An open end acts as one more cell, whose outer edge is a barrier.
    if chain.tails[0] is not None:
        rows.insert(0, np.stack([none, left, none, left_slope, none, none])[:, None])
    if chain.tails[1] is not None:
        rows.append(np.stack([right_slope, right, none, none, none, none])[:, None])
    links = np.concatenate(rows, axis=1)
    # In this unit of slope, the entries of a product over wells and hills span the fewest decades.
    unit = np.sqrt(-z)
    links[1] *= unit
    links[2] /= unit
    while (size := links.shape[1]) > 1:
        joined = _join(links[:, 0 : size - 1 : 2], links[:, 1::2])
        links = np.concatenate([joined, links[:, -1:]], axis=1) if size % 2 else joined
    return np.stack([links[4, 0], links[5, 0] + np.log(np.abs(links[1, 0]) + 1e-300)])


def _join(left: Array, right: Array) -> Array:
    """Join neighbours. Each is four matrix entries, a count of zeros and the log of a scale."""
    joined = np.empty_like(left)
    joined[:2] = right[0] * left[:2] + right[1] * left[2:4]
    joined[2:4] = right[2] * left[:2] + right[3] * left[2:4]
    joined[4:] = left[4:] + right[4:]
    # Joining adds one zero or none, and the sign of f at the far edge tells which.
    joined[4] += (joined[1] < 0) != (np.minimum(joined[4], 1e15).astype(np.int64) & 1)
    scale = np.maximum(np.abs(joined[:4]).max(axis=0), 1e-300)
    root = np.sqrt(scale) / _LARGE**0.5  # its square could leave the range of floating point
    joined[:4] /= root
    joined[:4] /= root
    joined[5] += np.log(scale)
    return joined


def sweep(chain: Chain, rate: float) -> tuple[Array, Array]:
    """Follow f from the left for as long as it stays positive.

    Returns:
        f'/f at each edge, NaN beyond that; and each cell's rise in log(f × steady density).
    """
    z = np.array([-rate])
    matrix, growth, zeros = cell_matrices(chain.widths, chain.slopes, z)
    value, slope = (float(part[0]) for part in entry(chain.tails[0], z))
    ratios, gains = [slope if value else np.inf], []
    for a, b, c, d, crosses in zip(*(part.tolist() for part in (*matrix, zeros)), strict=True):
        gain = a * value + b * slope
        if gain <= 0 or crosses:
            break
        value, slope = 1.0, (c * value + d * slope) / gain
        ratios.append(slope)
        gains.append(gain)
    missing = np.full(chain.widths.size - len(gains), np.nan)
    rises = np.append(np.log(gains), missing) + (growth + chain.slopes * chain.widths)
    return np.append(ratios, missing), rises


def sojourn(chain: Chain, z: Numbers) -> Numbers:
    """D times the Laplace transform, at D z, of the share who have not yet met a barrier."""
    (left, left_mass), (right, right_mass) = (_approach(c, z) for c in (chain, chain.mirrored))
    return np.asarray((left_mass + right_mass) / (left + right))


def _approach(chain: Chain, z: Numbers) -> tuple[Numbers, Numbers]:
    """f'/f at the start, and the integral up to it of f × steady density, over its value there."""
    value, slope = entry(chain.tails[0], z)
    mass = np.zeros_like(z)
    if chain.tails[0] is not None:
        mass = 1 / exponents(np.asarray(0.5 * chain.tails[0]), z)[1]
    for a, b, c, d, swept, kept in _rows(chain, z):
        inverse = 1 / (a * value + b * slope)
        mass = (kept * mass + b * value + swept * slope) * inverse
        slope = (c * value + d * slope) * inverse
        value = np.ones(())
    return slope, mass


def _rows(chain: Chain, z: Numbers) -> Iterator[tuple[Numbers, ...]]:
    """For each cell before the start: its matrix, the mass that f' adds, and the mass kept."""
    step = 1 + _BLOCK // z.size
    for first in range(0, chain.start, step):
        cells = slice(first, min(first + step, chain.start))
        widths, slopes = chain.widths[cells, None], chain.slopes[cells, None]
        half, product = 0.5 * slopes * widths, z * widths**2
        root, minus, plus = exponents(half, product)
        sine, fall, kept = _mean_decay(2 * root), np.exp(-2 * root), np.exp(-plus)
        # This is the second divided difference of exp at 0, -plus and -2 root.
        tiny = np.abs(root) + np.abs(half) < 2e-4
        series = 0.5 - (plus + 2 * root) / 6 + (plus**2 + 2 * root * plus + 4 * root**2) / 24
        flip = minus.real < 0
        lag = np.where(flip, fall, kept) * _mean_decay(np.where(flip, -minus, minus))
        swept = _mean_decay(plus) - lag
        swept = widths**2 * np.where(tiny, series, swept / np.where(tiny, 1.0, 2 * root))
        matrix = fall + plus * sine, widths * sine, z * widths * sine, fall + minus * sine
        yield from zip(*matrix, swept, kept, strict=True)


def _mean_decay(x: Numbers) -> Numbers:
    """(1 - e^-x)/x."""
    nonzero = np.where(np.abs(x) < 1e-100, 1e-100, x)
    return np.asarray(-np.expm1(-nonzero) / nonzero)
