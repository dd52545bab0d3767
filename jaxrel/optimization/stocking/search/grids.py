"""The shortfalls of a part whose stocks are too many to tabulate, on a grid that can be refined.

An uncertain rate has so long a tail that a further spare always gains something, and a consumable
has thousands of depot stocks. So a grid stops at some total, and may skip depot stocks. What it
leaves out is bounded: no stock beyond it is short of anything, and a skipped depot stock does as
well as the next one up.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri

from jaxrel.numerics.roots import bisect
from jaxrel.optimization.stocking.demand import counts, short_pipelines
from jaxrel.optimization.stocking.demand.flow import PartFlow
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Goal
from jaxrel.optimization.stocking.outcomes import holes_to_count
from jaxrel.optimization.stocking.pipelines import summed_back
from jaxrel.optimization.stocking.search.choices import NEGLIGIBLE, TABULATING, Uses
from jaxrel.optimization.stocking.shelves import part_flows
from jaxrel.progress import report

_CELLS = 2e7  # in the first grids of all the parts
_CELLS_OF_A_PART = 2e5, 2e6
_MOST_CELLS = 6e6  # in a grid that is refined
_FEWEST_LEVELS = 24
_LONG = 2000
_ASSESSING = 0.4  # the time that a plan then takes, as a share of its grids'
_POOLED_TOTAL = 3000
_POOLED_LEVELS = np.array([0, 0.17, 0.33, *np.linspace(0.45, 1, 9)])  # of the depot's share
_POOLED_VARIANCE = 30  # that of a base's count from its rate, over that from chance
_LARGEST_TOTAL = 2_000_000, 200_000  # at one site, and with a depot


class _Layout(NamedTuple):
    """A `StockGrid` before it is tabulated."""

    part: int
    flow: PartFlow
    total: int
    levels: np.ndarray
    sizes: np.ndarray


class StockGrid(NamedTuple):
    part: int
    flow: PartFlow
    total: int
    """The stock up to which the grid reaches."""
    levels: Int[np.ndarray, " level"]
    """The depot's stocks."""
    sizes: Int[np.ndarray, " site"]
    """Each site's largest stock. Past it, the tables repeat their last value."""
    shortfalls: Float[np.ndarray, "level site stock"]
    lacking: Float[np.ndarray, "level site stock"]
    """The shortfalls for availability, if the sites have targets."""
    is_convex: bool
    """Whether the shortfalls are backorders. Others are S-shaped in a base's stock."""
    is_pooled: bool
    """Whether the rate's doubt so outweighs chance that the split hardly matters. A few levels are
    then enough, and only the bound of one pooled stock is of use.
    """

    @property
    def lowest(self) -> Int[np.ndarray, " level"]:
        """The least of the depot's stocks that each level is the bound for."""
        return np.append(self.levels[0], self.levels[:-1] + 1)

    @property
    def slight(self) -> float:
        """The share of the objective for which a longer grid is not worth its time."""
        return 1e-6 if self.total > _LONG else 1e-11

    @property
    def is_lavish(self) -> bool:
        """Whether it reaches so far that only a search with time to spare should go on."""
        return self.total >= _lavish(self.flow)

    def hopeful(self, table: np.ndarray) -> np.ndarray:
        """One of the tables, or a function of it, with 0 for the stocks that it leaves out."""
        return table * (np.arange(table.shape[-1]) <= self.sizes[:, None])


