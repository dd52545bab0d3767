"""The smallest independent modules that hold a tree's dynamic gates: Gulati and Dugan (1997)."""

from collections.abc import Iterable, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

from jaxrel.systems.trees.dynamic.planning.rewriting import (
    FreshNames,
    unhooked,
    untangled,
    with_static_dependencies,
)
from jaxrel.systems.trees.dynamic.planning.spares import waiting_in, with_fatal_triggers_lifted
from jaxrel.systems.trees.dynamic.planning.walks import (
    below,
    parents_in,
    reached,
    with_inputs,
)
from jaxrel.systems.trees.gates import DYNAMIC, Gate


class ModuleLogic(NamedTuple):
    """A module without its numbers."""

    name: str
    """Of the gate or event whose occurrence it tells."""
    gates: tuple[tuple[str, Gate], ...]
    """Each after its inputs."""
    events: tuple[str, ...]
    dormant: frozenset[str]
    """Those that go to work only when a spare gate uses them."""
    roused: tuple[tuple[str, str], ...]
    """The events that work from the start because their spare is joined to the top, with it."""


class ModulePlan(NamedTuple):
    static: dict[str, Gate]
    modules: tuple[ModuleLogic, ...]


@lru_cache(maxsize=32)
def planned(top: str, listed: tuple[tuple[str, Gate], ...], events: tuple[str, ...]) -> ModulePlan:
    names = FreshNames([*dict(listed), *events])
    given = unhooked(top, dict(listed))
    gates, dormant, roused = waiting_in(top, given, names)
    gates = with_fatal_triggers_lifted(top, gates, names)
    gates = untangled(top, with_static_dependencies(top, gates, names), names)

    search = _ModuleSearch(top, gates, names, given)
    for name in search.top_down:
        if name in search.tied and name not in search.owner:
            search.grow(name)
    modules = []
    for root, members in search.modules.items():
        # The order of the constraints is the one in which they act.
        order = below([root, *(x for x in search.listed(members) if x in gates)], gates)
        own = tuple((x, gates[x]) for x in order if x in gates)
        lives = tuple(x for x in order if x not in gates)
        early = tuple((x, roused[x]) for x in lives if x in roused)
        modules.append(ModuleLogic(root, own, lives, dormant.intersection(order), early))
    outside = {x: gate for x, gate in gates.items() if x not in search.owner}
    return ModulePlan(
        {x: outside[x] for x in below([top], outside) if x in outside}, tuple(modules)
    )


class _ModuleSearch:
    """Grows each set of tied gates and events until the tree sees it through one alone."""

    def __init__(
        self, top: str, gates: dict[str, Gate], names: FreshNames, given: Mapping[str, Gate]
    ) -> None:
        self.top, self.gates, self.names = top, gates, names
        self.known_as = {(x.kind, frozenset(x.inputs)): name for name, x in given.items()}
        self.places = {name: place for place, name in enumerate(gates)}
        self.top_down = below([top], gates)[::-1]
        self.parents = parents_in({x: gates[x] for x in self.top_down if x in gates})

        dynamic = [name for name, gate in gates.items() if gate.kind in DYNAMIC]
        self.tied = set(below(dynamic, gates))
        self.tied_to = parents_in({x: gate for x, gate in gates.items() if x in self.tied})

        # A gate dominates a name if it lies on every path from the top to that name.
        self.dominator: dict[str, str] = {}
        self.depth: dict[str, float] = {top: 0}
        for name in self.top_down[1:]:
            self.dominator[name] = self._common(self.parents[name])
            self.depth[name] = self.depth[self.dominator[name]] + 1
        self.modules: dict[str, set[str]] = {}
        self.owner: dict[str, str] = {}

    def listed(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: (self.places.get(name, -1), name))

    def grow(self, start: str) -> None:
        members: set[str] = set()
        more = [start]
        while more:
            members.update(reached(more, lambda x: (y for y in self._ties(x) if y not in members)))
            users = {x: [y for y in self.parents.get(x, ()) if y not in members] for x in members}
            ports = [x for x in members if users[x] or x == self.top]
            root = self._common(ports)
            more = [] if len(ports) == 1 else [y for x in ports for y in users[x] if y != root]
            if len(ports) > 1 and not more:
                more = [self._gate_over(ports, root)]
        for absorbed in {self.owner[x] for x in members if x in self.owner}:
            del self.modules[absorbed]
        self.modules[root] = members
        self.owner.update(dict.fromkeys(members, root))

    def _ties(self, name: str) -> list[str]:
        inputs = self.gates[name].inputs if name in self.gates else ()
        return [
            *inputs,
            *self.tied_to.get(name, ()),
            *([self.owner[name]] if name in self.owner else []),
        ]

    def _common(self, names: Iterable[str]) -> str:
        def of_two(a: str, b: str) -> str:
            while a != b:
                a, b = (
                    (self.dominator[a], b)
                    if self.depth[a] > self.depth[b]
                    else (a, self.dominator[b])
                )
            return a

        return reduce(of_two, names)

    def _gate_over(self, ports: list[str], name: str) -> str:
        """A gate with just those inputs of this one, if the others can be left out."""
        gate = self.gates[name]
        inputs = [x for x in gate.inputs if x in ports]
        if gate.kind not in ("and", "or") or len(inputs) == len(gate.inputs):
            return name
        part = self.known_as.get((gate.kind, frozenset(inputs)))
        if part is None or part in self.gates or part in self.places:
            shown = inputs if len(inputs) <= 3 else [*inputs[:2], f"{len(inputs) - 2} more"]
            part = self.names.fresh(f" {gate.kind} ".join(shown))
        self.gates[part] = with_inputs(gate, inputs)
        self.gates[name] = with_inputs(gate, (part if x in ports else x for x in gate.inputs))
        for each in inputs:
            self.parents[each] = [part if x == name else x for x in self.parents[each]]
            if self.dominator[each] == name:
                self.dominator[each] = part
        self.parents[part], self.dominator[part] = [name], name
        self.depth[part] = self.depth[name] + 0.5
        return part
