"""The choices of stock for an assembly and its sub-parts, whose effects do not add up.

A state is a stock of the sub-parts so far, with the assembly's shortfall at each of its own
stocks. One more sub-part is a convolution of that table. While the states are few, all are kept,
and the choices are complete. Past that, a second pass replaces states by the least of their
tables and costs, which bounds what any stock could do.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.optimization.allocation.frontier import REACH
from jaxrel.optimization.knapsack.dynamic_programming import undominated
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Goal
from jaxrel.optimization.stocking.pipelines import Shortages, backorder_chances
from jaxrel.optimization.stocking.search.choices import NEGLIGIBLE, Choices, Uses, worthwhile
from jaxrel.optimization.stocking.shelves import family_chances

_CELLS = 2e7  # in the tables of all the steps of all the assemblies
_CELLS_IN_A_STEP = (1e5, 4e6)
_FEWEST_STATES = 48
_MOST_FOR_SEVERAL_RESOURCES = 1000  # states, of which few dominate each other


class _States(NamedTuple):
    tables: np.ndarray
    uses: np.ndarray
    spares: np.ndarray

    def only(self, kept: np.ndarray) -> "_States":
        return _States(*(x[kept] for x in self))


def for_assemblies(
    fleet: Fleet, uses: Uses, goal: Goal
) -> tuple[list[Choices], list[Choices] | None]:
    """The choices; and if some were left out, imagined ones that none of those can beat."""
    steps = sum(map(len, fleet.subparts.values()))
    cells, demand = float(np.clip(_CELLS / max(steps, 1), *_CELLS_IN_A_STEP)), fleet.demand
    real, bounds, complete = [], [], True
    for parent in fleet.subparts:
        family = _Family(fleet, uses, goal, parent, demand, cells)
        choices, whole = family.choices(optimistic=False)
        real.append(choices)
        bounds.append(choices if whole else family.choices(optimistic=True)[0])
        complete &= whole
    return real, None if complete else bounds


class _Family(NamedTuple):
    fleet: Fleet
    uses: Uses
    goal: Goal
    parent: int
    demand: np.ndarray
    cells: float

    def choices(self, optimistic: bool) -> tuple[Choices, bool]:
        """The choices, and whether every stock that could be the best is among them."""
        members, whole = self.fleet.subparts[self.parent], True
        bench, *pipelines = family_chances(self.fleet, self.parent, self.demand)
        first = self._table(bench)[None]
        states = _States(first, np.zeros((1, len(self.goal.resources))), np.zeros((1, 0), int))
        for part, chances in zip(members, pipelines, strict=True):
            stocks = self._affordable(part, Shortages.of(chances).backorders)
            most = max(int(self.cells / (len(stocks) * len(bench))), _FEWEST_STATES)
            if len(states.tables) > most:
                states, whole = self._thinned(states, most, optimistic), False
            states = self._with_part(states, part, chances, stocks)
            states = states.only(self._fitting(states.uses, 1 if optimistic else REACH))
        if len(self.goal.limited) == 1:
            # Nothing more is convolved, so a state that sets no record is never the best.
            states = self._thinned(states, len(states.tables), optimistic)
        elif len(states.tables) > _MOST_FOR_SEVERAL_RESOURCES:
            states, whole = self._thinned(states, _MOST_FOR_SEVERAL_RESOURCES, optimistic), False

        if self._counts_systems:
            positions = self.fleet.places(self.parent)[0]
            states = states._replace(tables=positions.systems_down(states.tables))
        stocks = self._affordable(self.parent, states.tables.max(axis=0))
        weight = self.demand[self.parent, 0] if self.goal.for_fill_rate else 1.0
        shortfalls = weight * states.tables[:, np.minimum(stocks, len(bench) - 1)].ravel()
        state, own = np.divmod(np.arange(len(shortfalls)), len(stocks))
        used = states.uses[state] + self.uses.at(self.parent, stocks)[own]
        kept = undominated(np.maximum(shortfalls, NEGLIGIBLE**1.2), used[:, self.goal.limited])
        kept = kept[np.argsort(used[kept, self.goal.main_column], kind="stable")]
        spares = np.column_stack([stocks[own[kept]], states.spares[state[kept]]])
        return Choices(
            [self.parent, *members], spares, 0 * kept, shortfalls[kept], used[kept]
        ), whole

    @property
    def _counts_systems(self) -> bool:
        return self.goal.for_systems and bool(self.fleet.redundant[self.parent])

    @property
    def _keeps_chances(self) -> bool:
        """Whether the tables hold the chance of each pipeline or more, and not backorders."""
        return self.goal.for_fill_rate or self._counts_systems

    def _table(self, chances: np.ndarray) -> np.ndarray:
        found = Shortages.of(chances)
        return found.unfilled if self._keeps_chances else found.backorders

    def _affordable(self, part: int, shortfalls: np.ndarray) -> np.ndarray:
        stocks = worthwhile(self.fleet, part, shortfalls)
        return stocks[self._fitting(self.uses.at(part, stocks), REACH)]

    def _fitting(self, uses: np.ndarray, reach: float) -> np.ndarray:
        """The first always counts, so that a problem with no answer is told so by the search."""
        # With a target, the stocks that meet it beyond the budgets are needed to explain a failure.
        limits = reach * self.goal.limits * (1 + 1e-9) if self.goal.target is None else np.inf
        return np.append(True, np.all(uses[1:] <= limits, axis=1))

    def _with_part(
        self, states: _States, part: int, chances: np.ndarray, stocks: np.ndarray
    ) -> _States:
        lags = np.arange(len(chances)) - np.arange(len(chances))[:, None]
        tables = []
        for stock in stocks:
            short = backorder_chances(chances, stock)
            tails = Shortages.of(short)
            # Backorders that outnumber the assembly's spares leave it as with none, or worse.
            table = states.tables @ np.where(lags >= 0, short[lags], 0.0)
            table += states.tables[:, :1] * np.append(tails.unfilled[1:], 0.0)
            tables.append(table if self._keeps_chances else table + tails.backorders)
        own, state = np.divmod(np.arange(len(stocks) * len(states.tables)), len(states.tables))
        return _States(
            np.concatenate(tables),
            states.uses[state] + self.uses.at(part, stocks)[own],
            np.column_stack([states.spares[state], stocks[own]]),
        )

    def _thinned(self, states: _States, most: int, optimistic: bool) -> _States:
        """The states that beat all cheaper ones at some stock, and at most that many."""
        states = states.only(
            np.lexsort((states.tables[:, 1], states.uses[:, self.goal.main_column]))
        )
        least = np.minimum.accumulate(states.tables)
        gains = (least[1:] < least[:-1] * (1 - 1e-12)) & (least[:-1] > NEGLIGIBLE**1.2)
        records = np.flatnonzero(np.append(True, gains.any(axis=1)))
        if len(records) > most:
            # Most records are for vast stocks, so the cheap ones are kept the closer together.
            costs = states.uses[records, self.goal.main_column]
            marks = costs[0] + (costs[-1] - costs[0]) * np.linspace(0, 1, most) ** 2
            records = records[np.unique(np.searchsorted(costs, marks).clip(0, len(costs) - 1))]
        if not optimistic:
            return states.only(records)
        tables, uses = (np.minimum.reduceat(x, records) for x in (least, states.uses))
        return _States(tables, uses, states.spares[records])