class Grids(NamedTuple):
    """The maker of a problem's grids."""

    fleet: Fleet
    goal: Goal
    for_sites: bool
    demand: np.ndarray

    def first(self, parts: np.ndarray, uses: Uses, most_loss: float) -> Iterator[StockGrid]:
        """Grids that are likely to hold the best stock."""
        flows = dict(part_flows(self.fleet, parts))
        if not flows:
            return
        cells = float(np.clip(_CELLS / len(parts), *_CELLS_OF_A_PART))
        totals = _likely_totals(self.fleet, self.goal, uses, flows, most_loss)
        layouts = [
            self._reaching(part, flow, min(total, _lavish(flow)), cells)
            for (part, flow), total in zip(flows.items(), totals, strict=True)
        ]
        for done, grid in enumerate(self._tabulated(layouts)):
            report(TABULATING, done, len(parts))
            yield grid

    def longer(self, grid: StockGrid) -> StockGrid | None:
        """The grid for twice the total, or None if there is no more to be had."""
        if grid.total >= self._largest(grid.part, grid.flow, 2):
            return None
        cells = max(grid.shortfalls.size, _CELLS_OF_A_PART[0])
        layout = self._reaching(
            grid.part, grid.flow, 2 * grid.total + 2, min(4 * cells, _MOST_CELLS)
        )
        return next(self._tabulated([layout]))

    def finer(
        self, grid: StockGrid, doubtful: np.ndarray, gradual: bool = False
    ) -> StockGrid | None:
        """The grid with more depot stocks below some levels, or None if they would be too many.

        If `gradual`, some more are of use even where the gaps cannot all be filled.
        """
        low, high = grid.lowest[doubtful], grid.levels[doubtful]
        room, skipped = _MOST_CELLS / grid.shortfalls[0].size - len(grid.levels), np.sum(high - low)
        if gradual and skipped > 4 * room > 4 * len(low):
            room = min(2 * room, 6 * len(low))
        elif not 0 < skipped <= 4 * room:
            return None
        step = 1 if skipped <= room / 2 else math.ceil(2 * skipped / room)
        added = [np.arange(b, a - 1, -step) for a, b in zip(low, high, strict=True)]
        levels = np.union1d(grid.levels, np.concatenate(added))
        if len(levels) == len(grid.levels):
            return None
        return next(self._tabulated([_Layout(*grid[:3], levels, grid.sizes)]))

    def _is_convex(self, part: int) -> bool:
        redundant = self.fleet.needed[part] < self.fleet.quantity[part]
        return not (self.goal.for_fill_rate or (self.goal.for_systems and redundant))

    def _is_pooled(self, part: int, flow: PartFlow, total: int) -> bool:
        spread = flow.doubt.sigma * flow.doubt.share
        if total < _POOLED_TOTAL or total * spread**2 < _POOLED_VARIANCE * len(flow.own):
            return False
        return bool(flow.shares.all()) and self._is_convex(part) and not self.for_sites

    def _largest(self, part: int, flow: PartFlow, slack: int = 1) -> int:
        useful = flow.longest.sum() + flow.batch
        # A site's share of a grid's total must be able to grow to the most allowed.
        allowed = self.fleet.most[part] * (slack * len(flow.own) if self.fleet.has_depot else 1)
        return int(min(useful, max(allowed, 1), _LARGEST_TOTAL[self.fleet.has_depot]))

    def _reaching(self, part: int, flow: PartFlow, total: int, cells: float) -> _Layout:
        fewest, most = min(flow.batch - 1, self.fleet.most[part]), self.fleet.most[part]
        total = int(max(min(total, self._largest(part, flow, 2)), fewest, 1))
        if not self.fleet.has_depot:
            return _Layout(part, flow, total, np.zeros(1, int), np.array([total]))
        means = flow.unstocked + flow.shares * (flow.batch - 1) / 2
        shares, highest = means / (means.sum() or 1.0), min(total, most)
        if pooled := self._is_pooled(part, flow, total):
            # The bases hold only what their own pipelines need, and what falls between two levels.
            shares = (flow.own + 0.2 * flow.shares * flow.depot) / flow.unstocked.sum()
        sizes = total * shares + 1.5 * np.sqrt(total * shares * (1 - shares)) + 1
        sizes = np.minimum(sizes, np.minimum(flow.longest, max(most, 1))).astype(int)
        count = max(int(cells / (len(sizes) * sizes.max())), _FEWEST_LEVELS)
        if pooled:
            levels = highest * flow.depot / flow.unstocked.sum() * _POOLED_LEVELS
            levels = np.unique(np.clip(levels, fewest, highest).astype(int))
        elif count > highest - fewest:
            levels = np.arange(fewest, highest + 1)
        else:
            levels = np.round(np.linspace(fewest, highest, count)).astype(int)
        return _Layout(part, flow, total, levels, sizes)

    def _tabulated(self, layouts: list[_Layout]) -> Iterator[StockGrid]:
        """The grids, in any order."""
        fleet, goal = self.fleet, self.goal
        parts, flows, _, levels, sizes = zip(*layouts, strict=True)
        counted = np.array(sizes)
        redundant = fleet.redundant[list(parts)] & (goal.for_systems or self.for_sites)
        for i in np.flatnonzero(redundant).tolist():
            counted[i] += holes_to_count(fleet, parts[i], flows[i].longest)
        mixtures = [0, 1][not self.for_sites :] if goal.for_fill_rate else [0]
        for i, found in short_pipelines.at_sites(flows, levels, counted, mixtures):
            tails = found or flows[i].at_sites(levels[i], counted[i], mixtures)
            yield self._filled(layouts[i], tails, counted[i], redundant[i])

    def _filled(
        self, layout: _Layout, at_sites: list[np.ndarray], counted: np.ndarray, redundant: bool
    ) -> StockGrid:
        fleet, goal, part, sizes = self.fleet, self.goal, layout.part, layout.sizes
        lacking = np.empty((len(layout.levels), len(sizes), sizes.max() + 2))
        same = goal.for_systems or not (goal.for_fill_rate or redundant)
        shortfalls = lacking if same else np.empty(lacking.shape)
        for site, (tails, size) in enumerate(zip(at_sites, sizes.tolist(), strict=True)):
            if goal.for_fill_rate:
                found = self.demand[part, site] * tails[-1]
            elif not (same and redundant):
                found = summed_back(tails[0, :, 1:])
            if redundant:
                at_least = tails[0, :, : counted[site] + 1]
                down = fleet.places(part)[site].systems_down(at_least, size + 1)
                _put(lacking[:, site], down, size)
            elif goal.for_fill_rate and self.for_sites:
                _put(lacking[:, site], summed_back(tails[0, :, 1:]), size)
            if not (same and redundant):
                _put(shortfalls[:, site], found, size)
        available = goal.for_systems or self.for_sites
        lacking, convex = lacking if available else shortfalls, self._is_convex(part)
        return StockGrid(*layout, shortfalls, lacking, convex, self._is_pooled(*layout[:3]))


