"""Chances and importances from a diagram, a level at a time, in NumPy.

Arrays have the axes (variable or row, point). A chance is a sum of positive products, so it keeps
its digits however small it is. An importance is a difference of two chances that may be almost
equal, so those are carried as pairs of floats, with about 32 digits (Dekker, 1971).
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxrel.numerics.boolean.diagram import FIRST_VARIABLE, Bdd

Pair = tuple[np.ndarray, np.ndarray]

EPSILON = float(np.finfo(float).eps)
_SPLITTER = 2.0**27 + 1


def rounding(bdd: Bdd, epsilon: float = EPSILON) -> float:
    """A bound on the relative error of any chance. One product may hold every variable."""
    return 2 * (bdd.variables + len(bdd.modules) + 1) * epsilon


def chances(bdd: Bdd, true: np.ndarray, false: np.ndarray) -> np.ndarray:
    """For every row, its chances of being true and of being false, along a first axis."""
    found = np.empty((bdd.rows, 2, true.shape[1]))
    found[:FIRST_VARIABLE] = np.array([[0.0, 1.0], [1.0, 0.0]])[..., None]
    found[bdd.variable_rows, 0], found[bdd.variable_rows, 1] = true, false
    for level in bdd.levels:
        test, high, low = (found.take(x[level], 0) for x in (bdd.test, bdd.high, bdd.low))
        high *= test[:, :1]
        low *= test[:, 1:]
        np.add(high, low, out=found[level])
    return found.swapaxes(0, 1)


def importances(bdd: Bdd, true: np.ndarray, false: np.ndarray) -> tuple[np.ndarray, Pair]:
    """The root's two chances; and its derivative in each variable's chance, with the rounding."""
    tails = chances(bdd, true, false)
    gaps, noise = _gaps(bdd, true, false)
    return tails[:, bdd.root], _weights(bdd, tails, gaps, noise + rounding(bdd) * np.abs(gaps))


def sizes_of_terms(bdd: Bdd, true: np.ndarray, false: np.ndarray) -> np.ndarray:
    """For each of those derivatives, the sum of its terms without their signs."""
    tails = chances(bdd, true, false)
    sums = tails[0][bdd.high] + tails[0][bdd.low]
    return _weights(bdd, tails, sums, np.zeros_like(sums))[0]


def _weights(bdd: Bdd, tails: np.ndarray, gaps: np.ndarray, noise: np.ndarray) -> Pair:
    """A row's weight is the root's derivative in its chance. The variables' come with errors."""
    factors = np.concatenate([*tails, gaps])
    weights, errors = np.zeros((2, *gaps.shape))
    weights[bdd.root] = 1
    for targets, firsts, sources, entries, is_gap in _edges(bdd):
        above, factor = weights.take(sources, 0), factors.take(entries, 0)
        weights[targets] = np.add.reduceat(above * factor, firsts)
        error = errors.take(sources, 0) * np.abs(factor)
        error[is_gap] += np.abs(above[is_gap]) * noise.take(sources[is_gap], 0)
        errors[targets] = np.add.reduceat(error, firsts)
    return weights[bdd.variable_rows], errors[bdd.variable_rows]


class _Edges(NamedTuple):
    """All that lead to the rows of one level, grouped by those."""

    targets: np.ndarray
    firsts: np.ndarray
    sources: np.ndarray
    entries: np.ndarray
    """Their factors, among every row's two chances and its gap."""
    is_gap: np.ndarray


@lru_cache(maxsize=4)
def _edges(bdd: Bdd) -> list[_Edges]:
    """From the top level down."""
    targets = np.concatenate([bdd.high, bdd.low, bdd.test])
    entries = np.concatenate([bdd.test, bdd.rows + bdd.test, 2 * bdd.rows + np.arange(bdd.rows)])
    edges = np.flatnonzero(targets >= FIRST_VARIABLE)
    edges = edges[np.argsort(targets[edges], kind="stable")]
    targets, found = targets[edges], []
    ends = np.searchsorted(targets, [FIRST_VARIABLE, *bdd.starts]).tolist()
    for start, end in zip(ends[-2::-1], ends[:0:-1], strict=True):
        if start < end:
            own = edges[start:end]
            firsts = np.flatnonzero(np.diff(targets[start:end], prepend=0))
            is_gap = np.flatnonzero(own >= 2 * bdd.rows)
            found.append(
                _Edges(targets[start + firsts], firsts, own % bdd.rows, entries[own], is_gap)
            )
    return found


def _gaps(bdd: Bdd, true: np.ndarray, false: np.ndarray) -> Pair:
    """For each node, its high child's chance less its low one's, and the error of that."""
    large, small, gaps, noise = np.zeros((4, bdd.rows, true.shape[1]))
    large[1] = 1
    # The smaller tail has the digits.
    rest = exact_sum(np.ones(()), -false)
    large[bdd.variable_rows] = np.where(true <= false, true, rest[0])
    small[bdd.variable_rows] = np.where(true <= false, 0.0, rest[1])
    for level in bdd.levels:
        test, high, low = (
            (large.take(x[level], 0), small.take(x[level], 0))
            for x in (bdd.test, bdd.high, bdd.low)
        )
        gap = _added(high, (-low[0], -low[1]))
        large[level], small[level] = _added(low, _product(test, gap))
        gaps[level], noise[level] = gap[0], high[0] + low[0]
    return gaps, noise * rounding(bdd, 4 * EPSILON**2)


def exact_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """With exactly what its rounding lost."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def _added(a: Pair, b: Pair) -> Pair:
    total, lost = exact_sum(a[0], b[0])
    return exact_sum(total, lost + (a[1] + b[1]))


def _product(a: Pair, b: Pair) -> Pair:
    (a_high, a_low), (b_high, b_low), product = _halves(a[0]), _halves(b[0]), a[0] * b[0]
    lost = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    return product, lost + (a[0] * b[1] + a[1] * b[0])


def _halves(x: np.ndarray) -> Pair:
    spread = _SPLITTER * x
    high = spread - (spread - x)
    return high, x - high
