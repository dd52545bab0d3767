"""The best split of each total on a grid between the depot and the bases, with a bound on it."""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.pipelines import summed_back
from jaxrel.optimization.stocking.search.choices import (
    NEGLIGIBLE,
    Choices,
    Uses,
    best_spread,
    merged,
)
from jaxrel.optimization.stocking.search.grids import StockGrid

_QUADRATURE = 1e-7  # the relative error of a table, at most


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
        found = _spread(grid, thorough)
        last = max(grid.total, min(least, grid.levels[-1] + found.shape[1] - 1))
        by_level = _by_total(found, grid.levels, last)
        level = len(by_level) - 1 - by_level[::-1].argmin(axis=0)
        best, lowest = by_level.min(axis=0), np.zeros(last + 1)
        if not grid.is_pooled:
            own = _by_total(_bounds(grid, thorough), grid.lowest, grid.total)
            lowest[: grid.total + 1] = own.min(axis=0)
        skips = len(grid.levels) <= grid.levels[-1] - grid.levels[0]
        if grid.is_pooled or (grid.is_convex and skips):
            lowest = np.maximum(lowest, grid.flow.pooled(last) * (1 - _QUADRATURE))
        matters = best > NEGLIGIBLE * min(best[grid.levels[0]], 1) + 1e-25
        end = max(min(int(np.count_nonzero(matters)), grid.total, most), least)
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

    def without_first(self, count: int) -> "BestSplits":
        count = min(count, len(self.real.depot) - 1)
        real, bounds = (Choices(x.members, *(y[count:] for y in x[1:])) for x in self[2:])
        return self._replace(real=real, bounds=bounds)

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
    savings = (table[..., :-1] - table[..., 1:]).reshape(len(table), -1)
    if grid.is_convex:
        return _left_at_best(savings, table[..., -1].sum(axis=1))
    found = _left(np.take_along_axis(savings, _order(table), axis=1), table)
    return found[:, : grid.sizes.sum() + 1]


def _bounds(grid: StockGrid, thorough: bool) -> np.ndarray:
    table, left = grid.shortfalls, grid.sizes[:, None] + 1 - np.arange(grid.shortfalls.shape[-1])
    # A line to the first stock that is left out keeps a table convex.
    if grid.is_convex and len(grid.sizes) > 1:
        slopes = np.min(table / np.maximum(left, 1), axis=-1, keepdims=True)
        savings = np.maximum(table[..., :-1] - table[..., 1:], slopes)[:, left[:, :-1] > 0]
        return _left_at_best(savings, 0.0)
    table = grid.hopeful(table)
    if len(grid.sizes) == 1:
        return table[:, 0]
    if thorough:
        return merged(table)[-1]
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


def _left_at_best(savings: np.ndarray, rest: Any) -> np.ndarray:
    """The same if the largest savings come first, and `rest` is left after them all."""
    found = np.empty((len(savings), savings.shape[1] + 1))
    found[:, 0], found[:, 1:] = rest, savings
    found[:, 1:].sort(axis=1)
    return np.cumsum(found, axis=1, out=found)[:, ::-1]


def _by_total(table: np.ndarray, depot: np.ndarray, last: int) -> np.ndarray:
    """Each level's shortfall at each total up to the last. It is infinite below the level."""
    top, known = int(depot[-1]), min(table.shape[1], last + 1)
    padded = np.full((len(table), top + last + 1), np.inf)
    padded[:, top : top + known], padded[:, top + known :] = table[:, :known], table[:, -1:]
    if np.all(depot[1:] == depot[:-1] + 1) and top > 0:
        # Rows that are read one shorter each start one earlier.
        skewed = padded.ravel()[len(depot) - 1 : -1]
        return skewed.reshape(len(depot), -1)[:, : last + 1]
    return np.array([x[top - n :][: last + 1] for x, n in zip(padded, depot.tolist(), strict=True)])
