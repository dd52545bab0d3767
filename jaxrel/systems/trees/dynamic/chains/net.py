"""A module's gates and events by number, so that a set of them is the bits of one integer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from jaxrel.systems.trees.dynamic.chains.numbers import INERT, ONE, Behaviour
from jaxrel.systems.trees.dynamic.planning.modules import ModuleLogic

EVENT, VOTE, SPARE, PAND, POR, FDEP, SEQ, MUTEX = range(8)
_KINDS = {"spare": SPARE, "pand": PAND, "por": POR, "seq": SEQ, "mutex": MUTEX}


class NetNode(NamedTuple):
    """An fdep gate is one node for each of its dependent events, with the trigger as its input.

    If it has a chance and several, it acts on an event of its own, which triggers them.
    """

    kind: int
    inputs: tuple[int, ...] = ()
    k: int = 0
    exclusive: bool = False
    dependent: int = -1
    chance: float = 1.0
    dormant: bool = False


class NetShape(NamedTuple):
    """The events come first, and each gate after its inputs. Like modules have equal shapes."""

    nodes: tuple[NetNode, ...]
    top: int


@lru_cache(maxsize=256)
def numbered(logic: ModuleLogic) -> tuple[NetShape, tuple[str, ...]]:
    """The shape, and the name of each node."""
    names = list(logic.events)
    number = {name: i for i, name in enumerate(names)}
    nodes = [NetNode(EVENT, dormant=name in logic.dormant) for name in names]
    tossed = [name for name, gate in logic.gates if gate.chance != 1 and len(gate.inputs) > 2]
    tosses = {name: i for i, name in enumerate(tossed, len(nodes))}
    names, nodes = names + tossed, nodes + [NetNode(EVENT)] * len(tossed)
    for name, gate in logic.gates:
        inputs, number[name] = tuple(number[x] for x in gate.inputs), len(nodes)
        if name in tosses:
            nodes.append(NetNode(FDEP, inputs[:1], dependent=tosses[name], chance=gate.chance))
            nodes += [NetNode(FDEP, (tosses[name],), dependent=x) for x in inputs[1:]]
        elif gate.kind == "fdep":
            nodes += [
                NetNode(FDEP, inputs[:1], dependent=x, chance=gate.chance) for x in inputs[1:]
            ]
        else:
            k = {"and": len(inputs), "or": 1}.get(gate.kind, gate.k or 0)
            kind = _KINDS.get(gate.kind, VOTE)
            nodes.append(NetNode(kind, inputs, k, gate.exclusive, dormant=name in logic.dormant))
        names += [name] * (len(nodes) - len(names))
    return NetShape(tuple(nodes), number[logic.name]), tuple(names)


def members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def bits_of(numbers: Iterable[int]) -> int:
    return union(1 << x for x in numbers)


def union(sets: Iterable[int]) -> int:
    found = 0
    for each in sets:
        found |= each
    return found


def lowest(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


class Net:
    """Who acts on whom. A *slot* is one input of one spare gate. Slots have their own bits."""

    def __init__(self, shape: NetShape, behaviours: tuple[Behaviour, ...]) -> None:
        nodes, size = shape.nodes, len(shape.nodes)
        tosses = sum(node.kind == EVENT for node in nodes) - len(behaviours)
        behaviours += (Behaviour(((INERT, ONE),)),) * tosses
        self.nodes, self.top, self.behaviours = nodes, shape.top, behaviours
        self.events = (1 << len(behaviours)) - 1
        self.inputs = [bits_of(node.inputs) for node in nodes]
        self.parents, self.dependencies = [0] * size, [0] * size
        self.slots, self.slots_for = [0] * size, [0] * size
        self.slot_ends: list[tuple[int, int]] = []
        """The gate and the input of each slot."""
        self.of_kind: dict[int, int] = defaultdict(int)
        self.region, self.under = [1 << i for i in range(size)], [1 << i for i in range(size)]
        """What goes to work with a node, and all that is under it."""
        for i, node in enumerate(nodes):
            self.of_kind[node.kind] |= 1 << i
            for x in node.inputs:
                self.parents[x] |= 1 << i
                self.under[i] |= self.under[x]
                if node.kind == SPARE:
                    self.slots[i] |= 1 << len(self.slot_ends)
                    self.slots_for[x] |= 1 << len(self.slot_ends)
                    self.slot_ends.append((i, x))
                else:
                    self.region[i] |= self.region[x]
            if node.kind == FDEP:
                self.dependencies[node.dependent] |= 1 << i

        slowed = bits_of(
            i for i, x in enumerate(behaviours) if x.dormancy != ONE and nodes[i].dormant
        )
        self.sleepers = slowed | bits_of(
            i for i in members(self.of_kind[SPARE]) if nodes[i].dormant and self.under[i] & slowed
        )
        """The dormant events that age at another rate then, and the spare gates that wake them."""
        self.wakers = {
            i: bits_of(s for s, (_, x) in enumerate(self.slot_ends) if self.region[x] >> i & 1)
            for i in members(self.sleepers)
        }

        self.needs = [
            0 if x.kind == SPARE else own for x, own in zip(nodes, self.inputs, strict=True)
        ]
        """What bears on each node, besides spares and sleep."""
        for i in members(self.of_kind[SEQ] | self.of_kind[MUTEX]):
            for event in members(self.under[i] & self.events):
                self.needs[event] |= 1 << i
        for event in members(self.events):
            self.needs[event] |= self.dependencies[event]

        self.phase_bits = max(
            (x[0].bit_length() for each in behaviours for x in each.moves), default=0
        )
        self.phased = bits_of(i for i, x in enumerate(behaviours) if any(m[0] for m in x.moves))
        self.observers = self._observers()

    def restrictions(self, event: int) -> int:
        """The sequences and mutexes that may forbid its failure."""
        return self.needs[event] & ~self.dependencies[event]

    def _observers(self) -> list[int]:
        """For each node, the gates that may care when it fails, within one instant."""
        found = [0] * len(self.nodes)
        for i, node in enumerate(self.nodes):
            if node.kind not in (EVENT, VOTE, FDEP):
                causes, more = 0, self.under[i]
                if node.kind == SPARE:
                    rivals = union(self.parents[x] for x in node.inputs) & self.of_kind[SPARE]
                    more |= union(self.under[x] for x in members(rivals))
                while more:
                    causes |= more
                    acting = union(self.needs[x] for x in members(more & self.events))
                    more = union(self.under[x] for x in members(acting)) & ~causes
                for x in members(causes & self.events):
                    found[x] |= 1 << i
        return found
