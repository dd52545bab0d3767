"""The best split of each total on a grid between the depot and the bases, with a bound on it."""

from typing import NamedTuple

import numpy as np

from jaxrel.optimization.stocking.choices import NEGLIGIBLE, Choices, Uses, best_spread, merged
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.grids import StockGrid
from jaxrel.optimization.stocking.pipelines import summed_back


class BestSplits(NamedTuple):
    grid: StockGrid
    thorough: bool
    """Whether every spread over the bases was compared, as a shortfall that is not convex needs."""
    real: Choices
    bounds: Choices
    """The same totals, each with a bound on its shortfall, and then any that stands for more."""

    @staticmethod
    def of(fleet: Fleet, uses: Uses, grid: StockGrid, thorough: bool) -> "BestSplits":
        part, least, most = grid.part, fleet.least[grid.part], fleet.most[grid.part]
        found, bounds = _spread(grid, thorough), _bounds(grid, thorough)
        last = max(grid.total, min(least, grid.levels[-1] + found.shape[1] - 1))
        best, level = _least_by_total(found, grid.levels, last)
        lowest = _least_by_total(bounds, grid.lowest, last)[0]
        lowest[grid.total + 1 :] = 0
        matters = best > NEGLIGIBLE * min(best[grid.levels[0]], 1) + 1e-25
        end = max(min(np.count_nonzero(matters), grid.total, most), least)
        totals = np.arange(least, end + 1)
        known = np.minimum(totals, last)
        spares, depot = totals[:, None], grid.levels[level[known]]
        real = Choices([part], spares, depot, best[known], uses.at(part, totals))
        lowest = np.where(matters, np.minimum(lowest, best), best)[known]
        lowest[(totals > last) & matters[known]] = 0
        if end < most and matters[known[-1]]:
            totals, lowest = np.append(totals, end + 1), np.append(lowest, 0.0)
        hoped = Choices([part], totals[:, None], 0 * totals, lowest, uses.at(part, totals))
        return BestSplits(grid, thorough, real, hoped)

    def at_bases(self, choice: int) -> np.ndarray:
        """The stocks of the sites other than the depot."""
        grid, depot = self.grid, self.real.depot[choice]
        table = grid.shortfalls[np.searchsorted(grid.levels, depot)][None]
        total = self.real.spares[choice, 0] - depot
        useful = min(total, grid.sizes.sum())
        if self.thorough:
            spares = best_spread(table, np.array([useful]))[0]
        else:
            taken = _order(table)[0, :useful] // (table.shape[-1] - 1)
            spares = np.bincount(taken, minlength=len(grid.sizes))
        return spares + shared_out(total - useful, grid.sizes)

    def doubtful(self, choice: int) -> np.ndarray:
        """Whether each level's bound is below the best that was found for a total."""
        bounds = _bounds(self.grid, self.thorough)
        rest = self.real.spares[choice, 0] - self.grid.lowest
        own = bounds[np.arange(len(rest)), rest.clip(0, bounds.shape[1] - 1)]
        return (rest >= 0) & (own < self.real.shortfalls[choice] * (1 - 1e-10))


def shared_out(spares: int, sizes: np.ndarray) -> np.ndarray:
    """Spares in proportion to the sizes."""
    return np.diff(np.append(0, np.cumsum(sizes)) * int(spares) // sizes.sum())


def work_of_every_spread(grid: StockGrid) -> float:
    return len(grid.levels) * grid.shortfalls[0].size ** 2 / 2 * (len(grid.sizes) > 1)


def _spread(grid: StockGrid, thorough: bool) -> np.ndarray:
    """The shortfall at each level with each total at the bases."""
    table = grid.shortfalls
    if len(grid.sizes) == 1:
        return table[:, 0]
    if thorough:
        return merged(table)[-1][:, : grid.sizes.sum() + 1]
    savings = -np.diff(table).reshape(len(table), -1)
    found = _left(np.take_along_axis(savings, _order(table), axis=1), table)
    return found[:, : grid.sizes.sum() + 1]


def _bounds(grid: StockGrid, thorough: bool) -> np.ndarray:
    table = grid.hopeful(grid.shortfalls)
    if len(grid.sizes) == 1:
        return table[:, 0]
    if thorough:
        return merged(table)[-1]
    # A line to the first stock that is left out keeps the table convex.
    left = grid.sizes[:, None] + 1 - np.arange(table.shape[-1])
    slopes = np.where(left > 0, table / np.maximum(left, 1), np.inf)
    past = np.arange(table.shape[-1]) >= slopes.argmin(axis=-1)[..., None]
    table = np.where(past, slopes.min(axis=-1, keepdims=True) * np.maximum(left, 0), table)
    # No spread saves more than the largest savings, in whatever order they come.
    savings = _savings(table).reshape(len(table), -1)
    return _left(np.sort(savings, axis=1)[:, ::-1], table)


def _savings(table: np.ndarray) -> np.ndarray:
    """What each spare saves, with those before the bend of an S-shaped table evened out."""
    savings, count = -np.diff(table), np.arange(1, table.shape[-1])
    means = np.cumsum(savings, axis=-1) / count
    before = count <= means.argmax(axis=-1)[..., None] + 1
    return np.where(before, means.max(axis=-1, keepdims=True), savings)


def _order(table: np.ndarray) -> np.ndarray:
    """The order in which marginal analysis takes each level's spares."""
    gains = np.minimum.accumulate(_savings(table), axis=-1)
    return np.argsort(-gains.reshape(len(table), -1), axis=1, kind="stable")


def _left(savings: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The shortfall after each number of these savings, as a sum of positive terms."""
    return summed_back(np.column_stack([savings, table[..., -1].sum(axis=1)]))


def _least_by_total(table: np.ndarray, depot: np.ndarray, last: int) -> tuple[np.ndarray, ...]:
    """The least shortfall of each total up to the last, and the level that gives it."""
    best, level = np.full(last + 1, np.inf), np.zeros(last + 1, int)
    for row, (stock, own) in enumerate(zip(depot.tolist(), table, strict=True)):
        own = own[: last + 1 - stock]
        if stock + len(own) <= last:
            own = np.append(own, np.full(last + 1 - stock - len(own), own[-1]))
        better = own <= best[stock:]
        np.copyto(best[stock:], own, where=better)
        np.copyto(level[stock:], row, where=better)
    return best, level
