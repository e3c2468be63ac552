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
    while True:
        # Rounding can make the counts waver within a few floats of an eigenvalue.
        above = np.searchsorted(np.maximum.accumulate(counts), places, side="right")
        low, high = np.maximum(above - 1, 0), np.minimum(above, trials.size - 1)
        wide = trials[high] > trials[low] * (1 + PRECISION)
        if not wide.any():
            return trials[low]
        low, high = low[wide], high[wide]
        fresh = _next_trials(trials[low], trials[high], logs[high] - logs[low])
        order = np.argsort(np.append(trials, fresh))
        more_counts, more_logs = count_below(chain, fresh)
        trials = np.append(trials, fresh)[order]
        counts, logs = np.append(counts, more_counts)[order], np.append(logs, more_logs)[order]


def _next_trials(low: Array, high: Array, log_ratio: Array) -> Array:
    """The middle of each bracket, and a pair that should enclose the secant's root."""
    secant = low + (high - low) / (1 + np.exp(np.clip(log_ratio, -40, 40)))
    share = 1 - low / high
    margin = np.maximum(np.minimum(share**2, share / 8), 0.3 * PRECISION)
    trials = np.stack([np.sqrt(low) * np.sqrt(high), secant * (1 - margin), secant * (1 + margin)])
    return np.unique(trials[(trials > low) & (trials < high)])
