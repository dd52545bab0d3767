"""The built-in laws of failure: as models of time, or as chances at a fixed time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.io.trees.openpsa.document import Element
from jaxrel.io.trees.openpsa.values import NEGLIGIBLE, MissionTime, Notes, Number, within
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.lifetimes.distributions.shifted import Shifted
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.solver.arguments.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    ArgumentError,
    Domain,
)
from jaxrel.systems.trees.events.monitored import MonitoredUnit
from jaxrel.systems.trees.events.tested import TestedUnit


class Argument(NamedTuple):
    """One of a law's, other than the last, which is always the time."""

    name: str
    domain: Domain
    power: int = 0
    """Of time, in its unit: 1 for a time, and -1 for a rate."""


_FAILURE = Argument("failure_rate", NON_NEGATIVE, -1)
_REPAIR = Argument("repair_rate", NON_NEGATIVE, -1)
_TESTS = Argument("interval", POSITIVE, 1), Argument("first_test", NON_NEGATIVE, 1)
LAWS: dict[str, Sequence[Sequence[Argument]]] = {
    "exponential": [[_FAILURE]],
    "GLM": [[Argument("initially_down", PROBABILITY), _FAILURE, _REPAIR]],
    "Weibull": [
        [
            Argument("scale", POSITIVE, 1),
            Argument("shape", POSITIVE),
            Argument("shift", NON_NEGATIVE, 1),
        ]
    ],
    "periodic-test": [
        [_FAILURE, *_TESTS],
        [_FAILURE, _REPAIR, *_TESTS],
        [
            _FAILURE,
            Argument("test_failure_rate", NON_NEGATIVE, -1),
            _REPAIR,
            *_TESTS,
            Argument("test_failure", PROBABILITY),
            Argument("test_time", NON_NEGATIVE, 1),
            Argument("available_in_test", FINITE),
            Argument("detection", PROBABILITY),
            Argument("bad_repair", PROBABILITY),
        ],
    ],
}
"""The lists of arguments that each may have."""


def form_of(element: Element) -> Sequence[Argument]:
    forms = {len(form) + 1: form for form in LAWS[element.tag]}
    return forms[len(element.arguments(*forms))]


def law(
    element: Element, values: Sequence[Number], time: Number | MissionTime, notes: Notes
) -> Lifetime | Number:
    """A model if the time is the mission's, and otherwise its unavailability at that time."""
    is_model, given = isinstance(time, MissionTime), {}
    span = time.scale if isinstance(time, MissionTime) else time
    span = within(span, NON_NEGATIVE, f"the time of <{element.tag}>", element, notes)
    # The model's unit of time is the span, so that every sample is asked at the same time.
    unit = np.maximum(span, NEGLIGIBLE)
    for (name, domain, power), value in zip(form_of(element), values, strict=True):
        subject = f"{name.replace('_', ' ')} in <{element.tag}>"
        value = within(value, domain, subject, element, notes)
        given[name] = value / unit if power > 0 else value * unit if power < 0 else value
    at_start = given.get("initially_down", 0.0)
    if _is_constant(given) or not np.any(span):
        return at_start
    try:
        if is_model:
            return _model(element.tag, given)
        chance = _chance_at_one(element.tag, given)
    except ArgumentError as error:
        raise element.mistake(f"in <{element.tag}>, {error}") from None
    return np.where(span > 0, chance, at_start)[()]


def _is_constant(given: dict[str, Number]) -> bool:
    """Whether nothing ever fails or is repaired."""
    causes = [given.get(name, 0) for name in ("test_failure", "test_failure_rate")]
    causes += [given.get("failure_rate", 1), given.get("available_in_test", 1) == 0]
    causes.append(given.get("initially_down", 0) * given.get("repair_rate", 0))
    return not any(np.any(cause) for cause in causes)


def _model(tag: str, given: dict[str, Number]) -> Lifetime:
    if tag == "Weibull":
        life = Weibull(shape=given["shape"], scale=given["scale"])
        return Shifted(life, given["shift"]) if np.any(given["shift"]) else life
    given = given | {"failure_rate": np.maximum(given["failure_rate"], NEGLIGIBLE)}
    if "available_in_test" in given:
        given["available_in_test"] = 1.0 * (given["available_in_test"] != 0)
    if tag == "exponential":
        return Exponential(rate=given["failure_rate"])
    return MonitoredUnit(**given) if tag == "GLM" else TestedUnit(**given)


def _chance_at_one(tag: str, given: dict[str, Number]) -> Number:
    if tag == "exponential":
        return -np.expm1(-given["failure_rate"])
    if tag == "Weibull":
        return -np.expm1(-((np.maximum(1 - given["shift"], 0) / given["scale"]) ** given["shape"]))
    return np.asarray(_model(tag, given).unavailability(1.0), float)  # type: ignore[attr-defined]
