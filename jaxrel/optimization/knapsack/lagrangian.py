"""Lagrange multipliers of a knapsack's linear relaxation, which are its resources' prices.

Any prices give a true bound, so an inexact solution here can cost time but not correctness.
"""

import numpy as np

from jaxrel.numerics.roots import bisect
from jaxrel.optimization.knapsack.problem import Knapsack, Priced, is_proven_infeasible

_LOG_RANGE = 300.0
_HALVINGS = 36
_WIDEST = 1e6  # ratio of values that one linear programme is trusted with
_TRUSTED = 4.0  # factor by which smoothed prices may move
_HEAT = 0.02  # of a group's usual regret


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


def smoothed_prices(knapsack: Knapsack, start: np.ndarray) -> tuple[np.ndarray, bool]:
    """Nearly the best prices within some factor of `start`, and whether none had to stop rising.

    Each group's least priced value is made smooth, so a quasi-Newton method does in a few passes
    over the options what would take a linear programme long.
    """
    from scipy.optimize import minimize

    values, _, groups, limits = knapsack
    starts, priced = knapsack.starts, Priced.of(knapsack, start)
    others = np.where(priced.regrets > 0, priced.regrets, np.inf)
    usual = np.add.reduceat(np.minimum(others, 4 * knapsack.least(others)[groups]), starts)
    heat = _HEAT * np.where(usual < np.inf, usual, 0) / np.bincount(groups) + 1e-300
    scale = abs(values[priced.base].sum()) + start @ np.abs(limits) + 1e-300
    units = np.maximum(start, 1e-4 * scale / np.maximum(np.abs(limits), scale / _WIDEST**20))

    def minus_floor(multiples: np.ndarray) -> tuple[float, np.ndarray]:
        regrets = priced.regrets + priced.changes @ (multiples * units - start)
        least = np.minimum.reduceat(regrets, starts)
        shares = np.exp(-np.minimum(regrets - least[groups], 50 * heat[groups]) / heat[groups])
        sums = np.add.reduceat(shares, starts)
        floor = np.sum(least - heat * np.log(sums)) + priced.excess @ (multiples * units - start)
        excess = priced.excess + (shares / sums[groups]) @ priced.changes
        return -floor / scale, -excess * units / scale

    first = start / units
    ranges = [
        (x / _TRUSTED if x * unit * abs(limit) > 1e-3 * scale else 0, _TRUSTED)
        for x, unit, limit in zip(first, units, limits, strict=True)
    ]
    options = {"maxiter": 60, "ftol": 1e-10, "gtol": 1e-7}
    found = minimize(
        minus_floor, first, jac=True, method="L-BFGS-B", bounds=ranges, options=options
    )
    return found.x * units, bool(np.all(found.x < _TRUSTED * (1 - 1e-6)))
