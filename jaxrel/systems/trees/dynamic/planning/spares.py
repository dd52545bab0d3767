"""What waits with each spare, and the dependencies that fail a whole set of spare gates at once.

As in Storm, a spare's *module* is all that is joined to it, upwards or downwards, by gates other
than spare gates and constraints.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from jaxrel.systems.trees.dynamic.planning.rewriting import FreshNames
from jaxrel.systems.trees.dynamic.planning.walks import (
    below,
    parents_in,
    reached,
    spare_module,
    with_inputs,
)
from jaxrel.systems.trees.gates import CONSTRAINTS, DYNAMIC, Gate


class Waiting(NamedTuple):
    gates: dict[str, Gate]
    """In these, every event of a spare's module is below the spare."""
    dormant: frozenset[str]
    """What goes to work only when a spare gate uses it."""
    roused: dict[str, str]
    """What works from the start only because its spare is joined to the top, with that spare."""


def waiting_in(top: str, gates: Mapping[str, Gate], names: FreshNames) -> Waiting:
    spare_gates = {name: gate for name, gate in gates.items() if gate.kind == "spare"}
    units = dict.fromkeys(x for gate in spare_gates.values() for x in gate.inputs)
    links = {x: gate for x, gate in gates.items() if gate.kind not in ("spare", *CONSTRAINTS)}
    awake, *others = _connected([top, *units], links)

    left, wrapped = dict(gates), {}
    for module in others:
        unit, *rivals = (x for x in module if x in units)
        inside = set(spare_module([unit], gates))
        # Storm refuses modules with several units. Each of those wakes only what is below it.
        if not rivals and (beside := [x for x in module if x not in gates and x not in inside]):
            both = names.fresh(f"{unit} and its module")
            wrapped[unit] = names.fresh(f"{unit} in use")
            left[both] = Gate("and", [unit, *beside])
            left[wrapped[unit]] = Gate("or", [unit, both])
    for name, gate in spare_gates.items():
        left[name] = with_inputs(gate, (wrapped.get(x, x) for x in gate.inputs))

    dormant = frozenset(spare_module((wrapped.get(x, x) for x in units), left)).difference(awake)
    primaries = (gate.inputs[0] for gate in spare_gates.values())
    plainly_awake, joined = set(spare_module([top, *primaries], gates)), set(awake)
    roused = {
        x: unit
        for unit in units
        if unit in joined
        for x in spare_module([unit], gates)
        if x not in plainly_awake
    }
    return Waiting(left, dormant, roused)


def with_fatal_triggers_lifted(
    top: str, gates: dict[str, Gate], names: FreshNames
) -> dict[str, Gate]:
    """An or-gate above spare gates for a trigger that fails all of their events.

    So one power supply does not tie all that it feeds into one module.
    """
    sure = {x: gate for x, gate in gates.items() if gate.kind == "fdep" and gate.chance == 1}
    triggers = defaultdict(set)
    for gate in sure.values():
        for dependent in gate.inputs[1:]:
            triggers[dependent].add(gate.inputs[0])
    spare_gates = [name for name, gate in gates.items() if gate.kind == "spare"]
    inner = {x: gates[x] for x in below(spare_gates, gates) if x in gates}
    watching = (gate for gate in gates.values() if gate.kind in DYNAMIC and gate.kind != "spare")
    inputs = (x for gate in watching for x in gate.inputs[: 1 if gate.kind == "fdep" else None])
    watched = set(below(inputs, gates))
    outer = (gates[x] for x in below([top], gates) if x in gates and x not in inner)
    ports = {top, *(x for gate in outer for x in gate.inputs)}

    left, lifted = dict(gates), set[tuple[str, str]]()
    for group in _connected(spare_gates, inner):
        events = [x for x in group if x not in gates]
        fatal = sorted(set.intersection(*(triggers[x] for x in events)))
        if not fatal or watched.intersection(group) or ports.intersection(events):
            continue
        lifted.update((trigger, x) for trigger in fatal for x in events)
        renamed = {x: names.fresh(f"{x} (less its trigger)") for x in group if x in ports}
        for name in (x for x in group if x in gates):
            own = (renamed.get(x, x) for x in gates[name].inputs)
            left[renamed.get(name, name)] = with_inputs(gates[name], own)
        left.update((name, Gate("or", [new, *fatal])) for name, new in renamed.items())
    for name, gate in sure.items():
        trigger, *dependents = gate.inputs
        if rest := [x for x in dependents if (trigger, x) not in lifted]:
            left[name] = with_inputs(gate, [trigger, *rest])
        else:
            del left[name]
    return left


def _connected(starts: Iterable[str], gates: Mapping[str, Gate]) -> Iterator[list[str]]:
    """Each set of names that those gates join, in the order of the starts."""
    parents, seen = parents_in(gates), set[str]()

    def onward(name: str) -> list[str]:
        return [*(gates[name].inputs if name in gates else ()), *parents.get(name, ())]

    for start in starts:
        if start not in seen:
            seen.update(found := reached([start], onward))
            yield found
