"""Calendar time, running hours, distance and cycles, and the usage that converts between them."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.units import (
    CALENDAR,
    EITHER,
    RUNNING,
    YEAR,
    UnitSize,
    hours_in,
    length_of,
    usage_in,
)
from jaxrel.io.sheets.numbers import written_number
from jaxrel.messages import shown

LEAP_YEAR = YEAR + 24


class Usage(NamedTuple):
    """How far each clock of a system moves in a year. With no hours, it runs all the time."""

    by_clock: Mapping[str, float] = {}

    @staticmethod
    def of(texts: Iterable[str]) -> "Usage":
        """The usage in texts such as "5000", "14 h/day" and "200000km"."""
        amounts = [_amount(text, usage_in, "5000h, 14h/day or 200000km") for text in texts]
        return Usage({amount.clock: amount.size for amount in amounts})

    @staticmethod
    def mean(usages: Iterable["Usage"], weights: Iterable[float]) -> "Usage":
        """The mean on the clocks that all of them have."""
        pairs = list(zip(usages, weights, strict=True))
        clocks = set.intersection(*(set(usage.by_clock) for usage, _ in pairs))
        total = sum(weight for _, weight in pairs)
        return Usage({x: sum(w * own.by_clock[x] for own, w in pairs) / total for x in clocks})

    @property
    def hours(self) -> float:
        # A leap year, or a mean one, is still all the time.
        return min(self.by_clock.get(RUNNING, YEAR), YEAR)

    def a_year(self, clock: str) -> float | None:
        return {CALENDAR: YEAR, RUNNING: self.hours}.get(clock) or self.by_clock.get(clock)

    def hours_for(self, clock: str) -> float | None:
        """The running hours for each unit of a clock, or None if its pace is not known."""
        return self.hours / pace if (pace := self.a_year(clock)) else None

    def running_hours(self, text: str) -> float:
        """The running hours in a span such as "2y" or "50000km". Days are of the calendar."""
        span = _amount(text, length_of, "5000h, 90d, 36mo or 2y")
        clock = CALENDAR if span.clock == EITHER else span.clock
        if (hours := self.hours_for(clock)) is None:
            raise SpecError("", f"{shown(text)} is not a time. {usage_remedy(clock)}")
        return span.size * hours


def usage_remedy(clock: str) -> str:
    both = f'"NUMBER h, NUMBER {clock}" if the list has hours too'
    return f'Give the {clock} that a system does in a year: --usage "NUMBER {clock}", or {both}.'


def _amount(text: str, measure: Callable[[str], UnitSize | None], examples: str) -> UnitSize:
    number = written_number(text)
    if number is not None and number.unit.lower() == "m":
        raise SpecError("", f'{shown(text)} could be minutes or months. Write "min" or "mo".')
    unit = measure(number.unit or "h") if number else None
    if number is None or unit is None:
        fix = f"Give hours, or a number and a unit, such as {examples}."
        raise SpecError("", f"{shown(text)} is not a time. {fix}")
    small, large = min(number.values.values()), max(number.values.values())
    if small <= 0 or math.isinf(large * unit.size):
        raise SpecError("", f"{shown(text)} is not a finite time above zero.")
    if number.is_ambiguous:
        fix = f"Write {large:.0f} or {small:.4f}."
        raise SpecError("", f"{shown(text)} can be read in two ways. {fix}")
    return unit._replace(size=small * unit.size)


def hours(text: str) -> float:
    """The hours in "8760", "2y", "90d" or "36 months". A year is 8760 hours."""
    return _amount(text, lambda x: length_of(x) if hours_in(x) else None, "90d, 36mo or 2y").size
