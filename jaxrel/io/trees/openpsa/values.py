"""What an expression may come to, and the checks on it."""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.io.errors import SpecError
from jaxrel.io.trees.openpsa.document import Element
from jaxrel.solver.arguments.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, Domain
from jaxrel.systems.trees.uncertainty.sampling import clipped

Number = Any
"""A float, or an array with an entry for each sample."""

NEGLIGIBLE = 1e-100
"""Stands for 0 where a model needs a number above it."""

_RANGES = {PROBABILITY: (0.0, 1.0), NON_NEGATIVE: (0.0, np.inf), POSITIVE: (NEGLIGIBLE, np.inf)}


class MissionTime(NamedTuple):
    """A multiple of the mission time, which is not known yet."""

    scale: Number


class NeedsMission(SpecError):
    """The mission time is used in a way that no life expresses."""


class Notes:
    """Warnings, of which only the first of each kind is told."""

    def __init__(self) -> None:
        self._kinds: dict[str, dict[Element, str]] = {}

    def add(self, kind: str, element: Element, problem: str) -> None:
        self._kinds.setdefault(kind, {}).setdefault(element, problem)

    def messages(self) -> list[str]:
        messages = []
        for first, *rest in map(dict.items, self._kinds.values()):
            more = f" The model has {len(rest):,} more of the kind." if rest else ""
            messages.append(f"{first[0].mistake(first[1])}{more}")
        return messages


def within(value: Number, domain: Domain, subject: str, element: Element, notes: Notes) -> Number:
    """A number that is allowed. Samples that stray past the end of its range are put there."""
    if np.ndim(value) and domain in _RANGES and np.isfinite(value).all():
        value, change = clipped(value, *_RANGES[domain])
        if change:
            problem = f"{subject} must be {domain.description}, so some samples were clipped."
            notes.add("clipped", element, f"{problem} That moves its mean by {change:.0%}.")
        return value
    holds = domain.contains(value)
    if holds is True or np.all(holds):
        return value
    found = f"{value[~holds][0]:.12g} in some samples" if np.ndim(value) else f"{value:.12g}"
    raise element.mistake(f"{subject} is {found}, but must be {domain.description}.")
