"""The checks on what a fault tree is built from."""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    checked,
    is_traced,
    shortened,
)
from jaxrel.solver.model import Model
from jaxrel.systems.trees.chance import Chance
from jaxrel.systems.trees.common_cause import CommonCause
from jaxrel.systems.trees.gates import Gate
from jaxrel.systems.trees.logic import with_hint

Event = Lifetime | bool

_GATE_KEYS = {"kind", "inputs", "k", "exclusive", "chance"}


def by_name(argument: str, table: Any) -> Mapping[str, Any]:
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        problem = f"{argument} is {shortened(table)}, but must be a dict, with names as its keys."
        raise ArgumentError(argument, problem)
    for name in table:
        if not isinstance(name, str) or not name:
            problem = f"{argument} has the key {shortened(name)}, but each must be a name, as text."
            raise ArgumentError(argument, problem)
    return table


def checked_gates(gates: Any) -> dict[str, Gate]:
    return {name: _gate(f"gates.{name}", x) for name, x in by_name("gates", gates).items()}


def _gate(key: str, gate: Any) -> Gate:
    """A spec gives a table of its arguments."""
    if isinstance(gate, Gate):
        return gate
    if not isinstance(gate, Mapping) or not {"kind", "inputs"} <= gate.keys() <= _GATE_KEYS:
        allowed = "a jaxrel.Gate, or a table with its kind and inputs, and no key that it lacks"
        raise ArgumentError(key, f"{key} is {shortened(gate)}, but must be {allowed}.")
    try:
        return Gate(**gate)
    except ArgumentError as error:
        raise ArgumentError(f"{key}.{error.argument}", f"In {key}, {error}") from None


def checked_events(events: Any) -> dict[str, Event]:
    """One object stays one, so that it is known to be the same even if it is traced."""
    found: dict[int, Event] = {}
    for name, event in (given := dict(by_name("events", events))).items():
        if id(event) not in found:
            found[id(event)] = _event(f"events.{name}", event)
    return {name: found[id(event)] for name, event in given.items()}


def _event(key: str, event: Any) -> Event:
    if isinstance(event, bool | np.bool_):
        return bool(event)
    if isinstance(event, Lifetime):
        return event
    if isinstance(event, Model):
        allowed = "a chance, True or False, a lifetime, or a system that fails"
        raise ArgumentError(key, f"{key} is a {type(event).__name__}, but must be {allowed}.")
    return Chance(event, key)


def checked_causes(causes: Any, events: Mapping[str, Event]) -> dict[str, Lifetime]:
    """Each group's event."""
    found, owners = {}, {}  # type: ignore[var-annotated]
    for name, cause in by_name("common_causes", causes).items():
        key, where = f"common_causes.{name}", f"the common-cause group {shown(name)}"
        if not isinstance(cause, CommonCause):
            raise ArgumentError(key, f"{key} is {shortened(cause)}, but must be a CommonCause.")
        for member in cause.members:
            if owners.setdefault(member, name) != name:
                problem = f"{shown(member)} is in {where} and in {shown(owners[member])}"
                raise ArgumentError(key, f"{problem}, but an event may be in only one.")
            if isinstance(events.get(member), bool):
                raise ArgumentError(key, f"{shown(member)} is in {where}, but is a house event.")
        if not (given := [member for member in cause.members if member in events]):
            problem = f"No member of {where} is an event."
            raise ArgumentError(key, with_hint(problem, cause.members[0], events))
        first: Any = events[given[0]]
        for other in (member for member in given if not are_alike(first, events[member])):
            raise ArgumentError(
                f"events.{other}",
                f"{shown(given[0])} and {shown(other)} differ, but are in {where}, whose members "
                "must be alike. Give all one and the same chance or life, or give it to one only.",
            )
        if cause.split == "hazard" and first._comes_back():
            problem = f'The members of {where} are repaired, so its split must be "chance".'
            raise ArgumentError(f"{key}.split", problem)
        found[name] = first
    return found


def are_alike(one: Any, other: Any) -> bool:
    structure: Any = jax.tree.structure(one)
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=False)
    return structure == jax.tree.structure(other) and all(
        a is b or (not is_traced(a, b) and np.array_equal(a, b, equal_nan=True)) for a, b in pairs
    )


def checked_dormancy(dormancy: Any, events: Collection[str]) -> dict[str, Any]:
    found = {}
    for name, factor in by_name("dormancy", dormancy).items():
        if name not in events:
            problem = f"dormancy names {shown(name)}, which is no event."
            raise ArgumentError(f"dormancy.{name}", with_hint(problem, name, events))
        found[name] = checked(f"dormancy.{name}", factor, NON_NEGATIVE)
    return found


def checked_labels(labels: Any) -> Mapping[str, str]:
    for name, text in (labels := by_name("labels", labels)).items():
        if not isinstance(text, str):
            key = f"labels.{name}"
            raise ArgumentError(key, f"{key} is {shortened(text)}, but must be text.")
    return labels
