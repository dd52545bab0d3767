"""One part's stocks at the depot and the bases, valued at prices for resources and losses."""

from functools import cache
from typing import NamedTuple

import numpy as np

from jaxrel.numerics.roots import bisect
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Goal, product_losses
from jaxrel.optimization.stocking.search.choices import Uses
from jaxrel.optimization.stocking.search.grids import Grids, StockGrid
from jaxrel.optimization.stocking.search.secants import between_levels
from jaxrel.optimization.stocking.search.splits import shared_out

_KEPT = 24  # stocks, from one set of prices to the next
_NEAR_LEVELS = 4
_MOST_CELLS = 1_000_000
_STOCKS_TRIED = 500  # of a base, in the search for a price
_SLIGHT = 1e-13  # a loss


class SitePrices(NamedTuple):
    resources: np.ndarray
    sites: np.ndarray
    goal: float


class PricedPart:
    """A stock is a row: the depot's, then each base's.

    The value that it is given adds up over the sites, and is at most the true one: the fleet's loss
    is replaced by a tangent, and a limit on the total by a change in the price of a spare.
    """

    def __init__(self, fleet: Fleet, goal: Goal, uses: Uses, grid: StockGrid, slope: float) -> None:
        """`slope` is that of the goal's loss in a shortfall, if that is constant."""
        i = grid.part
        self._systems, self._for_systems = fleet.systems, goal.for_systems
        self._factors = fleet.quantity[i] if fleet.needed[i] == fleet.quantity[i] else 1
        self._slope = slope
        self._each, self._free = uses.each[i], uses.free[i]
        self._least, self._most = int(fleet.least[i]), int(fleet.most[i])
        self._known = np.zeros((0, len(fleet.systems) + 1), int)
        self._touching = 0.0
        self._is_convex = grid.is_convex and fleet.needed[i] == fleet.quantity[i]
        self._costless = not self._each[goal.limited].any()
        self.keep_within(goal.limits)
        self.take(grid)

    def keep_within(self, limits: np.ndarray) -> None:
        """Leave out the stocks that alone use more than this of a resource."""
        paid = self._each > 0
        most = self._free[paid] + limits[paid] * (1 + 1e-9) / self._each[paid]
        self._most = max(int(most.min(initial=self._most)), self._least)

    def take(self, grid: StockGrid) -> None:
        self.grid, self._lowest = grid, grid.lowest
        self._losses = product_losses(grid.lacking, self._factors, self._systems[:, None])
        self._stocks = np.arange(grid.lacking.shape[-1])
        self._outside = np.where(self._stocks > grid.sizes[:, None], np.inf, 0.0)
        self._levels, self._bases = np.arange(len(grid.levels))[:, None], np.arange(len(grid.sizes))
        self._steps = _unit_steps(len(grid.sizes)) * (1 + grid.sizes.max() // 50)
        self._largest = np.append(grid.levels[-1], grid.sizes)[None]
        self._ample = self.outcomes(self._largest).max() < _SLIGHT
        # Where ample stock costs nothing more, no other can be better.
        had = self._most if self._costless else self._least
        self._decided = self._ample and self._largest.sum() <= had

    def outcomes(self, stocks: np.ndarray) -> np.ndarray:
        """The loss at each base, then the goal's shortfall. Off the grid they are upper bounds."""
        grid = self.grid
        level = np.searchsorted(grid.levels, stocks[:, :1], "right") - 1
        cells = level, self._bases, np.minimum(stocks[:, 1:], grid.sizes)
        whole = grid.shortfalls[cells].sum(axis=1, keepdims=True)
        return np.concatenate([self._losses[cells], whole], axis=1)

    def price(self, prices: SitePrices, tight: bool) -> float:
        """A bound on the value of every stock, with more care for skipped ones if `tight`."""
        slope, offset = self._slope, 0.0
        if self._for_systems:
            empty = min(self._touching / (self._factors * self._systems.sum()), 0.9)
            slope = 1 / (self._systems.sum() * (1 - empty))
            offset = -self._factors * (np.log1p(-empty) + empty / (1 - empty))
        losses = prices.sites[:, None] * self._losses
        if prices.goal:
            losses += prices.goal * slope * self.grid.shortfalls
        spare = self._spare = float(prices.resources @ self._each)
        self._offset = prices.goal * offset - prices.resources @ (self._each * self._free)
        total = self._at(losses, spare)
        if not self._least <= total <= self._most:
            limit = self._least if total < self._least else self._most
            self._at(losses, self._price_for(losses, spare, total < self._least))
            self._offset += (spare - self._spare) * limit
        grid = self.grid
        self._by_level: np.ndarray = self._by_level + self._offset
        level = self._by_level.argmin()
        self._touching = float(grid.shortfalls[level, self._bases, self._picks[level]].sum())

        # Each of these pairs of depot stocks and the bases' values stands for a level's stocks.
        depot, at_bases = self._lowest[None], self._at_bases[None]
        skips = depot[0] < grid.levels
        if tight and self._is_convex and skips.any():
            depot, at_bases = between_levels(grid.levels, self._values, self._sound)
        depot = self._offset + self._spare * depot
        self._skipped = np.where(skips, np.min(depot + at_bases.sum(axis=-1), axis=0), np.inf)
        more = np.where(grid.sizes < self._most, self._spare * (grid.sizes + 1), np.inf)
        hoped = np.minimum(at_bases, more)
        self._beyond = float(np.min(depot + hoped.sum(axis=-1) + (more - hoped).min(axis=-1)))
        if grid.levels[-1] < self._most:
            self._beyond = min(self._beyond, self._offset + self._spare * (grid.levels[-1] + 1))
        return min(self._by_level.min(), self.off_grid)

    @property
    def _sound(self) -> np.ndarray:
        """Where a base has positions left. Elsewhere its loss is capped, and so not convex."""
        return self.grid.lacking < 0.999 * self._factors * self._systems[:, None]

    @property
    def off_grid(self) -> float:
        """A bound on the value of the stocks that the grid leaves out."""
        return np.inf if self._decided else min(self._skipped.min(), self._beyond)

    def refined(self, grids: Grids, room: float, worth: float, late: bool) -> StockGrid | None:
        """A better grid, if what this one leaves out is within `room` of its best.

        `worth` is the size of the objective.
        """
        if self._decided or (late and self.grid.is_lavish):
            return None
        best, room = self._by_level.min(), 0 if late else room
        if self._ample and not room:
            return None
        if self._beyond < min(best, self._skipped.min()) + room - self.grid.slight * worth:
            return grids.longer(self.grid)
        if room and np.any(doubtful := self._skipped < best + room):
            return grids.finer(self.grid, doubtful, self._is_convex)
        return None

    def neighbours(self) -> np.ndarray:
        """The best stocks at the best few levels, and those a step from the very best."""
        best, steps = self._best(_NEAR_LEVELS), self._steps
        return self._allowed(np.concatenate([best, np.maximum(best[0] + steps, 0)]))

    def with_known(self, *stocks: np.ndarray) -> np.ndarray:
        every = np.concatenate([self._known, *stocks])
        rows = every.view(f"V{every.strides[0]}")[:, 0]
        self._known = every[np.unique(rows, return_index=True)[1]]
        return self._known

    def forget(self, regrets: np.ndarray) -> None:
        self._known = self._known[np.argsort(regrets)[:_KEPT]]

    def near(self, limit: float, width: int) -> tuple[np.ndarray, float]:
        """At most that many of the best stocks under a value, and a bound on the grid's others."""
        if self._decided:
            return self._allowed(self._largest.copy()), np.inf
        grid, overlooked = self.grid, np.inf
        width = min(width, max(_MOST_CELLS // len(self._stocks), 1))
        level, values = np.arange(len(grid.levels)), self._by_level
        stocks = grid.levels[:, None]
        for base in range(len(grid.sizes)):
            if len(values) > width:
                order = np.argpartition(values, width)
                overlooked, order = min(overlooked, values[order[width]]), order[:width]
                level, values, stocks = level[order], values[order], stocks[order]
            further = (values - self._at_bases[level, base])[:, None] + self._values[level, base]
            totals = stocks.sum(axis=1)[:, None] + self._stocks
            further[totals > self._most] = np.inf
            if base == len(grid.sizes) - 1:
                further[totals < self._least] = np.inf
            row, stock = np.nonzero(further < limit)
            level, values = level[row], further[row, stock]
            stocks = np.column_stack([stocks[row], stock])
        if len(values) > width:
            order = np.argpartition(values, width)
            overlooked, stocks = min(overlooked, values[order[width]]), stocks[order[:width]]
        return stocks, float(overlooked)

    def _at(self, losses: np.ndarray, spare: float) -> int:
        """The best total at this price of a spare."""
        self._spare = spare
        self._values = losses + (spare * self._stocks + self._outside)
        self._picks = self._values.argmin(axis=-1)
        self._at_bases = self._values[self._levels, self._bases, self._picks]
        self._by_level = spare * self.grid.levels + self._at_bases.sum(axis=1)
        self._by_level[self.grid.levels > self._most] = np.inf
        level = self._by_level.argmin()
        return int(self.grid.levels[level] + self._picks[level].sum())

    def _price_for(self, losses: np.ndarray, spare: float, more: bool) -> float:
        """A price of a spare at which the best total is at its limit. Any would give a bound."""
        stride = 1 + len(self._stocks) // _STOCKS_TRIED
        stocks, losses = self._stocks[::stride], losses[..., ::stride] + self._outside[:, ::stride]
        levels = self.grid.levels[self.grid.levels <= self._most]

        def total(price: float) -> int:
            values = losses[: len(levels)] + price * stocks
            level = np.argmin(price * levels + values.min(axis=-1).sum(axis=1))
            return int(levels[level] + stocks[values[level].argmin(axis=-1)].sum())

        if more:
            low = bisect(lambda x: total(spare * 2**x) >= self._least, -48.0, 0.0, 13, on_host=True)
            return spare * 2 ** low[0] if low[0] > -48 else 0.0
        top = float(losses[:, :, 0].max())
        high = bisect(
            lambda x: total(spare + top * 2**x) > self._most, -64.0, 0.0, 13, on_host=True
        )
        return spare + top * 2 ** high[1]

    def _best(self, count: int) -> np.ndarray:
        levels = np.argsort(self._by_level)[: min(count, np.count_nonzero(self._by_level < np.inf))]
        return np.column_stack([self.grid.levels[levels], self._picks[levels]])

    def _allowed(self, stocks: np.ndarray) -> np.ndarray:
        """The stocks, with those outside the limits on the total brought inside."""
        totals = stocks.sum(axis=1)
        if self._least <= totals.min() and totals.max() <= self._most:
            return stocks
        for row in np.flatnonzero(totals < self._least):
            stocks[row, 1:] += shared_out(self._least - totals[row], self.grid.sizes)
        for row in np.flatnonzero(totals > self._most):
            stocks[row, 1:] = shared_out(self._most - stocks[row, 0], stocks[row, 1:])
        return stocks


@cache
def _unit_steps(bases: int) -> np.ndarray:
    """One spare more or less, at each base and at them all."""
    steps = np.vstack([np.eye(bases + 1, dtype=int)[1:], np.arange(bases + 1) > 0])
    return np.vstack([steps, -steps])
