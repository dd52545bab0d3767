"""Parts that share some limits, and the prices at which they nearly keep to them.

At any prices the parts and their bases separate, which gives a bound and the splits that could be
worth having (Dantzig and Wolfe, 1960).
"""

import time
from typing import NamedTuple

import numpy as np

from jaxrel.optimization.knapsack.lagrangian import smoothed_prices
from jaxrel.optimization.knapsack.problem import Knapsack, Priced
from jaxrel.optimization.knapsack.solve import solve_knapsack
from jaxrel.optimization.stocking.search.choices import Uses
from jaxrel.optimization.stocking.search.grids import Grids
from jaxrel.optimization.stocking.search.pricing import PricedPart, SitePrices
from jaxrel.progress import report

FEW_OPTIONS = 4000
"""As many as branch and bound is worth its time for, even with no proof in sight."""

_MOST_ROUNDS = 60
_MOST_REFINEMENTS = 4
_SETTLED = 3e-4  # of the bound
_FEWEST_OPTIONS = 10  # of each part
_CORE, _RUSHED_CORE = 1500, 300  # options of a long list that are searched first


class SiteAttempt(NamedTuple):
    stocks: np.ndarray | None
    """The best so far, with a row for each part."""
    value: float
    bound: float
    crowded: bool
    """Whether far more stocks lie within the gap than could be listed."""


class StockMarket(NamedTuple):
    """The amounts of a stock are its uses, its loss at each base, and the goal's loss."""

    parts: list[PricedPart]
    grids: Grids
    uses: Uses
    limited: np.ndarray
    """The amounts that have limits."""
    limits: np.ndarray
    objective: int
    deadline: float

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def settled(self, prices: np.ndarray, cutoff: float = np.inf) -> tuple[np.ndarray, float]:
        """Prices near the best, or any whose bound passes the cutoff, and that bound.

        It is infinite if the limits seem out of reach.
        """
        best, bound = prices, -np.inf
        for done in range(_MOST_ROUNDS):
            report("Pricing the sites' targets", done)
            if (floor := self.priced(prices, 0.0, False)[0]) > bound:
                best, bound = prices, floor
            if bound >= cutoff:
                break
            knapsack = self.knapsack([x.with_known(x.neighbours()) for x in self.parts])
            if bound > 1e3 * -knapsack.least(-knapsack.values).sum() + 1e-300 and done > 8:
                return best, np.inf
            real = Priced.of(knapsack, prices).floor
            prices, free = smoothed_prices(knapsack, prices)
            hoped = Priced.of(knapsack, prices)
            regrets = np.split(hoped.regrets, knapsack.starts[1:])
            for part, own in zip(self.parts, regrets, strict=True):
                part.forget(own)
            if free and (hoped.floor - real <= _SETTLED * abs(real) or self.is_late):
                return (prices if hoped.floor > real else best), bound
        return best, bound

    def priced(self, prices: np.ndarray, room: float, tight: bool) -> tuple[float, np.ndarray]:
        """The bound at these prices, and each part's term in it.

        A grid is refined while what it leaves out is within `room` of the best that it holds.
        """
        weights = self.weights(prices)
        resources, least = self.uses.each.shape[1], np.zeros(len(self.parts))
        worth = float(prices @ self.limits)
        priced = SitePrices(weights[:resources], weights[resources:-1], weights[-1])
        for i, part in enumerate(self.parts):
            least[i] = part.price(priced, tight)
            # While the prices are still moving, one step is enough.
            for _ in range(_MOST_REFINEMENTS if room else 1):
                if (grid := part.refined(self.grids, room, worth, self.is_late)) is None:
                    break
                part.take(grid)
                least[i] = part.price(priced, tight)
        return float(least.sum() - worth), least

    def attempt(self, prices: np.ndarray, options: int, last: SiteAttempt) -> SiteAttempt:
        """Search a knapsack of the stocks that are best at these prices.

        That proves its pick, if they are all that lie within the gap.
        """
        best, value, bound, _ = last
        if best is None and self.is_late:
            known = [x.with_known() for x in self.parts]
            if (rushed := self._picked(known, prices, _RUSHED_CORE)) is not None:
                return SiteAttempt(*rushed, bound, True)
        width = max(options // len(self.parts), _FEWEST_OPTIONS)
        floor, least = self.priced(prices, value - bound if best is not None else 0.0, True)
        room, crowded, stocks = value - floor, np.inf, []
        for i, part in enumerate(self.parts):
            report("Listing the best splits", i, len(self.parts))
            near, missed = part.near(least[i] + room, width)
            crowded = min(crowded, missed - least[i])
            stocks.append(part.with_known(near) if best is None else np.vstack([best[i], near]))
        overlooked = min(crowded, np.min([x.off_grid for x in self.parts] - least))
        branching, bound = (
            overlooked >= room or sum(map(len, stocks)) <= FEW_OPTIONS,
            max(bound, floor),
        )
        found = None if branching or best is not None else self._picked(stocks, prices, _CORE)
        if found is None:
            knapsack = self.knapsack(stocks)
            seconds = np.inf if branching else 0
            packing = solve_knapsack(knapsack, seconds, 1 + branching, self.deadline)
            if packing.pick is None and best is None and not branching:
                packing = solve_knapsack(knapsack, np.inf, 3, self.deadline)
            if packing.pick is not None:
                found = np.vstack(stocks)[packing.pick], knapsack.values[packing.pick].sum()
            bound = max(bound, min(packing.bound, floor + min(overlooked, room)))
        if found is not None and found[1] < value:
            best, value = found
        return SiteAttempt(best, value, bound, crowded < (value - floor) / 4)

    def weights(self, prices: np.ndarray) -> np.ndarray:
        """The price of each amount, with the objective's."""
        weights = np.zeros(self.uses.each.shape[1] + len(self.grids.fleet.systems) + 1)
        weights[self.limited] = prices
        weights[self.objective] += 1
        return weights

    def amounts(self, stocks: list[np.ndarray]) -> np.ndarray:
        """Those of some stocks of each part."""
        parts = np.repeat([x.grid.part for x in self.parts], [len(x) for x in stocks])
        found = np.vstack([x.outcomes(own) for x, own in zip(self.parts, stocks, strict=True)])
        found[:, -1] = self.grids.goal.losses(self.grids.fleet, parts, found[:, -1])
        return np.column_stack([self.uses.at(parts, np.vstack(stocks).sum(axis=1)), found])

    def knapsack(self, stocks: list[np.ndarray]) -> Knapsack:
        amounts, groups = (
            self.amounts(stocks),
            np.repeat(range(len(stocks)), list(map(len, stocks))),
        )
        return Knapsack(amounts[:, self.objective], amounts[:, self.limited], groups, self.limits)

    def _picked(
        self, stocks: list[np.ndarray], prices: np.ndarray, core: int
    ) -> tuple[np.ndarray, float] | None:
        """A quick pick and its value, with only that many options beside each part's best."""
        knapsack = self.knapsack(stocks)
        priced = Priced.of(knapsack, prices)
        # An option is worth trying if it trades amounts at nearly their prices.
        moved = np.abs(priced.changes) @ prices + 1e-300
        order = np.argsort(priced.regrets / np.sqrt(moved))
        kept = np.union1d(priced.base, order[: len(stocks) + core])
        if (pick := solve_knapsack(knapsack.only(kept), 0, 1).pick) is None:
            return None
        return np.vstack(stocks)[kept[pick]], float(knapsack.values[kept[pick]].sum())
