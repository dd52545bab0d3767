"""The search for a stock that gives each base its own availability.

A part's best split now depends on the price of each base's loss. At any prices the bases separate,
which gives a bound and the splits that could be worth having (Dantzig and Wolfe, 1960). Those are
the options of a knapsack with a limit for each base. It proves its pick if they are all that lie
within the gap.
"""

import time

import numpy as np

from jaxrel.optimization.allocation.requirements import Candidate
from jaxrel.optimization.knapsack.lagrangian import smoothed_prices
from jaxrel.optimization.knapsack.problem import Knapsack, Priced
from jaxrel.optimization.knapsack.solve import solve_knapsack
from jaxrel.optimization.stocking.choices import Uses
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Goal
from jaxrel.optimization.stocking.grids import Grids
from jaxrel.optimization.stocking.outcomes import Holding
from jaxrel.optimization.stocking.pricing import PricedPart, SitePrices
from jaxrel.progress import report

_MOST_ROUNDS = 60
_MOST_REFINEMENTS = 4
_SETTLED = 3e-4  # of the bound
_OPTIONS = 4000, 40_000, 200_000  # of all the parts, in each attempt at a proof
_FEWEST_OPTIONS = 10
_TIE = 1e-9


class SiteSearch:
    def __init__(
        self, fleet: Fleet, goal: Goal, uses: Uses, site_losses: np.ndarray, deadline: float
    ) -> None:
        self._fleet, self._goal, self._uses, self._deadline = fleet, goal, uses, deadline
        self._grids = Grids(fleet, goal, True, fleet.demand)
        # The amounts of a stock are its uses, its loss at each base, and the goal's loss.
        limits = np.concatenate([goal.limits, site_losses, [goal.most_loss]])
        self._limited = np.flatnonzero(limits < np.inf)
        self._limits, self._amounts = limits[self._limited], len(limits)
        self._objective = goal.main_column if goal.target is not None else len(limits) - 1
        tightest = site_losses.min() * (1 if goal.for_systems else fleet.systems.sum())
        likely = np.inf if goal.target is None else min(goal.most_loss, tightest)
        grids = self._grids.first(np.arange(len(fleet.parts)), uses, likely)
        slope = float(goal.losses(fleet, np.zeros(1, int), np.ones(1))[0])
        self._parts = [PricedPart(fleet, goal, uses, x, slope) for x in grids]
        self._parts.sort(key=lambda x: x.grid.part)

    def best(self) -> tuple[Candidate, Holding] | None:
        if (settled := self._settled()) is None:
            return None
        prices, bound = settled
        best, value = None, np.inf
        for options in _OPTIONS:
            width = max(options // len(self._parts), _FEWEST_OPTIONS)
            floor, least = self._priced(prices, value - bound if best is not None else 0.0, True)
            room, crowded, stocks = value - floor, np.inf, []
            for i, part in enumerate(self._parts):
                report("Listing the best splits", i, len(self._parts))
                near, missed = part.near(least[i] + room, width)
                crowded = min(crowded, missed - least[i])
                stocks.append(part.with_known(near) if best is None else np.vstack([best[i], near]))
            overlooked = min(crowded, np.min([x.off_grid for x in self._parts] - least))
            knapsack, _ = self._knapsack(stocks)
            # Branch and bound is worth its time for a proof, or where the options are few.
            branching = overlooked >= room or len(knapsack.values) <= _OPTIONS[0]
            found = solve_knapsack(
                knapsack, np.inf if branching else 0, 1 + branching, self._deadline
            )
            if found.pick is None and best is None and not branching:
                found = solve_knapsack(knapsack, np.inf, 3, self._deadline)
            if found.pick is not None and knapsack.values[found.pick].sum() < value:
                best, value = np.vstack(stocks)[found.pick], knapsack.values[found.pick].sum()
            bound = max(bound, floor, min(found.bound, floor + min(overlooked, room)))
            hopeless = self._is_late or crowded < (value - floor) / 4
            if best is not None and (hopeless or bound >= value * (1 - _TIE)):
                break
            if self._goal.target is not None:
                columns = np.arange(len(self._goal.resources))
                for part in self._parts:
                    part.keep_within(np.where(columns == self._objective, value, np.inf))
        if best is None:
            return None
        amounts = self._knapsack(list(best[:, None]))[1].sum(axis=0)
        used, proven = amounts[: len(self._goal.resources)], bool(bound >= value * (1 - _TIE))
        plan = Candidate(best.sum(axis=1), float(amounts[-1]), used, float(bound), proven)
        return plan, Holding(best[:, 0], best[:, 1:])

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline

    def _settled(self) -> tuple[np.ndarray, float] | None:
        """Prices near the best, and their bound. None if the limits cannot be met."""
        prices = self._first_prices()
        best, bound = prices, -np.inf
        for done in range(_MOST_ROUNDS):
            report("Pricing the sites' targets", done)
            if (floor := self._priced(prices, 0.0, False)[0]) > bound:
                best, bound = prices, floor
            knapsack, _ = self._knapsack([x.with_known(x.neighbours()) for x in self._parts])
            if bound > 1e3 * -knapsack.least(-knapsack.values).sum() + 1e-300 and done > 8:
                return None
            real = Priced.of(knapsack, prices).floor
            prices, free = smoothed_prices(knapsack, prices)
            hoped = Priced.of(knapsack, prices)
            for part, regrets in zip(
                self._parts, np.split(hoped.regrets, knapsack.starts[1:]), strict=True
            ):
                part.forget(regrets)
            if free and (hoped.floor - real <= _SETTLED * abs(real) or self._is_late):
                return (prices if hoped.floor > real else best), bound
        return best, bound

    def _first_prices(self) -> np.ndarray:
        """Prices at which each limit is worth a part of a likely objective."""
        totals = np.array([x.grid.total for x in self._parts])
        if self._goal.target is None:
            sites = self._limits[self._limited >= len(self._goal.resources)]
            value = sites.min() * (1 if self._goal.for_systems else self._fleet.systems.sum())
        else:
            value = totals @ self._uses.each[:, self._objective] / 10 or 1.0
        return value / len(self._limits) / np.where(self._limits > 0, self._limits, 1e-9)

    def _priced(self, prices: np.ndarray, room: float, tight: bool) -> tuple[float, np.ndarray]:
        """The bound at these prices, and each part's term in it.

        A grid is refined while what it leaves out is within `room` of the best that it holds.
        """
        weights = np.zeros(self._amounts)
        weights[self._limited] = prices
        weights[self._objective] += 1
        resources, least = len(self._goal.resources), np.zeros(len(self._parts))
        worth = float(prices @ self._limits)
        priced = SitePrices(weights[:resources], weights[resources:-1], weights[-1])
        for i, part in enumerate(self._parts):
            least[i] = part.price(priced, tight)
            # While the prices are still moving, one step is enough.
            for _ in range(_MOST_REFINEMENTS if room else 1):
                if (grid := part.refined(self._grids, room, worth, self._is_late)) is None:
                    break
                part.take(grid)
                least[i] = part.price(priced, tight)
        return float(least.sum() - worth), least

    def _knapsack(self, stocks: list[np.ndarray]) -> tuple[Knapsack, np.ndarray]:
        """The knapsack of some stocks of each part, and their amounts."""
        parts = np.repeat(np.arange(len(stocks)), [len(x) for x in stocks])
        found = np.vstack([x.outcomes(own) for x, own in zip(self._parts, stocks, strict=True)])
        found[:, -1] = self._goal.losses(self._fleet, parts, found[:, -1])
        amounts = np.column_stack([self._uses.at(parts, np.vstack(stocks).sum(axis=1)), found])
        values, uses = amounts[:, self._objective], amounts[:, self._limited]
        return Knapsack(values, uses, parts, self._limits), amounts
