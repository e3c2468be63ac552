"""The discrete rates of a chain, in units of D, each to full relative accuracy."""

import numpy as np

from fpopinion._types import Array, Indices
from fpopinion.density.long_time.chain import Chain
from fpopinion.density.long_time.transfer import count_below

SMALLEST = 1e-290
PRECISION = 1e-13


def eigenvalues(chain: Chain, places: Indices, near: Array | None = None) -> Array:
    """Lower bounds, within `PRECISION`, on the eigenvalues at these places in ascending order.

    One that does not exist comes back as the start of the continuum, and one below `SMALLEST` as
    that. `near` holds guesses.
    """
    # No eigenvalue exceeds that of a single cell between barriers.
    single = chain.slopes**2 / 4 + (np.pi * (places.max() + 2) / (chain.widths + 1e-100)) ** 2
    top = max(min(chain.continuum * (1 - PRECISION), float(single.min())), SMALLEST)
    if near is None:
        trials = np.append(10.0 ** np.arange(-280, -10, 30), 2.0 ** np.arange(-32, 32))
    else:
        trials = np.concatenate([near * (1 - 1e-3), near * (1 + 1e-3)])
    trials = np.unique(np.clip(np.append(trials, [SMALLEST, top]), SMALLEST, top))
    counts, logs = count_below(chain, trials)
    above = np.searchsorted(np.maximum.accumulate(counts), places, side="right")
    sides = np.clip([above - 1, above], 0, trials.size - 1)
    brackets, sizes = trials[sides], logs[sides]
    # Within rounding of one eigenvalue the count can be off by two, so each keeps its own bracket.
    while (wide := np.flatnonzero(brackets[1] > brackets[0] * (1 + PRECISION))).size:
        trials = _next_trials(brackets[0, wide], brackets[1, wide], sizes[1, wide] - sizes[0, wide])
        distinct, order = np.unique(trials, return_inverse=True)
        counts, logs = (each[order].reshape(trials.shape) for each in count_below(chain, distinct))
        for trial, count, log in zip(trials, counts, logs, strict=True):
            inside = (brackets[0, wide] < trial) & (trial < brackets[1, wide])
            moved = (count > places[wide]).astype(np.intp)[inside], wide[inside]
            brackets[moved], sizes[moved] = trial[inside], log[inside]
    return np.asarray(brackets[0])


def _next_trials(low: Array, high: Array, log_ratio: Array) -> Array:
    """In rows: a pair that should enclose the secant's root, and the middle of each bracket."""
    secant = low + (high - low) / (1 + np.exp(np.clip(log_ratio, -40, 40)))
    share = 1 - low / high
    margin = np.maximum(np.minimum(share**2, share / 8), 0.3 * PRECISION)
    trials = [secant * (1 - margin), secant * (1 + margin), np.sqrt(low) * np.sqrt(high)]
    return np.asarray(np.clip(trials, low, high))
