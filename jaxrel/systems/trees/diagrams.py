"""A block diagram as gates and events, so that its blocks can share a unit or a cause."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.numerics.diagrams.decision_diagram import diagram_of
from jaxrel.solver.arguments.checks import ArgumentError, is_traced, shortened
from jaxrel.solver.model import Model
from jaxrel.systems.structures.base import Structure
from jaxrel.systems.structures.network import Network
from jaxrel.systems.structures.series_parallel import KOutOfN, Parallel, Series
from jaxrel.systems.trees.arguments import are_alike, by_name
from jaxrel.systems.trees.gates import Gate
from jaxrel.systems.trees.logic import with_hint

TOP = "System"


def tree_arguments(
    diagram: Any, shared: Any, causes: Any
) -> tuple[str, dict[str, Gate], dict[str, Lifetime]]:
    if not _is_gate(diagram):
        allowed = "a Series, a Parallel, a Network, or a KOutOfN with one k"
        raise ArgumentError("diagram", f"diagram is {shortened(diagram)}, but must be {allowed}.")
    if not isinstance(shared, list | tuple | set) or not all(isinstance(x, str) for x in shared):
        problem = f'shared is {shortened(shared)}, but must be a list of names, such as ["Pump"].'
        raise ArgumentError("shared", problem)
    groups = by_name("common_causes", causes).values()
    members = [name for group in groups for name in getattr(group, "members", ())]
    walk = _Walk(diagram, set(shared), set(members))
    top = walk.added(diagram, walk.unused(TOP), "")
    for name in (x for x in shared if walk.uses[x] < 2):
        times = "only one block has" if walk.uses[name] else "no block has"
        problem = f"shared has {shown(name)}, but {times} that name."
        raise ArgumentError("shared", with_hint(problem, name, walk.uses.keys() - {name}))
    for name in (x for x in members if x not in walk.events):
        if walk.uses[name]:
            problem = (
                f"{walk.uses[name]} blocks are called {shown(name)}, but a member must be one."
            )
            problem += " Add it to shared if they are one unit, or else name each differently."
        else:
            problem = with_hint(f"No block is called {shown(name)}.", name, walk.events)
        raise ArgumentError("common_causes", problem)
    return top, walk.gates, walk.events


def _is_gate(block: Any) -> bool:
    if type(block) is KOutOfN:
        return not is_traced(block.k) and not np.ndim(block.k)
    return type(block) in (Series, Parallel, Network)


def _named(model: Model) -> Iterator[tuple[str, Lifetime]]:
    """Every block that has a name, at any depth."""
    inner: Sequence[Any] = list(model._submodels())
    if isinstance(model, Structure):
        inner = model.units
        yield from zip(model.names or (), inner, strict=False)
    elif isinstance(own := getattr(model, "structure", None), Model):
        inner = [own]
    elif isinstance(own := getattr(model, "units", None), tuple):
        inner = own
        yield from zip(getattr(model, "names", None) or (), own, strict=False)
    for block in inner:
        yield from _named(block)


class _Walk:
    """A block keeps its name if that is shared or unique. Otherwise it is known by its path."""

    def __init__(self, diagram: Structure, shared: set[str], members: set[str]) -> None:
        self.gates: dict[str, Gate] = {}
        self.events: dict[str, Lifetime] = {}
        self.uses = Counter(name for name, _ in _named(diagram))
        self._shared, self._members, self._taken = shared, members, {*self.uses}
        self._firsts: dict[str, Lifetime] = {}

    def unused(self, name: str) -> str:
        options = (f"{name} ({i})" if i > 1 else name for i in count(1))
        self._taken.add(found := next(x for x in options if x not in self._taken))
        return found

    def added(self, block: Any, name: str, path: str) -> str:
        if not _is_gate(block) or name in self._members:
            self._require_closed(block, name)
            self.events[name] = block
            return name
        given = block.names or [""] * len(block.units)
        inputs = [
            self._block(unit, own, f"{path or name} / {own or i}")
            for i, (unit, own) in enumerate(zip(block.units, given, strict=True), 1)
        ]
        if isinstance(block, Network):
            self._add_network(block, name, inputs)
        elif isinstance(block, KOutOfN):
            self.gates[name] = Gate("atleast", inputs, k=len(inputs) - int(block.k) + 1)
        else:
            self.gates[name] = Gate("or" if isinstance(block, Series) else "and", inputs)
        return name

    def _block(self, block: Lifetime, name: str, path: str) -> str:
        if name not in self._shared:
            name = name if self.uses[name] == 1 else self.unused(path)
        elif name in self._firsts:
            if not are_alike(self._firsts[name], block):
                problem = f"shared has {shown(name)}, but the blocks of that name differ."
                raise ArgumentError("shared", f"{problem} Give each the same object.")
            return name
        self._firsts[name] = block
        return self.added(block, name, name)

    def _require_closed(self, block: Lifetime, name: str) -> None:
        for inner, _ in _named(block):
            if inner in self._shared | self._members:
                raise ArgumentError(
                    "diagram",
                    f"{shown(inner)} lies inside {shown(name)}, a {type(block).__name__} that is "
                    "solved as one unit. So it cannot be shared, or have a common cause.",
                )

    def _add_network(self, network: Network, name: str, edges: Sequence[str]) -> None:
        """A state fails if it would with its edge up, or if it would without and that is down."""
        order, successors, root = diagram_of(network._graph())
        states: dict[int, str | bool] = {0: True, 1: False}
        for edge, step in zip(order[::-1].tolist(), successors[::-1].tolist(), strict=True):
            later = states
            states = {0: True, 1: False}
            for state, (down, up) in list(enumerate(zip(*step, strict=True)))[2:]:
                lost = self._joined("and", edges[edge], later[down], name) if down != up else False
                states[state] = self._joined("or", lost, later[up], name)
        self.gates[name] = Gate("or", [str(states[root])])

    def _joined(self, kind: str, one: str | bool, other: str | bool, owner: str) -> str | bool:
        for constant, rest in ((one, other), (other, one)):
            if isinstance(constant, bool):
                return rest if constant == (kind == "and") else constant
        name = self.unused(f"{owner} / cut {len(self.gates) + 1}")
        self.gates[name] = Gate(kind, [str(one), str(other)])
        return name
