"""Poisson counts with uncertain means, many at once.

The trapezoid rule takes the same means for them all, so the mixing is one product of matrices.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, wrightomega

from jaxrel.optimization.stocking.demand import counts

SMOOTH = 0.1
"""The least deviation of a rate's logarithm that is worth resolving by a shared rule."""

_LOWEST = -8.0  # standard deviations
_WIDEST = 0.35  # deviation: a small count's chance is no wider than this in the mean's logarithm
_STEP = 0.8  # of the integrand's width, for an error near exp(-2 (pi / step)^2)


def mixed_counts(
    means: np.ndarray, sigma: np.ndarray, doubted: np.ndarray, size: int
) -> np.ndarray:
    """Clipped distributions, where a `doubted` share of each mean is lognormal."""
    found, unsure = np.empty((len(means), size + 2)), sigma > 0
    if not unsure.all():
        found[~unsure] = counts.clipped(means[~unsure], size)
    if unsure.any():
        found[unsure] = _lognormal((means * doubted)[unsure, None], sigma[unsure, None], size)
    if (rows := np.flatnonzero(unsure & (doubted < 1))).size:
        sure = (means * (1 - doubted))[rows]
        added = counts.chances(sure, 0, int(counts.above(sure.max(), 12)))
        sums = np.array([np.convolve(x[:-1], y) for x, y in zip(found[rows], added, strict=True)])
        found[rows, :size], over = sums[:, :size], sums[:, size:]
        found[rows, size] = over.sum(axis=1)
        found[rows, -1] += over @ np.arange(over.shape[1])
    return found


def _lognormal(means: np.ndarray, sigma: np.ndarray, size: int) -> np.ndarray:
    centres = np.log(means) - sigma**2 / 2
    width = _WIDEST / 1.5 ** max(math.ceil(math.log(_WIDEST / sigma.min(), 1.5)), 0)
    lowest = 8 * math.floor(np.min(centres + _LOWEST * sigma) / 8)
    nodes, gaps, chances = _rule(width, min(lowest, -8), 1 << size.bit_length())
    z = (np.log(nodes) - centres) / sigma
    weights = np.exp(-np.minimum(z * z / 2, 200)) * (gaps / nodes / math.sqrt(2 * math.pi)) / sigma
    # By parts, the far tail needs only the nodes that can give the last count.
    last = gaps * chances[:, size - 1]
    near = last > 1e-40
    above = ndtr(-z[:, near])
    excess = means * ndtr(sigma - z[:, near]) - nodes[near] * above
    return np.column_stack([weights @ chances[:, :size], above @ last[near], excess @ last[near]])


@lru_cache(maxsize=32)
def _rule(width: float, lowest: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means x, evenly spaced in log(x) / width + 2 sqrt(x), their gaps, and their counts."""
    ends = np.array([math.exp(lowest), counts.above(size)])
    first, last = np.log(ends) / width + 2 * np.sqrt(ends)
    marks = np.arange(first, last, _STEP)
    roots = wrightomega(width * marks / 2 + math.log(width)) / width
    nodes = roots**2
    return nodes, _STEP * nodes / (1 / width + roots), counts.chances(nodes, 0, size)
