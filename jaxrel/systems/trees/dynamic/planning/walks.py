"""Walks over a tree's gates. None recurses, since a tree may be very deep."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar

from jaxrel.systems.trees.gates import CONSTRAINTS, Gate

T = TypeVar("T", bound=Hashable)


def reached(starts: Iterable[T], onward: Callable[[T], Iterable[T]]) -> list[T]:
    """The starts and all that they lead to. Unless there is a cycle, each follows its `onward`."""
    seen: set[T] = set()
    order: list[T] = []
    path: list[tuple[T | None, Iterable[T]]] = [(None, iter(starts))]
    while path:
        for item in path[-1][1]:
            if item not in seen:
                seen.add(item)
                path.append((item, iter(onward(item))))
                break
        else:
            if (done := path.pop()[0]) is not None:
                order.append(done)
    return order


def below(starts: Iterable[str], gates: Mapping[str, Gate]) -> list[str]:
    """The starts and their inputs at any depth, each after its own inputs."""
    return reached(starts, lambda name: gates[name].inputs if name in gates else ())


def parents_in(gates: Mapping[str, Gate]) -> dict[str, list[str]]:
    """The gates that have each name as an input."""
    parents = defaultdict(list)
    for name, gate in gates.items():
        for each in gate.inputs:
            parents[each].append(name)
    return parents


def spare_module(starts: Iterable[str], gates: Mapping[str, Gate]) -> list[str]:
    """What goes to work with the starts: all below them, but not below another spare gate."""

    def onward(name: str) -> tuple[str, ...]:
        return gates[name].inputs if name in gates and gates[name].kind != "spare" else ()

    return reached(starts, onward)


def constraints_in(gates: Mapping[str, Gate]) -> list[str]:
    return [name for name, gate in gates.items() if gate.kind in CONSTRAINTS]


def with_inputs(gate: Gate, inputs: Iterable[str]) -> Gate:
    return Gate(gate.kind, list(inputs), **gate.options())
