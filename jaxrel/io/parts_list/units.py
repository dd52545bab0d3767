"""Units of time, distance and cycles, of failure rate and of resources."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from jaxrel.io.parts_list.vocabulary import DATA
from jaxrel.io.sheets.cells import plain
from jaxrel.io.sheets.numbers import CURRENCY

NO_UNIT = re.compile(
    rf"(|[-–—#1x×]|{DATA['words']['pieces']}|nos?|off|count|number)\.?", re.IGNORECASE
)

YEAR = 8760.0

RUNNING, CALENDAR, DISTANCE = "h", "calendar", "km"
"""Clocks. Each kind of event, such as "cycles", is one too."""
EITHER = "either"
"""Days and years, which may be of running or of the calendar."""


class UnitSize(NamedTuple):
    """The size of a unit on its clock: in hours, kilometres or events, or their inverse."""

    size: float
    clock: str


_TIMES = {
    name: UnitSize(int(seconds) / 3600, RUNNING if int(seconds) <= 3600 else EITHER)
    for seconds, names in DATA["seconds"].items()
    for name in names.split()
}
_USES = {
    name: UnitSize(float(size), DISTANCE)
    for size, names in DATA["kilometres"].items()
    for name in names.split()
} | {
    name: UnitSize(1.0, clock) for clock, names in DATA["events"].items() for name in names.split()
}
_MULTIPLES = {"": 1.0} | {
    name: float(size) for size, names in DATA["multiples"].items() for name in names.split()
}
_SAYS_RUNNING = re.compile(
    rf"(?<![a-z])({DATA['words']['running']})(?![a-z])|(betriebs|flug)(?=st|jahr|tag)"
)
_SAYS_CALENDAR = re.compile(rf"(?<![a-z])({DATA['words']['calendar']})(?![a-z])|kalender")
_FILLER = re.compile(r"\b(service|of|de)\b|\bd'|\.$")
_NAMED_RATES = {
    **dict.fromkeys(("fit", "fits"), UnitSize(1e-9, RUNNING)),
    **dict.fromkeys(("fpmh", "pmh", "fpmfh"), UnitSize(1e-6, RUNNING)),
    **dict.fromkeys(("fpmk", "fpmkm"), UnitSize(1e-6, DISTANCE)),
}
_RESOURCE_UNITS = DATA["units"]
_SAME_UNIT = {
    name: names.split()[0]
    for units in _RESOURCE_UNITS.values()
    for names in units
    for name in names.split()
}


@lru_cache(maxsize=1024)
def length_of(unit: str) -> UnitSize | None:
    """A unit such as "days", "10^6 h", "1000 km" or "cycles", or None if it is not one."""
    text, running = _SAYS_RUNNING.subn("", plain(unit).lower())
    text, calendar = _SAYS_CALENDAR.subn("", text)
    text = _FILLER.sub("", text).strip()
    if millions := re.fullmatch(r"m ?(h|hrs?|hours|km)", text):
        text = f"million {millions[1]}"
    if (time := _measured(text, _TIMES)) is None:
        return _measured(text, _USES)
    return time._replace(clock=CALENDAR if calendar else RUNNING if running else time.clock)


def _measured(text: str, units: Mapping[str, UnitSize]) -> UnitSize | None:
    if text in units:
        return units[text]
    for name, unit in units.items():
        # "1000s" and "millions" are plurals, not seconds.
        if name != "s" and text.endswith(name) and (multiple := _multiple(text.removesuffix(name))):
            return unit._replace(size=multiple * unit.size)
    return None


def hours_in(unit: str) -> float | None:
    """The hours in a unit of time, or None if it is not one."""
    found = length_of(unit)
    return found.size if found and found.clock in (RUNNING, CALENDAR, EITHER) else None


@lru_cache(maxsize=1024)
def rate_in(unit: str) -> UnitSize | None:
    """A unit such as "FIT", "1/y" or "per million km", or None if it is not one."""
    text = re.sub(
        r"^(failures?|fails?|removals?|f|ausfälle|pannes|fall[oa]s|次)\b", "", plain(unit).lower()
    ).strip()
    if text in _NAMED_RATES:
        return _NAMED_RATES[text]
    text = re.sub(r"([a-z]+)\^?-1$", r"/\1", text)
    if not (
        ratio := re.fullmatch(r"(.*?)(?:failures? ?)?(?:/|\b(?:per|pro|par|por)\b|每)(.+)", text)
    ):
        return None
    above = ratio[1].strip()
    failures = {"%": 1e-2, "ppm": 1e-6}.get(above) or _multiple(above)
    length = length_of(ratio[2])
    # "× 10^6 / h" is written both for millions and for millionths.
    if failures and failures <= 1 and length:
        return length._replace(size=failures / length.size)
    return None


def usage_in(unit: str) -> UnitSize | None:
    """The use in a year that a unit such as "h/day" or "km" stands for, or None."""
    if unit == "%":
        return UnitSize(YEAR / 100, RUNNING)
    used, *period = re.split(r"/|\b(?:per|a|pro|par)\b(?= \w)", unit, maxsplit=1)
    amount, length = length_of(used), hours_in(period[0]) if period else YEAR
    if amount is None or length is None:
        return None
    return UnitSize(amount.size * YEAR / length, RUNNING if hours_in(used) else amount.clock)


def share_in(unit: str) -> float | None:
    """The share of the whole in a unit such as "%" or "h/day", or None if it is not one."""
    if len(times := re.split(r"/|\bper\b", unit)) == 2:
        part, whole = map(hours_in, times)
        return part / whole if part and whole and part < whole else None
    return 0.01 if unit.lower() in ("%", "percent", "pct") else None


def is_unit_for(kind: str, unit: str, role: str = "") -> bool:
    """Whether it is a known unit of a kind of number, such as "time"."""
    if kind == "amount":
        return is_unit_of(role, unit)
    if kind == "number":
        return unit == "%"
    sizes = {"time": length_of, "rate": rate_in, "share": share_in, "usage": usage_in}
    return kind in sizes and sizes[kind](unit) is not None  # type: ignore[operator]


def _multiple(text: str) -> float | None:
    """A power of ten. "106" and "10E6" are not taken: each is a common slip for 10^6."""
    text = re.sub(r"^[x×*]", "", text.replace(" ", ""))
    if power := re.fullmatch(r"(?:10\^|10\*\*|1?e|10(?=-))([-+]?\d{1,2})", text):
        return float(f"1e{power[1]}")
    if re.fullmatch(r"10*|10{0,2}([.,']000)+", text):
        return float(re.sub(r"\D", "", text))
    return _MULTIPLES.get(text.removesuffix("s") if len(text) > 2 else text)


def is_currency(unit: str) -> bool:
    return re.fullmatch(rf"[km]?(?:{CURRENCY})", unit, re.IGNORECASE) is not None


def is_unit_of(resource: str, unit: str) -> bool:
    """Whether `unit` is a known one for `resource`. Any suits a resource of the user's."""
    if resource not in _RESOURCE_UNITS:
        return is_currency(unit) or canonical(unit) in _SAME_UNIT
    known = " ".join(_RESOURCE_UNITS[resource]).split()
    return canonical(unit) in known or (resource == "cost" and is_currency(unit))


@lru_cache(maxsize=1024)
def canonical(unit: str) -> str:
    """One spelling for units that are the same, such as "€" and "EUR", or "m³" and "m3"."""
    text = re.sub(r"[\s^.]", "", plain(unit).lower())
    return _SAME_UNIT.get(text, text)
