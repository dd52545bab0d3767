"""The search for a stock that gives each base its own availability.

A part's best split now depends on the price of each base's loss. The splits that are nearly best
at the right prices are the options of a knapsack, with a limit for each base.
"""

import time

import numpy as np

from jaxrel.optimization.allocation.requirements import Candidate
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Goal
from jaxrel.optimization.stocking.outcomes import Holding
from jaxrel.optimization.stocking.search.choices import Uses
from jaxrel.optimization.stocking.search.cuts import with_cuts
from jaxrel.optimization.stocking.search.grids import Grids, deadline_after
from jaxrel.optimization.stocking.search.market import FEW_OPTIONS, SiteAttempt, StockMarket
from jaxrel.optimization.stocking.search.pricing import PricedPart

_OPTIONS = FEW_OPTIONS, 40_000, 200_000  # of all the parts, in each attempt at a proof
_SHORT, _LONG = 40, 300  # parts
_SAMPLED = 10  # parts, for each that is in a sample
_TIE = 1e-9


class SiteSearch:
    def __init__(
        self, fleet: Fleet, goal: Goal, uses: Uses, site_losses: np.ndarray, deadline: float
    ) -> None:
        start, self._goal = time.monotonic(), goal
        limits = np.concatenate([goal.limits, site_losses, [goal.most_loss]])
        limited = np.flatnonzero(limits < np.inf)
        objective = goal.main_column if goal.target is not None else len(limits) - 1
        tightest = site_losses.min() * (1 if goal.for_systems else fleet.systems.sum())
        likely = np.inf if goal.target is None else min(goal.most_loss, tightest)
        grids = Grids(fleet, goal, True, fleet.demand)
        slope = float(goal.losses(fleet, np.zeros(1, int), np.ones(1))[0])
        first = grids.first(np.arange(len(fleet.parts)), uses, likely)
        parts = [PricedPart(fleet, goal, uses, x, slope) for x in first]
        parts.sort(key=lambda x: x.grid.part)
        limits, deadline = limits[limited], deadline_after(start, deadline)
        self._market = StockMarket(parts, grids, uses, limited, limits, objective, deadline)

        # At first, each limit is worth a part of a likely objective.
        costs = np.array([x.grid.total for x in parts]) * uses.each[:, goal.main_column]
        worth = tightest if goal.target is None else costs.sum() / 10 or 1.0
        self._first_prices = worth / len(limits) / np.where(limits > 0, limits, 1e-9)
        if len(parts) >= _LONG:
            # A sample of a long list, with its share of the limits, comes near at little cost.
            sample = [parts[i] for i in np.argsort(costs)[_SAMPLED // 2 :: _SAMPLED]]
            market = self._market._replace(parts=sample, limits=limits * len(sample) / len(parts))
            prices, bound = market.settled(self._first_prices)
            self._first_prices = prices if bound < np.inf else self._first_prices

    def best(self) -> tuple[Candidate, Holding] | None:
        market, goal = self._market, self._goal
        prices, bound = market.settled(self._first_prices)
        if bound == np.inf:
            return None
        found = SiteAttempt(None, np.inf, bound, False)
        for options in _OPTIONS:
            found = market.attempt(prices, options, found)
            if found.stocks is None:
                continue
            if goal.target is not None:
                columns = np.arange(len(goal.resources))
                for part in market.parts:
                    part.keep_within(np.where(columns == market.objective, found.value, np.inf))
            if market.is_late or found.crowded or _is_proven(found):
                break
        if found.stocks is None:
            return None
        if len(market.parts) <= _SHORT and not (market.is_late or _is_proven(found)):
            found = with_cuts(market, prices, found)
        best = found.stocks
        assert best is not None
        amounts = market.amounts(list(best[:, None])).sum(axis=0)
        loss, used = float(amounts[-1]), amounts[: len(goal.resources)]
        plan = Candidate(best.sum(axis=1), loss, used, float(found.bound), _is_proven(found))
        return plan, Holding(best[:, 0], best[:, 1:])


def _is_proven(found: SiteAttempt) -> bool:
    return bool(found.bound >= found.value * (1 - _TIE))