def deadline_after(start: float, deadline: float) -> float:
    """The deadline for a search whose grids were begun at `start`. It leaves time to assess."""
    return deadline - _ASSESSING * (time.monotonic() - start)


def _put(table: np.ndarray, values: np.ndarray, size: int) -> None:
    table[:, :size], table[:, size:] = values[:, :size], values[:, size, None]


def _lavish(flow: PartFlow) -> int:
    return int(40 * flow.unstocked.sum()) + flow.batch + 500


def _likely_totals(
    fleet: Fleet, goal: Goal, uses: Uses, flows: dict[int, PartFlow], most_loss: float
) -> list[int]:
    """A generous guess at each part's best total, by marginal analysis of lognormal pipelines."""
    parts, demand = np.array(list(flows)), fleet.demand.sum(axis=1)
    means = np.array([x.unstocked.sum() for x in flows.values()]) + 1e-9
    sigma = np.array([x.doubt.sigma * x.doubt.share for x in flows.values()])
    chance = np.log1p(1 / (means + 2))
    spread, costs = np.sqrt(sigma**2 + chance), uses.each[parts, goal.main_column] + 1e-300
    # What a backorder adds to the loss.
    worth = np.full(len(parts), 1 / fleet.systems.sum() if goal.for_systems else 1.0)
    if goal.for_fill_rate:
        worth = demand[parts] / (demand.sum() or 1.0) / (means + 1) + 1e-300
    budget = goal.budgets.get(goal.main, np.inf) * len(parts) / len(fleet.parts)

    def deviations(log_price: float) -> np.ndarray:
        logs = log_price + np.log(costs) - np.log(worth)
        return -ndtri(np.exp(logs.clip(math.log(NEGLIGIBLE / 1e3), math.log(0.5))))

    def is_lavish(log_price: float) -> bool:
        z = deviations(log_price)
        stocks = np.exp(spread * (z - spread / 2))
        short = means * (ndtr(spread - z) - stocks * ndtr(-z))
        rich = costs @ (means * stocks) > budget
        return bool(rich or (worth @ short < most_loss < np.inf))

    z = deviations(bisect(is_lavish, -100.0, 60.0, 14, on_host=True)[1])
    # A grid must also reach as far past the best stock as a shortage is long.
    reach = means * np.exp(sigma * (z + 0.7 - sigma / 2))
    reach += (z + 1) * np.sqrt(reach) + 2 + len(fleet.systems) * fleet.has_depot
    ample = [counts.above(x.unstocked * x.doubt.factor(4), 7).sum() for x in flows.values()]
    owned = np.minimum(1.3 * fleet.least[parts] + 2, ample)
    return np.minimum(np.maximum(reach + fleet.batch[parts], owned), 1e9).astype(int).tolist()
