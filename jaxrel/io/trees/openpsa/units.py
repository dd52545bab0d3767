"""The units of parameters. Time is in hours, as the format has it."""

from collections.abc import Iterator, Sequence

from jaxrel.io.trees.openpsa.definitions import Definitions
from jaxrel.io.trees.openpsa.document import Element
from jaxrel.io.trees.openpsa.values import Notes
from jaxrel.messages import shown, suggestion

HOURS_A_YEAR = 8760.0
_SIZES = {
    "hours": (1, 1.0),
    "years": (1, HOURS_A_YEAR),
    "hours-1": (-1, 1.0),
    "years-1": (-1, 1 / HOURS_A_YEAR),
    "fit": (-1, 1e-9),
    **dict.fromkeys(["bool", "int", "float", "demands"], (0, 1.0)),
}
"""Each unit's power of time, and its size in hours to that power."""


def unit_of(element: Element, scope: str, definitions: Definitions) -> str | None:
    """The unit that an expression names, through any parameters that only stand for others."""
    found: tuple[str, Element] | None = None
    for named in _aliases(element, scope, definitions):
        if not (unit := named.attributes.get("unit", "").strip()):
            continue
        if unit not in _SIZES:
            raise named.mistake(f"unit is {shown(unit)}. {suggestion(unit, _SIZES)}")
        if found and unit != found[0] and _SIZES[unit][0] and _SIZES[found[0]][0]:
            where = named.place_from(found[1])
            raise found[1].mistake(f"unit is {shown(found[0])}, but {shown(unit)} at {where}.")
        if not found or _SIZES[unit][0]:
            found = unit, named
    return found[0] if found else None


def size_of(unit: str | None) -> float:
    return _SIZES[unit][1] if unit else 1.0


def in_hours(
    law: Element,
    powers: Sequence[int],
    units: Sequence[str | None],
    is_bare: Sequence[bool],
    notes: Notes,
) -> list[float]:
    """The factors that bring a law's arguments to hours.

    An argument `is_bare` if a unit would matter to it: it is neither 0 nor the mission time.
    """
    for power, unit in zip(powers, units, strict=True):
        if unit and _SIZES[unit][0] not in (0, power):
            needed = {1: "a time", -1: "a rate", 0: "a pure number"}[power]
            raise law.mistake(f"<{law.tag}> has a number in {shown(unit)} where it needs {needed}.")
    if foreign := next((unit for unit in units if size_of(unit) != 1), None):
        in_years = any(unit in ("years", "years-1") for unit in units)
        for power, unit, bare in zip(powers, units, is_bare, strict=True):
            if in_years and power and bare and not (unit and _SIZES[unit][0]):
                problem = f"<{law.tag}> has a number in years, and a time or a rate with no unit."
                raise law.mistake(f"{problem} Make that a parameter, and give it a unit.")
        problem = f"a number in {shown(foreign)} was converted to hours, which SCRAM does not do."
        notes.add("converted", law, f"{problem} Give the tree's times in hours.")
    return [size_of(unit) for unit in units]


def _aliases(element: Element, scope: str, definitions: Definitions) -> Iterator[Element]:
    while element.tag == "parameter":
        found = definitions.referred_to(element, scope)
        yield from (element, found.element)
        element, scope = found.element.argument(), found.scope
    if element.tag == "system-mission-time":
        yield element
