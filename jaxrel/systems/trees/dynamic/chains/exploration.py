"""The states that a dynamic module can reach, and the transitions between them."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import product
from typing import NamedTuple

from jaxrel.systems.trees.dynamic.chains.net import VOTE, Net, bits_of, lowest, members
from jaxrel.systems.trees.dynamic.chains.numbers import FAILED, INERT, ONE
from jaxrel.systems.trees.dynamic.chains.rules import DOWN, SAFE, FailureRules, ModuleState, Race
from jaxrel.systems.trees.dynamic.chains.symmetry import described

MOST_STARTS = 4096
_WORK_A_DESCRIPTION = 10  # for each node
_DESCRIPTIONS_TO_JUDGE = 300

Chances = dict[int, float]
"""Of states, by their numbers."""
Rate = tuple[int, int]
"""The places of two numbers to be multiplied."""


class TooManyModuleStatesError(Exception):
    """There are more states than were allowed, or they take too long to find."""


class HeldBackError(Exception):
    """An event may have failed at time 0, which a sequence or a mutex forbids."""


class Tie(NamedTuple):
    """Two things happen at one instant. These are the results with each of them first."""

    taken: Chances
    other: Chances
    nodes: tuple[int, int]


class Exploration:
    """States 0 and 1 are `DOWN` and `SAFE`."""

    def __init__(self, net: Net, most_states: int, most_work: int) -> None:
        self._net, self._rules = net, FailureRules(net)
        self._most_states, self._most_work = most_states, most_work
        self._states = [DOWN, SAFE]
        self._settled: dict[ModuleState, Chances] = {DOWN: {0: 1.0}, SAFE: {1: 1.0}}
        self._by_description: dict[Hashable, int] = {}
        lives = [x.moves for x in net.behaviours if x.moves]
        self._seeks_symmetry, self._matches = len(set(lives)) < len(lives), 0

        self.choices: list[Tie] = []
        self.starts = list(self._starts())
        """The places of chances to be multiplied, and the states that then follow."""
        self.rows: list[dict[tuple[int, Rate], float]] = [{}, {}]
        """For each state, the multiple of each rate with which it passes to each other."""
        while len(self.rows) < len(self._states):
            self.rows.append(self._row(self._states[len(self.rows)]))

    def _starts(self) -> Iterator[tuple[tuple[int, ...], Chances]]:
        net, everything = self._net, (1 << len(self._net.nodes)) - 1
        if math.prod(len(x.starts) for x in net.behaviours) > MOST_STARTS:
            raise TooManyModuleStatesError
        for each in product(*(x.starts for x in net.behaviours)):
            failed, inert = (
                bits_of(i for i, x in enumerate(each) if x[0] == kind) for kind in (FAILED, INERT)
            )
            phases = sum(max(x[0], 0) << i * net.phase_bits for i, x in enumerate(each))
            found = self._after(self._rules.new(inert, phases), failed, everything)
            if found is None:
                raise HeldBackError
            yield tuple(x[1] for x in each if x[1] != ONE), found

    def _row(self, state: ModuleState) -> dict[tuple[int, Rate], float]:
        net, row = self._net, defaultdict(float)  # type: ignore[var-annotated]
        results: dict[int, Chances | None] = {}
        for event in members(state.live & net.events & ~state.inert):
            if not self._rules.is_aging(state, event):
                continue
            own, shift = net.behaviours[event], event * net.phase_bits
            phase = state.phases >> shift & (1 << net.phase_bits) - 1
            for _, to, rate in (x for x in own.moves if x[0] == phase):
                if to == FAILED:
                    if (cause := self._cause(event)) not in results:
                        results[cause] = self._after(state, 1 << event)
                    found = results[cause]
                else:
                    found = self._settle(
                        state._replace(phases=state.phases + (to - phase << shift))
                    )
                factor = own.dormancy if state.asleep >> event & 1 else ONE
                for target, chance in (found or {}).items():
                    row[target, (rate, factor)] += chance
        return row

    def _cause(self, event: int) -> int:
        """The or-gate that is all that an event feeds, or else the event."""
        parent = lowest(parents := self._net.parents[event])
        node = self._net.nodes[parent]
        return parent if parents.bit_count() == 1 and node.kind == VOTE and node.k == 1 else event

    def _after(self, state: ModuleState, events: int, also: int = 0) -> Chances | None:
        """Where the module comes to rest after those events fail. None if they may not."""
        taken = None
        for following, race in self._rules.outcomes(state, events, also):
            found = self._settle(following)
            if taken is None:
                taken = found
            elif isinstance(race, Race):
                self._note(taken, found, race.winner, race.loser)
        return taken

    def _note(self, taken: Chances, other: Chances, *nodes: int) -> None:
        if taken != other:
            self.choices.append(Tie(taken, other, (nodes[0], nodes[1])))

    def _settle(self, state: ModuleState) -> Chances:
        if self._rules.work > self._most_work:
            raise TooManyModuleStatesError
        if (found := self._settled.get(state)) is None:
            if pending := self._rules.pending(state):
                first, *rivals = self._rivals(pending)
                found = self._acted(state, first)
                for rival in rivals:
                    self._note(found, self._acted(state, rival), first, rival)
            else:
                found = {self._number(state): 1.0}
            self._settled[state] = found
        return found

    def _rivals(self, pending: list[int]) -> list[int]:
        """The first dependency, and those that some gate may see it come before or after."""
        observers = {x: self._net.observers[self._net.nodes[x].dependent] for x in pending}
        rivals, seen = pending[:1], observers[pending[0]]
        while more := [x for x in pending if x not in rivals and observers[x] & seen]:
            rivals += more
            for each in more:
                seen |= observers[each]
        return rivals

    def _acted(self, state: ModuleState, dependency: int) -> Chances:
        node, spent = self._net.nodes[dependency], state._replace(live=state.live ^ 1 << dependency)
        hit, chance = self._after(spent, 1 << node.dependent), node.chance
        assert hit is not None
        if chance == 1:
            return hit
        found = {target: chance * share for target, share in hit.items()}
        for target, share in (self._after(spent, 0, 1 << node.dependent) or {}).items():
            found[target] = found.get(target, 0.0) + (1 - chance) * share
        return found

    def _number(self, state: ModuleState) -> int:
        number = len(self._states)
        if self._seeks_symmetry:
            self._rules.work += _WORK_A_DESCRIPTION * state.live.bit_count()
            number = self._by_description.setdefault(described(self._net, state), number)
            self._matches += number < len(self._states)
            if len(self._by_description) >= _DESCRIPTIONS_TO_JUDGE:
                self._seeks_symmetry = 4 * self._matches > len(self._by_description)
        if number == len(self._states):
            if number >= self._most_states:
                raise TooManyModuleStatesError
            self._states.append(state)
        return number
