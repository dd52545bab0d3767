"""A block's states, and the events that lead from each to the next.

A rate is a number times a product of parameters. Those of a time `x` are `x_i`, the rate at which
it ends from phase i; `x_i_j`, that from phase i to phase j; and `x_from_i`, the chance of starting
in phase i.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from jaxrel.systems.plants.chains.rules import BlockRules, Failed, Pace, changed

Factors = tuple[str, ...]
Line = tuple[int, ...]
"""The lumps of the units that wait, the first to be served first."""


class State(NamedTuple):
    working: tuple[tuple[int, ...], ...]
    """For each lump, its working units in each phase of life."""
    crews: tuple[tuple[tuple[tuple[int, int], ...], Line], ...]
    """For each crew, the lump and phase of each repair in hand, and its queue."""
    stores: tuple[tuple[tuple[int, ...], Line], ...]
    """For each store, its open orders in each phase, and its queue."""


Outcome = tuple[State, Factors]
Move = tuple[State, int, Factors]


class Events:
    """The rules of plants, applied to one state at a time."""

    def __init__(self, rules: BlockRules) -> None:
        self.rules = rules
        self._paces: dict[Failed, list[tuple[int, Pace]]] = {}

    def failed(self, state: State) -> Failed:
        pairs = zip(self.rules.lumps, state.working, strict=True)
        return tuple([lump.units - sum(phases) for lump, phases in pairs])

    def starts(self) -> Iterator[Move]:
        """The states in which every unit is new, with their chances."""
        crews = (((), ()),) * len(self.rules.crews)
        stores = tuple(((0,) * phases, ()) for _, phases in self.rules.stores)
        each = [combinations_with_replacement(range(x.life), x.units) for x in self.rules.lumps]
        for choice in product(*each):
            working, ways, factors = [], 1, list[str]()
            for at, (lump, phases) in enumerate(zip(self.rules.lumps, choice, strict=True)):
                working.append(tuple(map(phases.count, range(lump.life))))
                ways *= math.factorial(lump.units) // math.prod(map(math.factorial, working[-1]))
                factors += [f"life{at}_from_{i}" for i in phases if lump.life > 1]
            yield State(tuple(working), crews, stores), ways, tuple(factors)

    def moves(self, state: State) -> Iterator[Move]:
        yield from self._ageing(state)
        yield from self._repairing(state)
        yield from self._delivering(state)

    def _ageing(self, state: State) -> Iterator[Move]:
        if (failed := self.failed(state)) not in self._paces:
            self._paces[failed] = self.rules.paces(failed)
        for at, (units, slowed) in self._paces[failed]:
            phases = state.working[at]
            for i, n in enumerate(phases if len(phases) > 1 else [units]):
                if not n:
                    continue
                left = changed(phases, i, -1)
                for j in (x for x in range(len(phases)) if x != i):
                    working = _with(state.working, at, changed(left, j, 1))
                    yield state._replace(working=working), n, (f"life{at}_{i}_{j}", *slowed)
                without = state._replace(working=_with(state.working, at, left))
                for after, chosen in self._on_failure(without, at):
                    yield after, n, (f"life{at}_{i}", *slowed, *chosen)

    def _on_failure(self, state: State, at: int) -> Iterator[Outcome]:
        lump = self.rules.lumps[at]
        if lump.store is None:
            yield from self._to_crew(state, at, ()) if lump.repair else [(state, ())]
            return
        orders, line = state.stores[lump.store]
        is_short = sum(orders) >= self.rules.stores[lump.store][0]
        for j, chosen in _first_phases(f"lead{lump.store}", len(orders)):
            store = changed(orders, j, 1), (*line, at) if is_short else line
            after = state._replace(stores=_with(state.stores, lump.store, store))
            yield from [(after, chosen)] if is_short else self._to_crew(after, at, chosen)

    def _to_crew(self, state: State, at: int, before: Factors) -> Iterator[Outcome]:
        lump = self.rules.lumps[at]
        busy, line = state.crews[lump.crew]
        if len(busy) >= self.rules.crews[lump.crew]:
            yield state._replace(crews=_with(state.crews, lump.crew, (busy, (*line, at)))), before
            return
        for j, chosen in _first_phases(f"repair{at}", lump.repair):
            crew = tuple(sorted((*busy, (at, j)))), line
            yield state._replace(crews=_with(state.crews, lump.crew, crew)), before + chosen

    def _repairing(self, state: State) -> Iterator[Move]:
        for crew, (busy, line) in enumerate(state.crews):
            for (at, i), n in Counter(busy).items() if busy else ():
                lump, place = self.rules.lumps[at], busy.index((at, i))
                others = busy[:place] + busy[place + 1 :]
                for j in (x for x in range(lump.repair) if x != i):
                    crews = _with(state.crews, crew, (tuple(sorted((*others, (at, j)))), line))
                    yield state._replace(crews=crews), n, (f"repair{at}_{i}_{j}",)
                crews = _with(state.crews, crew, (others, line[1:]))
                for j, chosen in _first_phases(f"life{at}", lump.life):
                    working = _with(state.working, at, changed(state.working[at], j, 1))
                    done, rate = State(working, crews, state.stores), (f"repair{at}_{i}", *chosen)
                    for after, factors in self._next_in(line, done, rate):
                        yield after, n, factors

    def _delivering(self, state: State) -> Iterator[Move]:
        for at, (orders, line) in enumerate(state.stores):
            for i, n in enumerate(orders):
                if not n:
                    continue
                left = changed(orders, i, -1)
                for j in (x for x in range(len(orders)) if x != i):
                    stores = _with(state.stores, at, (changed(left, j, 1), line))
                    yield state._replace(stores=stores), n, (f"lead{at}_{i}_{j}",)
                done = state._replace(stores=_with(state.stores, at, (left, line[1:])))
                for after, factors in self._next_in(line, done, (f"lead{at}_{i}",)):
                    yield after, n, factors

    def _next_in(self, line: Line, state: State, before: Factors) -> Iterator[Outcome]:
        """The head of a queue, which `state` no longer holds, goes on to its crew."""
        return self._to_crew(state, line[0], before) if line else iter([(state, before)])


def _first_phases(time: str, phases: int) -> list[tuple[int, Factors]]:
    return [(0, ())] if phases == 1 else [(i, (f"{time}_from_{i}",)) for i in range(phases)]


def _with(items: tuple, at: int, item: object) -> tuple:
    return (*items[:at], item, *items[at + 1 :])
