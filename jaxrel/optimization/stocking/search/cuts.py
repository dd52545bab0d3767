"""The search of a short list in which some parts have too many good stocks to list.

One set of prices bounds a list only as well as if its dear parts came in fractions. So those are
picked whole, and the plentiful ones are priced anew for the limits that each pick leaves. The new
prices also bound every other pick, which is one more limit of their knapsack (Benders, 1962).
"""

import numpy as np

from jaxrel.optimization.knapsack.problem import Knapsack
from jaxrel.optimization.knapsack.solve import solve_knapsack
from jaxrel.optimization.stocking.search.market import FEW_OPTIONS, SiteAttempt, StockMarket
from jaxrel.progress import report

_MOST_CUTS = 30
_MOST_LISTED = 1000  # stocks of one part
_WITHIN = 1e-9  # of the value


def with_cuts(market: StockMarket, prices: np.ndarray, last: SiteAttempt) -> SiteAttempt:
    best, value, bound, _ = last
    assert best is not None
    floor, least = market.priced(prices, value - bound, True)
    listed, stocks = np.zeros(len(least), bool), []
    for i, part in enumerate(market.parts):
        near, missed = part.near(limit := least[i] + value - floor, _MOST_LISTED)
        if min(missed, part.off_grid) >= limit:
            listed[i] = True
            stocks.append(np.vstack([best[i], near]))
    if listed.all() or not listed.any():
        return last._replace(bound=max(bound, floor))
    dear, rest = (
        market._replace(parts=[market.parts[i] for i in np.flatnonzero(x)])
        for x in (listed, ~listed)
    )
    whole, amounts = dear.knapsack(stocks), dear.amounts(stocks)
    # A pick's bound by each cut is the sum of its options' terms, and a constant.
    terms, constants = [amounts @ market.weights(prices)], [floor - least[listed].sum()]
    ceiling, bound = value, max(bound, floor)
    for done in range(_MOST_CUTS):
        report("Trying the dear parts' stocks", done)
        limits = np.append(whole.limits, ceiling * (1 - _WITHIN / 2) - np.array(constants))
        knapsack = Knapsack(terms[0], np.column_stack([whole.uses, *terms]), whole.groups, limits)
        found = solve_knapsack(knapsack, np.inf, 2, market.deadline)
        bound = max(bound, min(ceiling, found.bound + constants[0]))
        if found.pick is None or market.is_late or bound >= ceiling * (1 - _WITHIN):
            break
        spent = whole.values[found.pick].sum()
        left = rest._replace(limits=whole.limits - whole.uses[found.pick].sum(axis=0))
        own = left.settled(prices, value - spent)[0]
        floor, least = left.priced(own, 0.0, True)
        terms.append(amounts @ market.weights(own))
        constants.append(least.sum() - own @ market.limits)
        # No more can be proven than this pick's own bound.
        ceiling = min(ceiling, spent + floor)
        if spent + floor < value * (1 - _WITHIN):
            tried = left.attempt(own, FEW_OPTIONS, SiteAttempt(None, np.inf, floor, False))
            if spent + tried.value < value:
                best, value = best.copy(), spent + tried.value
                best[listed], best[~listed] = np.vstack(stocks)[found.pick], tried.stocks
    return SiteAttempt(best, value, bound, True)
