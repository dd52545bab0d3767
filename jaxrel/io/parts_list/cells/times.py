"""Put a column's times and rates on one clock: the running hours of the part."""

from collections.abc import Mapping

from jaxrel.io.parts_list.clocks import Usage
from jaxrel.io.parts_list.columns.candidates import Column
from jaxrel.io.parts_list.findings import option
from jaxrel.io.parts_list.roles import LIVES, STORAGE_LIVES, holds
from jaxrel.io.parts_list.units import (
    CALENDAR,
    EITHER,
    RUNNING,
    YEAR,
    UnitSize,
    length_of,
    rate_in,
)
from jaxrel.messages import shown

OF_WEAR = (*LIVES, "life_limit", "age")
"""The roles that may be on any clock. All other times are of the calendar."""

_SPANS = {24.0: "day", 168.0: "week", 730.0: "month", YEAR: "year"}


def measure_of(role: str, unit: str) -> UnitSize | None:
    """The unit's size and clock, or None if it does not suit the role."""
    found = (length_of if holds(role) == "time" else rate_in)(unit)
    if found is None or role in OF_WEAR:
        return found
    if found.clock not in (RUNNING, CALENDAR, EITHER):
        return None
    # A turnaround stays as it is. A shelf life is compared with the mission's running hours.
    return found._replace(clock=CALENDAR if role in STORAGE_LIVES else RUNNING)


def clock_for_either(role: str, columns: Mapping[str, Column], usage: Usage) -> str:
    """The clock that days and years are likeliest to be on, in a role's column.

    A handbook's MTBF in years is its hours over 8,760. Failures in a year and ages are counted by
    the calendar, unless they stand beside such a life.
    """
    lives = [columns[x].unit for x in ("mtbf", "scale") if x in columns]
    in_years = any(x and x.clock == EITHER for x in map(length_of, lives))
    beside_life = bool(lives) if role == "failure_rate" else in_years
    is_running = usage.hours == YEAR or role in ("mtbf", "scale") or beside_life
    return RUNNING if is_running else CALENDAR


def both_readings(
    role: str, column: Column, unit: str, example: tuple[int, float], clock: str, usage: Usage
) -> str:
    """The warning for a column in days or years. `example` is a row, and its value as read."""
    (row, value), share = example, usage.hours / YEAR
    hours = 1 / value if holds(role) == "rate" else value
    other, others = (RUNNING, hours / share) if clock == CALENDAR else (CALENDAR, hours * share)
    called = {RUNNING: "operating", CALENDAR: "calendar"}
    size = (measure_of(role, unit) or UnitSize(0, "")).size
    span = _SPANS.get(round(1 / size if holds(role) == "rate" else size, 6))

    def remedy(kind: str) -> str:
        said = f"per {called[kind]} {span}" if holds(role) == "rate" else f"{called[kind]} {span}s"
        return option(role, f"{column.header} [{said}]")

    settle = 'write "calendar" or "operating" in its unit'
    if span and column.unit:
        settle = f"give {remedy(clock)} or {remedy(other)}"
    what = "a failure in " * (holds(role) == "rate")
    return (
        f"column {shown(column.header)} could be in calendar time or in operating time. It is read "
        f"as {called[clock]} time, so row {row} has {what}{hours:,.6g} running hours; as "
        f"{called[other]} time it would have {others:,.6g}. To settle it, {settle}."
    )
