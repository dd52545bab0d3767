"""What follows a failure in a dynamic module, by the rules of Storm: Volk et al. (2018).

The gates act first, from the bottom up. Then the dependent events fail, one at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

from jaxrel.systems.trees.dynamic.chains.net import (
    FDEP,
    MUTEX,
    PAND,
    POR,
    SEQ,
    SPARE,
    VOTE,
    Net,
    NetNode,
    lowest,
    members,
    union,
)
from jaxrel.systems.trees.dynamic.chains.numbers import ZERO

_OPEN, _FAILS, _NEVER, _FORBIDDEN = range(4)


class ModuleState(NamedTuple):
    """Each field is a set of bits, from which all that no longer matters is cleared."""

    live: int
    """The nodes that may yet fail or act. An input that is neither here nor failed never will."""
    failed: int = 0
    slots: int = 0
    """The open slots. A spare gate uses the first of its own, and may claim the others."""
    asleep: int = 0
    inert: int = 0
    """The events that fail only if a trigger makes them."""
    phases: int = 0


DOWN, SAFE = ModuleState(0, 1), ModuleState(0, 0)
"""The module has failed; it never will."""


class Race(NamedTuple):
    """Two gates want one spare at once, and the first has taken it."""

    winner: int
    loser: int
    slot: int


class FailureRules:
    def __init__(self, net: Net) -> None:
        self.net = net
        self.work = 0
        """How many nodes it has looked at."""

    def new(self, inert: int, phases: int) -> ModuleState:
        """Before anything has failed or been looked at."""
        net = self.net
        first = union(x & -x for x in net.slots)
        in_use = union(net.slots_for[net.slot_ends[slot][1]] for slot in members(first))
        slots, asleep = ((1 << len(net.slot_ends)) - 1) & ~in_use | first, net.sleepers
        for gate in members(net.of_kind[SPARE]):
            if not net.nodes[gate].dormant:
                asleep = self._woken(asleep, slots, net.nodes[gate].inputs[0])
        return ModuleState((1 << len(net.nodes)) - 1, 0, slots, asleep, inert, phases)

    def outcomes(
        self, state: ModuleState, events: int, also: int = 0
    ) -> Iterator[tuple[ModuleState, Race | None]]:
        """The state after those events fail, unless that is forbidden, and `also` is looked at.

        Any further ones are what would be if the other gate won a race.
        """
        waiting: list[tuple[int, Race | None]] = [(0, None)]
        tried = {0}
        for yielded, cause in waiting:
            races: list[Race] = []
            if (found := self._after(state, events, also, yielded, races)) is not None:
                yield found, cause
            elif cause is None:
                return
            for race in races:
                if (more := yielded | 1 << race.slot) not in tried:
                    tried.add(more)
                    waiting.append((more, race))

    def is_aging(self, state: ModuleState, event: int) -> bool:
        is_cold = state.asleep >> event & 1 and self.net.behaviours[event].dormancy == ZERO
        return not is_cold and self._has_its_turn(state, event)

    def _has_its_turn(self, state: ModuleState, event: int) -> bool:
        net = self.net
        for gate in members(net.parents[event] & net.of_kind[SEQ] & state.live):
            inputs = net.nodes[gate].inputs
            if (place := inputs.index(event)) and not state.failed >> inputs[place - 1] & 1:
                return False
        return True

    def pending(self, state: ModuleState) -> list[int]:
        """The dependencies that act now. One whose event may not fail yet waits until it may."""
        acting = members(state.live & self.net.of_kind[FDEP])
        due = (x for x in acting if state.failed & self.net.inputs[x])
        return [x for x in due if self._may_fail(state, self.net.nodes[x].dependent)]

    def _may_fail(self, state: ModuleState, event: int) -> bool:
        if not self.net.restrictions(event) & state.live:
            return True
        return self._has_its_turn(state, event) and any(self.outcomes(state, 1 << event))

    def _after(
        self, state: ModuleState, events: int, todo: int, yielded: int, races: list[Race]
    ) -> ModuleState | None:
        net = self.net
        live, failed, slots, asleep = state.live & ~events, state.failed | events, *state[2:4]
        for event in members(events):
            todo |= net.parents[event] | net.dependencies[event]
        claimed: dict[int, int] = {}
        while todo := todo & live:
            i = lowest(todo)
            todo ^= 1 << i
            self.work += 1
            node = net.nodes[i]
            if node.kind == SPARE:
                before = asleep
                slots, asleep = self._claim(
                    i, state.slots, slots, asleep, failed, yielded, claimed, races
                )
                todo |= before & ~asleep
                if not (own := slots & net.slots[i]):
                    verdict = _FAILS
                else:
                    # A gate that sleeps has yet to wake its unit, which may trigger others.
                    lasts = not (live >> net.slot_ends[lowest(own)][1] & 1 or asleep >> i & 1)
                    verdict = _NEVER if lasts else _OPEN
            elif node.kind == FDEP:
                acts = live >> node.dependent & 1 and (live | failed) & net.inputs[i]
                verdict = _OPEN if acts and node.chance else _NEVER
            elif node.inputs:
                verdict = _verdict(node, net.inputs[i], live, failed, failed & ~state.failed)
            else:
                verdict = (
                    _NEVER if state.inert >> i & 1 and not live & net.dependencies[i] else _OPEN
                )
            if verdict == _FORBIDDEN:
                return None
            if verdict != _OPEN:
                live ^= 1 << i
                failed |= (verdict == _FAILS) << i
                slots &= ~net.slots[i]
                todo |= net.parents[i] | (node.kind == FDEP and 1 << node.dependent)
        if not live >> net.top & 1:
            return DOWN if failed >> net.top & 1 else SAFE
        return self._pruned(ModuleState(live, failed, slots, asleep, *state[4:]))

    def _claim(
        self,
        gate: int,
        at_first: int,
        slots: int,
        asleep: int,
        failed: int,
        yielded: int,
        claimed: dict[int, int],
        races: list[Race],
    ) -> tuple[int, int]:
        """Close the slots of a gate's failed inputs, and replace its unit if that is one."""
        net = self.net
        used = lowest(slots & net.slots[gate])
        wants = failed >> net.slot_ends[used][1] & 1
        for slot in members((at_first & net.slots[gate]) >> used << used):
            unit = net.slot_ends[slot][1]
            if failed >> unit & 1 or (wants and yielded >> slot & 1):
                slots &= ~(1 << slot)
            elif wants and slots >> slot & 1:
                wants, claimed[unit] = False, slot
                slots &= ~net.slots_for[unit] | 1 << slot
                if not asleep >> gate & 1:
                    asleep = self._woken(asleep, slots, unit)
            elif wants and unit in claimed:
                races.append(Race(net.slot_ends[claimed[unit]][0], gate, claimed[unit]))
        return slots, asleep

    def _woken(self, asleep: int, slots: int, unit: int) -> int:
        net, units = self.net, [unit]
        while units:
            waking = net.region[units.pop()] & asleep
            asleep ^= waking
            own = (slots & net.slots[x] for x in members(waking & ~net.events))
            units += [net.slot_ends[lowest(x)][1] for x in own if x]
        return asleep

    def _pruned(self, state: ModuleState) -> ModuleState:
        """Without the nodes that can no longer bear on the top."""
        net, ends = self.net, self.net.slot_ends
        live, failed, slots, asleep, inert, phases = state
        kept = watched = kept_slots = 0
        more = 1 << net.top
        while more:
            kept |= more
            needed = linked = 0
            for i in members(more):
                needed |= net.needs[i]
                if own := slots & net.slots[i]:
                    kept_slots |= own
                    for slot in members(own):
                        needed |= 1 << ends[slot][1]
                    for slot in members(own & own - 1):
                        linked |= net.slots_for[ends[slot][1]]
            watched |= needed
            for i in members(more & asleep):
                linked |= net.wakers[i]
            for slot in members(linked & slots & ~kept_slots):
                needed |= 1 << ends[slot][0]
            more = needed & live & ~kept
        self.work += kept.bit_count()
        for event in members(net.phased & ~kept if phases else 0):
            phases &= ~(((1 << net.phase_bits) - 1) << event * net.phase_bits)
        return ModuleState(kept, failed & watched, kept_slots, asleep & kept, inert & kept, phases)


def _verdict(node: NetNode, inputs: int, live: int, failed: int, just_failed: int) -> int:
    gone, left = (failed & inputs).bit_count(), (live & inputs).bit_count()
    if node.kind == VOTE:
        return _FAILS if gone >= node.k else _NEVER if gone + left < node.k else _OPEN
    if node.kind == MUTEX:
        return _FORBIDDEN if gone > 1 else _OPEN if left and gone + left > 1 else _NEVER
    tied = node.exclusive and (just_failed & inputs).bit_count() > 1
    if node.kind == POR:
        if failed >> node.inputs[0] & 1:
            return _NEVER if tied else _FAILS
        return _OPEN if live >> node.inputs[0] & 1 and not gone else _NEVER
    in_order = all(failed >> x & 1 for x in node.inputs[:gone])
    if node.kind == PAND:
        if tied or not in_order or gone + left < len(node.inputs):
            return _NEVER
        return _OPEN if left else _FAILS
    if not in_order:
        return _FORBIDDEN
    return _OPEN if left and gone < len(node.inputs) - 1 else _NEVER
