"""A fault tree from the files of an Open-PSA model."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.trees.arguments import Options
from jaxrel.io.trees.openpsa.definitions import Definition, Definitions
from jaxrel.io.trees.openpsa.document import read_documents
from jaxrel.io.trees.openpsa.expressions import Expressions
from jaxrel.io.trees.openpsa.formulas import GateReader, only_top
from jaxrel.io.trees.openpsa.groups import common_cause, total_chance
from jaxrel.io.trees.openpsa.unsupported import judge_others, judge_strays
from jaxrel.io.trees.openpsa.values import NeedsMission
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.trees.common_cause import CommonCause
from jaxrel.systems.trees.tree import FaultTree


class _Numbers(NamedTuple):
    """The chances in a tree, and the evaluation that gave them."""

    events: dict[str, Any]
    groups: dict[str, CommonCause]
    source: Expressions


def read_openpsa(paths: Sequence[Path], options: Options) -> tuple[FaultTree, bool]:
    """The tree, and whether any of its numbers has a distribution."""
    roots, file = read_documents(paths), ", ".join(map(str, paths))
    definitions = Definitions(roots)
    top, logic = _top_and_logic(definitions, options.top, file)
    used = dict(logic.used)
    for group in dict.fromkeys(event.group for event in logic.used if event.group):
        used |= dict.fromkeys(
            [group, *definitions.members[group]] if options.common_cause else [group]
        )
    try:
        numbers = _numbers(definitions, list(used), options, mission=None)
    except NeedsMission:
        if options.mission is None:
            raise
        # Lives beside a chance that is fixed at one time would be wrong at every other.
        numbers = _numbers(definitions, list(used), options, options.mission)
    source = numbers.source
    judge_strays(roots, definitions, source.notes)
    judge_others(definitions, {*used, *source.parameters}, source.uses_time, source.notes)
    labels = {x.name: text for x in used if x.kind != "CCF-group" and (text := x.element.label())}
    events = numbers.events | logic.constants
    try:
        tree = FaultTree(top.name, logic.gates, events, common_causes=numbers.groups, labels=labels)
    except ArgumentError as error:
        raise SpecError("", str(error), file) from None
    for message in source.notes.messages():
        warnings.warn(message, stacklevel=3)
    return tree, source.deviates > 0


def _top_and_logic(
    definitions: Definitions, name: str | None, file: str
) -> tuple[Definition, GateReader]:
    """`name` is that of a gate or an event, or else of a fault tree that has one top."""
    top, gates = None if name is None else definitions.find(name), []
    if top is None:
        scope = "" if name is None else f"{name}."
        gates = [x for x in definitions.all if x.kind == "gate" and x.scope.startswith(scope)]
        if not gates:
            raise SpecError("", _no_top(definitions, name), file)
        top = only_top(gates, definitions)
    logic = GateReader(definitions)
    # Any gate that is not below the only top is in a cycle, or below one.
    for definition in (top, *gates):
        logic.read(definition)
    return top, logic


def _no_top(definitions: Definitions, name: str | None) -> str:
    if name is not None:
        return f"the top event {shown(name)} is not defined. {definitions.hint(name)}".strip()
    has_others = any(x.tag == "define-event-tree" for x in definitions.others)
    note = " It has event trees, which are not supported." if has_others else ""
    return f"the model defines no gate, so it has no fault tree.{note}"


def _numbers(
    definitions: Definitions, used: Sequence[Definition], options: Options, mission: float | None
) -> _Numbers:
    # The means come first: a bad one is a mistake, where a stray sample is only clipped.
    means = _evaluated(definitions, used, options.common_cause, Expressions(definitions, mission))
    if options.samples is None or not means.source.deviates:
        return means
    drawn = Expressions(definitions, mission, options.samples, options.seed)
    return _evaluated(definitions, used, options.common_cause, drawn)


def _evaluated(
    definitions: Definitions, used: Sequence[Definition], with_groups: bool, source: Expressions
) -> _Numbers:
    totals = {x: total_chance(x, source) for x in used if x in definitions.members}
    events, groups = {}, {}
    for definition in used:
        name, element = definition.name, definition.element
        if definition.group:
            events[name] = totals[definition.group]
        elif definition.kind == "house-event":
            events[name] = _state(definition)
        elif definition.kind == "basic-event":
            if not element.content():
                problem = f'the {definition} has no chance. Give one, as in <float value="0.001"/>.'
                raise element.mistake(problem)
            subject = f"the chance of {shown(name)}"
            events[name] = source.chance(element.argument(), definition, subject)
        elif definition in totals and with_groups:
            members = [member.name for member in definitions.members[definition]]
            groups[name] = common_cause(definition, members, source)
    return _Numbers(events, groups, source)


def _state(house: Definition) -> bool:
    """It is false unless the file says otherwise."""
    for constant in house.element.arguments(0, 1):
        if constant.tag not in ("constant", "bool"):
            problem = f"the {house} holds <{constant.tag}>, but must hold a <constant>."
            raise constant.mistake(problem)
        return constant.truth()
    return False
