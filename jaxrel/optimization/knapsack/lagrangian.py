"""Lagrange multipliers of a knapsack's linear relaxation, which are its resources' prices.

Any prices give a true bound, so an inexact solution here can cost time but not correctness.
"""

import numpy as np

from jaxrel.numerics.roots import bisect
from jaxrel.optimization.knapsack.problem import Knapsack, Priced, is_proven_infeasible

_LOG_RANGE = 300.0
_HALVINGS = 36
_WIDEST = 1e6  # ratio of values that one linear programme is trusted with


def best_prices(knapsack: Knapsack) -> np.ndarray | None:
    """The prices, or None if not even fractions of options fit.

    Each group's least value must be 0.
    """
    count = len(knapsack.limits)
    if knapsack.fits(knapsack.cheapest(knapsack.values)):
        return np.zeros(count)
    prices = _along(knapsack, np.ones(count))
    if count == 1 or prices is None:
        return prices
    floor, largest = Priced.of(knapsack, prices).floor, knapsack.values.max()
    scale = floor if floor > 0 else largest or 1.0
    for _ in range(6):
        kept = knapsack.values <= _WIDEST * scale
        solved = _linear_programme(knapsack.only(kept), scale)
        if solved is None and kept.all():
            return None
        if solved is None:
            scale *= _WIDEST
            continue
        value, found = solved
        if (new_floor := Priced.of(knapsack, found).floor) > floor:
            prices, floor = found, new_floor
        if 1e-3 * scale < value < 1e3 * scale:
            break
        scale = max(value, scale / _WIDEST)
    return prices


def _along(knapsack: Knapsack, weights: np.ndarray) -> np.ndarray | None:
    """The best multiple of `weights`, by bisection."""
    values, starts, groups = knapsack.values, knapsack.starts, knapsack.groups
    uses, limit = knapsack.uses @ weights, knapsack.limits @ weights
    if np.minimum.reduceat(uses, starts).sum() > limit:
        return None

    def overspends(log_multiples: np.ndarray) -> np.ndarray:
        priced = values[:, None] + np.exp(log_multiples) * uses[:, None]
        cheapest = priced <= np.minimum.reduceat(priced, starts)[groups]
        used = np.minimum.reduceat(np.where(cheapest, uses[:, None], np.inf), starts).sum(axis=0)
        return used > limit

    # A short list is tried at many prices at once, as NumPy's overhead is most of its time.
    bits = 4 if len(values) < 256 else 1
    _, enough = bisect(
        overspends, -_LOG_RANGE, _LOG_RANGE, _HALVINGS // bits, on_host=True, ways=2**bits
    )
    return np.exp(enough) * weights


def _linear_programme(knapsack: Knapsack, scale: float) -> tuple[float, np.ndarray] | None:
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    values, uses, groups, limits = knapsack
    one_each = csr_array((np.ones(len(values)), (groups, np.arange(len(values)))))
    found = linprog(values / scale, uses.T, limits, one_each, np.ones(one_each.shape[0]))
    if is_proven_infeasible(found):
        return None
    if not found.success:
        return scale, np.zeros(len(limits))
    return found.fun * scale, np.maximum(-found.ineqlin.marginals, 0) * scale
