"""Rewritings that keep a tree's meaning, and leave less of it to be solved as dynamic."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.trees.dynamic.planning.walks import (
    below,
    constraints_in,
    parents_in,
    reached,
    with_inputs,
)
from jaxrel.systems.trees.gates import DYNAMIC, Gate


class FreshNames:
    """Gives new gates names that nothing else has."""

    def __init__(self, taken: Collection[str]) -> None:
        self._taken = set(taken)

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "'"
        self._taken.add(name)
        return name


def unhooked(top: str, gates: Mapping[str, Gate]) -> dict[str, Gate]:
    """The gates with no constraint among their inputs. As in Storm, such an input is no event."""
    hooks, left = set(constraints_in(gates)), {}
    for name in (x for x in below(gates, gates) if x in gates):
        gate = gates[name]
        inputs = [x for x in gate.inputs if x not in hooks]
        if len(inputs) == len(gate.inputs):
            left[name] = gate
        elif not inputs and gate.kind in ("and", "or"):
            hooks.add(name)
        elif len(inputs) < (gate.k or 1) or gate.kind in ("fdep", "seq", "mutex"):
            hook = next(x for x in gate.inputs if x in hooks)
            problem = f"The gate {shown(name)} needs its input {shown(hook)}, which never occurs."
            raise ArgumentError(f"gates.{name}", f"{problem} Put an event or another gate there.")
        else:
            left[name] = with_inputs(gate, inputs)
    if top in hooks:
        problem = f"The top, {shown(top)}, only constrains other events, and never occurs."
        raise ArgumentError("top", f"{problem} Choose another.")
    for name, gate in left.items():
        if gate.kind == "fdep" and (wrong := [x for x in gate.inputs[1:] if x in gates]):
            problem = f"The fdep gate {shown(name)} acts on {shown(wrong[0])}, which is a gate."
            raise ArgumentError(f"gates.{name}", f"{problem} List the events that it makes fail.")
    return left


def with_static_dependencies(
    top: str, gates: dict[str, Gate], names: FreshNames
) -> dict[str, Gate]:
    """An or-gate for each dependent event that no dynamic gate sees, and so no order matters to."""
    sure = {x: gate for x, gate in gates.items() if gate.kind == "fdep" and gate.chance == 1}
    triggers = defaultdict(list)
    for gate in sure.values():
        for dependent in gate.inputs[1:]:
            triggers[dependent].append(gate.inputs[0])

    def causes(name: str) -> Collection[str]:
        return gates[name].inputs if name in gates else triggers.get(name, ())

    others = (x for x, gate in gates.items() if gate.kind in DYNAMIC and x not in sure)
    seen = set(reached(others, causes))
    # An event that is among its own causes would put a cycle in the tree.
    seen.update(reached((x for x in triggers if x in reached(triggers[x], causes)), causes))
    if top in triggers:
        seen.update(reached([top], causes))
    joined = {x: names.fresh(f"{x} or its trigger") for x in triggers if x not in seen}

    left = {
        name: Gate("or", [x, *(joined.get(y, y) for y in triggers[x])])
        for x, name in joined.items()
    }
    for name, gate in gates.items():
        if name in sure:
            if dependents := [x for x in gate.inputs[1:] if x not in joined]:
                left[name] = with_inputs(gate, [gate.inputs[0], *dependents])
        elif any(x in joined for x in gate.inputs):
            left[name] = with_inputs(gate, (joined.get(x, x) for x in gate.inputs))
        else:
            left[name] = gate
    return left


def untangled(top: str, gates: dict[str, Gate], names: FreshNames) -> dict[str, Gate]:
    """The static gates above the dynamic ones, merged with their like and with shared inputs
    taken out: (x or a) and (x or b) is x or (a and b), where a and b may be independent.
    """
    gates = dict(gates)
    dynamic = set(below((x for x, gate in gates.items() if gate.kind in DYNAMIC), gates))
    uses = {name: len(each) for name, each in parents_in(gates).items()}
    above: set[str] = set()
    for name in below([top], gates):
        is_static = name in gates and name not in dynamic
        if is_static and any(x in dynamic or x in above for x in gates[name].inputs):
            above.add(name)

    def is_private(name: str, kind: str) -> bool:
        is_static = name in gates and name not in dynamic
        return is_static and uses.get(name) == 1 and gates[name].kind == kind

    def merge(name: str) -> None:
        kind = gates[name].kind

        def inner(x: str) -> tuple[str, ...]:
            return gates[x].inputs if is_private(x, kind) else ()

        found = reached(gates[name].inputs, inner)
        merged = {x for x in found if is_private(x, kind)}
        gates[name] = Gate(kind, [x for x in found if x not in merged])
        for each in merged:
            del gates[each]

    for name in reversed(below([top], gates)):
        if name in above and name in gates and gates[name].kind in ("and", "or"):
            merge(name)

    for name in [x for x in below([top], gates) if x in above]:
        gate = gates[name]
        for kind in {"and": ["or"], "or": ["and"], "atleast": ["or", "and"]}.get(gate.kind, ()):
            if len(gate.inputs) > 1 and all(is_private(x, kind) for x in gate.inputs):
                _take_out_shared(name, gates, names)
    return gates


def _take_out_shared(name: str, gates: dict[str, Gate], names: FreshNames) -> None:
    gate = gates[name]
    parts = [gates[x] for x in gate.inputs]
    shared = set.intersection(*(set(part.inputs) for part in parts))
    if not shared or any(len(part.inputs) == len(shared) for part in parts):
        return
    listed = [x for x in parts[0].inputs if x in shared]
    without = f"less {listed[0]}" + " and others" * (len(listed) > 1)
    rests = [names.fresh(f"{x} ({without})") for x in (name, *gate.inputs)]
    for old, rest in zip(gate.inputs, rests[1:], strict=True):
        part = gates.pop(old)
        gates[rest] = with_inputs(part, (x for x in part.inputs if x not in shared))
    gates[rests[0]] = with_inputs(gate, rests[1:])
    gates[name] = Gate(parts[0].kind, [*listed, rests[0]])
