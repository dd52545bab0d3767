"""A description of a state that does not depend on how its like parts are numbered.

Two states with the same description have the same future. Some that do are still told apart,
which costs only time.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from jaxrel.systems.trees.dynamic.chains.net import (
    EVENT,
    FDEP,
    MUTEX,
    POR,
    SPARE,
    VOTE,
    Net,
    members,
)
from jaxrel.systems.trees.dynamic.chains.rules import ModuleState


class _Part(NamedTuple):
    """What is left of a node."""

    label: tuple[object, ...]
    ordered: tuple[int, ...] = ()
    unordered: tuple[int, ...] = ()


def described(net: Net, state: ModuleState) -> Hashable:
    parts = _parts(net, state)
    colours = _colours(parts)
    number: dict[int, int] = {}

    def rank(node: int) -> tuple[int, int]:
        return number.get(node, len(parts)), colours[node]

    def visit(start: int) -> None:
        waiting = [start]
        while waiting:
            if (node := waiting.pop()) not in number:
                number[node] = len(number)
                _, ordered, unordered = parts[node]
                waiting += [*ordered, *sorted(unordered, key=rank)]

    def place(node: int) -> tuple[int, list[int]]:
        _, ordered, unordered = parts[node]
        return colours[node], sorted(number.get(x, len(parts)) for x in ordered + unordered)

    visit(net.top)
    for node in sorted((x for x in parts if x not in number), key=place):
        visit(node)
    return tuple(
        (label, tuple(number[x] for x in ordered), tuple(sorted(number[x] for x in unordered)))
        for label, ordered, unordered in map(parts.__getitem__, number)
    )


def _parts(net: Net, state: ModuleState) -> dict[int, _Part]:
    parts, live, failed = {}, state.live, state.failed
    for i in members(live):
        node, asleep = net.nodes[i], state.asleep >> i & 1
        if node.kind == EVENT:
            own = net.behaviours[i]
            phase = state.phases >> i * net.phase_bits & (1 << net.phase_bits) - 1
            moves = () if state.inert >> i & 1 else own.moves
            parts[i] = _Part((EVENT, moves, phase, asleep, asleep and own.dormancy))
        elif node.kind == SPARE:
            units = tuple(net.slot_ends[x][1] for x in members(state.slots & net.slots[i]))
            parts[i] = _Part((SPARE, asleep), units)
        elif node.kind == FDEP:
            parts[i] = _Part((FDEP, node.chance), (*node.inputs, node.dependent))
        elif node.kind in (VOTE, MUTEX):
            needed = node.k - (failed & net.inputs[i]).bit_count()
            parts[i] = _Part((node.kind, needed), (), tuple(members(live & net.inputs[i])))
        elif node.kind == POR:
            others = tuple(x for x in node.inputs[1:] if live >> x & 1)
            parts[i] = _Part((POR, node.exclusive), node.inputs[:1], others)
        else:
            left = tuple(x for x in node.inputs if not failed >> x & 1)
            parts[i] = _Part((node.kind, node.exclusive), left)
    for part in list(parts.values()):
        parts.update((x, _Part((-1,))) for x in part.ordered if x not in parts)
    # A spare wakes what is in it even through gates that have failed, so each gets its own link.
    for i in members(state.asleep):
        if wakers := {net.slot_ends[x][1] for x in members(net.wakers[i] & state.slots)} - {i}:
            parts[-1 - i] = _Part((-2,), (i,), tuple(wakers))
    return parts


def _colours(parts: dict[int, _Part]) -> dict[int, int]:
    """Numbers that are equal for nodes that look alike, from below and from above."""
    order = [*sorted(x for x in parts if x >= 0), *(x for x in parts if x < 0)]

    def upward(colours: dict[int, int]) -> dict[int, int]:
        for i in order:
            _, ordered, unordered = parts[i]
            inner = [colours[x] for x in ordered] + sorted([colours[x] for x in unordered])
            colours[i] = hash((colours[i], *inner))
        return colours

    colours = upward({i: hash(part.label) for i, part in parts.items()})
    above = defaultdict(int)  # type: ignore[var-annotated]
    for i in reversed(order):
        own = colours[i] = hash((colours[i], above[i]))
        for position, x in enumerate(parts[i].ordered):
            above[x] += hash((own, position))
        for x in parts[i].unordered:
            above[x] += own
    return upward(colours)
