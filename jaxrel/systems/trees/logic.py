"""A tree without its numbers: which gates matter, and the circuit that they make."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from jaxrel.messages import shown, suggestion
from jaxrel.numerics.boolean.circuit import FALSE, PARITY, TRUE, Circuit, Threshold
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.trees.gates import CONSTRAINTS, Gate

Gates = tuple[tuple[str, Gate], ...]

_MOST_OFFERED = 12
_MOST_IN_A_CYCLE = 8


class Wiring(NamedTuple):
    """A static tree over independent variables."""

    names: tuple[str, ...]
    circuit: Circuit
    sizes: tuple[tuple[int, ...], ...]
    """For each common-cause group, those of its sets that matter."""


@lru_cache(maxsize=32)
def needed(top: str, listed: Gates, events: tuple[str, ...]) -> frozenset[str]:
    """The gates and events that the top depends on. It checks the others' names too."""
    gates = dict(listed)
    _check_names(top, gates, events)
    list(_inputs_first(gates, gates))
    acting = {name: gate for name, gate in listed if gate.kind in (*CONSTRAINTS, "spare")}
    # These act on their inputs from wherever they stand.
    acted_on = defaultdict(list)
    for name, gate in acting.items():
        for target in _reached(gate.inputs[gate.kind == "fdep" :], gates, {}):
            acted_on[target].append(name)
    return frozenset(_reached([top], gates, acted_on))


def _reached(
    starts: Collection[str], gates: Mapping[str, Gate], more: Mapping[str, list[str]]
) -> set[str]:
    found, waiting = set(), list(starts)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += (*(gates[name].inputs if name in gates else ()), *more.get(name, ()))
    return found


def _check_names(top: str, gates: Mapping[str, Gate], events: tuple[str, ...]) -> None:
    for name in events:
        if name in gates:
            problem = f"{shown(name)} is both a gate and an event. Give one another name."
            raise ArgumentError(f"events.{name}", problem)
    known = {*gates, *events}
    if top not in known:
        problem = f"top is {shown(top)}, which is no gate or event."
        raise ArgumentError("top", with_hint(problem, top, [*gates, *events]))
    for name, gate in gates.items():
        for missing in (x for x in gate.inputs if x not in known):
            problem = f"The gate {shown(name)} has the input {shown(missing)}, which is undefined."
            raise ArgumentError(f"gates.{name}", with_hint(problem, missing, [*gates, *events]))


def with_hint(problem: str, wrong: str, choices: Collection[str]) -> str:
    """A tree may have too many names to list."""
    hint = suggestion(wrong, choices)
    is_useful = hint.startswith("Did") or 0 < len(choices) <= _MOST_OFFERED
    return f"{problem} {hint}" if is_useful else problem


def _inputs_first(starts: Collection[str], gates: Mapping[str, Gate]) -> Iterator[str]:
    """Gates alone. A constraint never occurs, so a gate that lists one does not depend on it."""
    done: set[str] = set()
    for start in starts:
        if start in done or start not in gates:
            continue
        path = {start: iter(gates[start].inputs)}
        while path:
            for name in path[next(reversed(path))]:
                if name in gates and name not in done and gates[name].kind not in CONSTRAINTS:
                    if name in path:
                        raise _cycle(list(path), name)
                    path[name] = iter(gates[name].inputs)
                    break
            else:
                done.add(finished := path.popitem()[0])
                yield finished


def _cycle(path: list[str], name: str) -> ArgumentError:
    steps = [*map(shown, path[path.index(name) :])]
    if len(steps) > _MOST_IN_A_CYCLE:
        steps[_MOST_IN_A_CYCLE - 2 : -1] = [f"{len(steps) - _MOST_IN_A_CYCLE + 1:,} more"]
    route = " → ".join([*steps, shown(name)])
    return ArgumentError(f"gates.{name}", f"The gates form a cycle: {route}. Break it.")


@lru_cache(maxsize=32)
def wired(
    top: str,
    listed: Gates,
    events: tuple[str, ...],
    houses: tuple[tuple[str, bool], ...],
    groups: tuple[tuple[str, tuple[tuple[str, ...], ...]], ...],
) -> Wiring:
    """`events` are those in no group. Each group has a name, and its sets of members."""
    gates = dict(listed)
    used = _reached([top], gates, {})
    names, sizes, causes = list(events), [], defaultdict(list)
    for group, sets in groups:
        kept = [members for members in sets if used.intersection(members)]
        sizes.append(tuple(map(len, kept)))
        for members in kept:
            names.append(members[0] if len(members) == 1 else f"{group}: {', '.join(members)}")
            for member in members:
                causes[member].append(2 * len(names))
    literals = {name: 2 * number for number, name in enumerate(events, 1)}
    literals |= {name: TRUE if state else FALSE for name, state in houses}
    thresholds: list[Threshold] = []

    def added(k: int, inputs: list[int]) -> int:
        thresholds.append(Threshold(k, tuple(inputs)))
        return 2 * (len(names) + len(thresholds))

    literals |= {member: added(1, inputs) for member, inputs in causes.items() if member in used}
    for name in _inputs_first([top], gates):
        kind, inputs = gates[name].kind, [literals[x] for x in gates[name].inputs]
        k = {"and": len(inputs), "or": 1, "xor": PARITY}.get(kind, gates[name].k or 1)
        literals[name] = inputs[0] ^ 1 if kind == "not" else added(k, inputs)
    return Wiring(tuple(names), Circuit(len(names), tuple(thresholds), literals[top]), tuple(sizes))
