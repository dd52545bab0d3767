"""The values of expressions: chances, samples of them, or models of time."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.io.trees.openpsa.definitions import Definition, Definitions, cycle_error
from jaxrel.io.trees.openpsa.deviates import DEVIATES, Deviate, deviate, histogram
from jaxrel.io.trees.openpsa.document import Element
from jaxrel.io.trees.openpsa.laws import LAWS, form_of, law
from jaxrel.io.trees.openpsa.operations import OPERATIONS
from jaxrel.io.trees.openpsa.recursion import Call, result_of
from jaxrel.io.trees.openpsa.units import in_hours, size_of, unit_of
from jaxrel.io.trees.openpsa.values import MissionTime, NeedsMission, Notes, Number, within
from jaxrel.lifetimes.base import Lifetime
from jaxrel.memory import require_memory
from jaxrel.messages import shown, suggestion
from jaxrel.solver.arguments.checks import FINITE, PROBABILITY
from jaxrel.systems.trees.uncertainty.sampling import BYTES_A_DRAW, stream

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_OTHERS = ("float", "int", "bool", "parameter", "system-mission-time", "ite", "switch", "histogram")
_REFUSED = {
    "extern-function": "It would run a program's code. Write its value or its formula in the file.",
    "test-initiating-event": "It belongs to event trees.",
    "test-functional-event": "It belongs to event trees.",
}


class Expressions:
    """One evaluation of a model, in which each parameter is worked out once.

    With no `mission`, a law of the mission time is a model. With no `samples`, a deviate is its
    mean.
    """

    def __init__(
        self,
        definitions: Definitions,
        mission: float | None = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> None:
        self.notes = Notes()
        self.deviates = 0
        self.uses_time = False
        self._definitions, self._mission = definitions, mission
        self._samples, self._seed = samples, seed
        self.parameters: dict[Definition, Any] = {}
        self._open: dict[Definition, None] = {}
        self._streams: dict[Definition, np.random.Generator] = {}

    def chance(
        self, element: Element, owner: Definition, subject: str, of_time: bool = True
    ) -> Lifetime | Number:
        """A chance; or a model, if it may be one `of_time`."""
        with np.errstate(all="ignore"):
            value = result_of(self._value(element, owner))
        if of_time and isinstance(value, Lifetime):
            return value
        value = within(_number(value, element), PROBABILITY, subject, element, self.notes)
        return value if np.ndim(value) else float(value)

    def _value(self, element: Element, owner: Definition) -> Call[Any]:
        tag = element.tag
        if tag in ("float", "int", "bool", "constant"):
            return _constant(element)
        if tag == "parameter":
            return (yield self._parameter(element, owner))
        if tag == "system-mission-time":
            element.arguments(0)
            self.uses_time, hours = True, size_of(self._unit(element, owner))
            return MissionTime(1 / hours) if self._mission is None else self._mission / hours
        if tag in ("ite", "switch"):
            return (yield self._choice(element, owner))
        arguments, values = _arguments(element), []
        for argument in arguments:
            values.append((yield self._value(argument, owner)))
        if tag in LAWS:
            return self._law(element, arguments, values, owner)
        for argument in arguments:
            if argument.tag == "parameter" and size_of(unit := self._unit(argument, owner)) != 1:
                problem = f"a number in {shown(unit)} is used in <{tag}> as it stands."
                remedy = "Times are in hours, so check that the file converts it."
                self.notes.add("unconverted", argument, f"{problem} {remedy}")
        if (scaled := _scaled_time(tag, values)) is not None:
            return scaled
        numbers = [_number(value, element) for value in values]
        if tag in OPERATIONS:
            result = np.asarray(OPERATIONS[tag][0](*numbers), float)[()]
            return within(result, FINITE, f"the result of <{tag}>", element, self.notes)
        found = (histogram if tag == "histogram" else deviate)(element, numbers, self.notes)
        return within(self._drawn(found, owner), FINITE, f"<{tag}>", element, self.notes)

    def _parameter(self, reference: Element, owner: Definition) -> Call[Any]:
        found = self._definitions.referred_to(reference, owner.scope)
        if found in self._open:
            raise cycle_error(reference, self._open, found)
        if found not in self.parameters:
            self._open[found] = None
            self.parameters[found] = yield self._value(found.element.argument(), found)
            del self._open[found]
        return self.parameters[found]

    def _choice(self, element: Element, owner: Definition) -> Call[Any]:
        """The value of the first case that holds. One that no sample takes is not worked out."""
        if element.tag == "ite":
            *case, default = element.arguments(3)
            cases = [case]
        else:
            *listed, default = element.arguments()
            if default.tag == "case" or any(x.tag != "case" for x in listed):
                raise element.mistake("<switch> must hold each <case>, and then a default value.")
            cases = [x.arguments(2) for x in listed]
        conditions, values = [], []
        for condition, value in cases:
            holds = _number((yield self._value(condition, owner)), condition) != 0
            if not np.ndim(holds) and holds:
                default = value
                break
            if np.any(holds):
                conditions.append(holds)
                values.append(_number((yield self._value(value, owner)), element))
        last = yield self._value(default, owner)
        return np.select(conditions, values, _number(last, element)) if conditions else last

    def _law(
        self, element: Element, arguments: Sequence[Element], values: list[Any], owner: Definition
    ) -> Lifetime | Number:
        *numbers, time = values
        numbers = [_number(value, element) for value in numbers]
        units = [self._unit(argument, owner) for argument in arguments]
        is_symbol = isinstance(time, MissionTime)
        span = time.scale if is_symbol else _number(time, element)
        if any(units):
            powers = [argument.power for argument in form_of(element)] + [1]
            is_bare = [bool(np.any(x)) for x in numbers]
            is_bare.append(not self._is_mission(arguments[-1], owner))
            *factors, hours = in_hours(element, powers, units, is_bare, self.notes)
            numbers = [x * factor for x, factor in zip(numbers, factors, strict=True)]
            span = span * hours
        return law(element, numbers, MissionTime(span) if is_symbol else span, self.notes)

    def _drawn(self, uncertain: Deviate, owner: Definition) -> Number:
        self.deviates += 1
        if self._samples is None:
            return uncertain.mean
        size = BYTES_A_DRAW * self._samples * self.deviates
        require_memory(f"{self._samples:,} samples of the file's deviates", size)
        if owner not in self._streams:
            self._streams[owner] = stream(self._seed, f"{owner.kind} {owner.name}")
        return uncertain.draw(self._streams[owner], self._samples)

    def _unit(self, element: Element, owner: Definition) -> str | None:
        return unit_of(element, owner.scope, self._definitions)

    def _is_mission(self, element: Element, owner: Definition) -> bool:
        while element.tag == "parameter":
            owner = self._definitions.referred_to(element, owner.scope)
            element = owner.element.argument()
        return element.tag == "system-mission-time"


def _constant(element: Element) -> float:
    if element.children:
        element.arguments(0)
    if element.tag in ("bool", "constant"):
        return float(element.truth())
    if not _NUMBER.fullmatch(text := element["value"]) or not math.isfinite(float(text)):
        raise element.mistake(f"value is {shown(text)}, but must be a number, such as 1.5e-3.")
    return float(text)


def _arguments(element: Element) -> list[Element]:
    tag = element.tag
    if tag in OPERATIONS:
        return element.arguments(*OPERATIONS[tag][1])
    if tag in LAWS:
        return element.arguments(len(form_of(element)) + 1)
    if tag in DEVIATES:
        return element.arguments(*map(len, DEVIATES[tag]))
    if tag == "histogram":
        start, *bins = element.arguments()
        if not bins or any(x.tag != "bin" for x in bins):
            raise element.mistake("<histogram> must hold its lower bound, and then each <bin>.")
        return [start, *(number for x in bins for number in x.arguments(2))]
    hint = _REFUSED.get(tag) or suggestion(tag, [*_OTHERS, *LAWS, *DEVIATES, *OPERATIONS])
    raise element.mistake(f"<{tag}> is not supported in an expression. {hint}")


def _scaled_time(tag: str, values: Sequence[Any]) -> MissionTime | None:
    """The product or the quotient, if it is a multiple of the mission time."""
    places = [i for i, value in enumerate(values) if isinstance(value, MissionTime | Lifetime)]
    if len(places) != 1 or not isinstance(time := values[places[0]], MissionTime):
        return None
    if tag == "mul" or (tag == "div" and places == [0]):
        return MissionTime(OPERATIONS[tag][0](*(x.scale if x is time else x for x in values)))
    return None


def _number(value: Any, element: Element) -> Number:
    if isinstance(value, MissionTime | Lifetime):
        problem = f"<{element.tag}> uses the mission time in a way that no life expresses."
        raise NeedsMission(*element.mistake(f"{problem} Give the mission time.").args)
    return value
