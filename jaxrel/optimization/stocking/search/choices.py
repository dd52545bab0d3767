"""Each part's choices of stock, as the groups of a multiple-choice knapsack."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Goal
from jaxrel.optimization.stocking.parts import FREE_ON_HAND, StockPart
from jaxrel.optimization.stocking.pipelines import Shortages, summed_back
from jaxrel.optimization.stocking.shelves import networks, single_shelves
from jaxrel.progress import report

TABULATING = "Comparing each part's stocks"
NEGLIGIBLE = 1e-15
"""A share of a part's shortfall without spares, below which no more of them are offered."""


class Uses(NamedTuple):
    each: Float[np.ndarray, "part resource"]
    free: Int[np.ndarray, "part resource"]
    """How many spares take none of it."""

    @staticmethod
    def of(parts: Sequence[StockPart], resources: Sequence[str]) -> "Uses":
        each = np.array([[part.uses[name] for name in resources] for part in parts])
        return Uses(each, np.outer([x.on_hand for x in parts], np.isin(resources, FREE_ON_HAND)))

    def at(self, part: Any, stocks: np.ndarray) -> Float[np.ndarray, "stock resource"]:
        return np.maximum(stocks[:, None] - self.free[part], 0) * self.each[part]


class Choices(NamedTuple):
    """The stocks to choose from for one part, or for an assembly and then its sub-parts."""

    members: list[int]
    spares: Int[np.ndarray, "choice member"]
    depot: Int[np.ndarray, " choice"]
    """How many of those are at the depot."""
    shortfalls: Float[np.ndarray, " choice"]
    uses: Float[np.ndarray, "choice resource"]


def at_one_site(fleet: Fleet, uses: Uses, goal: Goal) -> Iterator[Choices]:
    demand = fleet.demand
    for parts, found in single_shelves(fleet):
        table = demand[parts] * found.unfilled if goal.for_fill_rate else found.backorders
        for row in np.flatnonzero(fleet.redundant[parts] & goal.for_systems):
            at_least = Shortages(*(x[row] for x in found)).at_least
            table[row] = fleet.places(parts[row])[0].systems_down(at_least)
        yield from _by_total(fleet, uses, parts, table, np.zeros(table.shape, int))


def in_network(fleet: Fleet, uses: Uses, goal: Goal) -> Iterator[Choices]:
    """For each total, the best of every depot stock with the best spread of the rest."""
    demand, done = fleet.demand, 0
    for network in networks(fleet):
        report(TABULATING, done, len(demand))
        done += len(network.parts)
        width = len(fleet.systems) * (network.size - 1) + 1
        shape = len(network.parts), network.levels + width - 1
        best, depot = np.full(shape, np.inf), np.zeros(shape, int)
        for stock, chances in network.pipelines():
            at_least = summed_back(chances)
            if goal.for_fill_rate:
                found = merged(demand[network.parts, :, None] * at_least)[-1]
            else:
                # Backorders are convex, so the spares go where they save most. What the others
                # would save is what remains.
                savings = np.sort(at_least[..., 1:].reshape(len(best), -1), axis=1)
                found = np.pad(np.cumsum(savings, axis=1)[:, ::-1], ((0, 0), (0, 1)))
            window = np.s_[:, stock : stock + width]
            better = found <= best[window]
            np.copyto(best[window], found, where=better)
            np.copyto(depot[window], stock, where=better)
        yield from _by_total(fleet, uses, network.parts, best, depot)


def spread_over_bases(
    found: Shortages, demand: np.ndarray, totals: np.ndarray, for_fill_rate: bool
) -> Int[np.ndarray, "part base"]:
    """The best way to share each part's total."""
    parts, bases, size = found.unfilled.shape
    useful = np.minimum(totals, bases * (size - 1))
    spares, rows = np.zeros((parts, bases), int), np.arange(parts)[:, None]
    if for_fill_rate:
        spares = best_spread(demand[..., None] * found.unfilled, useful)
    else:
        order = np.argsort(-found.unfilled[..., 1:].reshape(parts, -1), axis=1, kind="stable")
        np.add.at(spares, (rows, order // (size - 1)), np.arange(order.shape[1]) < useful[:, None])
    spares[:, 0] += totals - useful
    return spares


def best_spread(costs: Float[np.ndarray, "part base stock"], totals: np.ndarray) -> np.ndarray:
    """The stocks that `merged` finds for these totals."""
    parts, bases, size = costs.shape
    spares, rows, left = np.zeros((parts, bases), int), np.arange(parts)[:, None], totals.copy()
    for base, before in reversed(list(enumerate(merged(costs)[:-1]))):
        rest = left[:, None] - np.arange(size)
        others = before[rows, rest.clip(0, before.shape[1] - 1)]
        possible = (rest >= 0) & (rest < before.shape[1])
        spares[:, base] = np.argmin(np.where(possible, others + costs[:, base], np.inf), axis=1)
        left -= spares[:, base]
    return spares


def worthwhile(fleet: Fleet, part: int, shortfalls: np.ndarray) -> np.ndarray:
    """The stocks to offer, from that part's shortfall at each."""
    enough = np.count_nonzero(shortfalls[:-1] > NEGLIGIBLE * min(shortfalls[0], 1) + 1e-25)
    return np.arange(fleet.least[part], min(max(enough, fleet.least[part]), fleet.most[part]) + 1)


def _by_total(
    fleet: Fleet, uses: Uses, parts: np.ndarray, shortfalls: np.ndarray, depot: np.ndarray
) -> Iterator[Choices]:
    for part, own, held in zip(parts.tolist(), shortfalls, depot, strict=True):
        totals = worthwhile(fleet, part, own)
        known, spares = np.minimum(totals, len(own) - 1), totals[:, None]
        yield Choices([part], spares, held[known], own[known], uses.at(part, totals))


def merged(costs: Float[np.ndarray, "part base stock"]) -> list[np.ndarray]:
    """The least cost of each total over the first 0, 1, ... bases. A fill rate is not concave."""
    parts, bases, size = costs.shape
    stages = [np.zeros((parts, 1))]
    for base in range(bases):
        before = stages[-1]
        stages.append(np.full((parts, before.shape[1] + size - 1), np.inf))
        for stock in range(size):
            window = stages[-1][:, stock : stock + before.shape[1]]
            np.minimum(window, before + costs[:, base, stock, None], out=window)
    return stages
