"""Units of time, of failure rate and of resources."""

import math
import re

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.vocabulary import DATA
from jaxrel.io.sheets.cells import plain
from jaxrel.io.sheets.numbers import CURRENCY, written_number
from jaxrel.messages import shown

NO_UNIT = re.compile(
    rf"(|[-–—#1x×]|{DATA['words']['pieces']}|nos?|off|count|number)\.?", re.IGNORECASE
)

_HOURS_IN = {
    name: int(seconds) / 3600
    for seconds, names in DATA["seconds"].items()
    for name in names.split()
}
_MULTIPLES = {"": 1.0} | {
    name: float(size) for size, names in DATA["multiples"].items() for name in names.split()
}
_KIND_OF_HOUR = re.compile(
    rf"(?<![a-z])({DATA['words']['kinds_of_hour']})(?![a-z])|(betriebs|flug)(?=st)|\bde\b|\bd'|\.$"
)
_NAMED_RATES = {"fit": 1e-9, "fits": 1e-9, "fpmh": 1e-6, "pmh": 1e-6, "fpmfh": 1e-6}
_RESOURCE_UNITS = DATA["units"]
_SAME_UNIT = {
    name: names.split()[0]
    for units in _RESOURCE_UNITS.values()
    for names in units
    for name in names.split()
}


def hours(text: str) -> float:
    """The hours in "8760", "2y", "90d" or "36 months". A year is 8760 hours."""
    number = written_number(text)
    if number is not None and number.unit.lower() == "m":
        raise SpecError("", f'{shown(text)} could be minutes or months. Write "min" or "mo".')
    length = hours_in(number.unit or "h") if number else None
    if number is None or length is None:
        fix = "Give hours, or a number and a unit, such as 90d, 36mo or 2y."
        raise SpecError("", f"{shown(text)} is not a time. {fix}")
    small, large = min(number.values.values()), max(number.values.values())
    if small <= 0 or math.isinf(large * length):
        raise SpecError("", f"{shown(text)} is not a finite time above zero.")
    if number.is_ambiguous:
        fix = f"Write {large:.0f} or {small:.4f}."
        raise SpecError("", f"{shown(text)} can be read in two ways. {fix}")
    return small * length


def hours_in(unit: str) -> float | None:
    """The hours in a unit such as "days", "kh" or "10^6 h", or None if it is not one."""
    text = _KIND_OF_HOUR.sub("", plain(unit).lower()).strip()
    if re.fullmatch(r"m ?(h|hrs?|hours)", text):
        return 1e6
    if text in _HOURS_IN:
        return _HOURS_IN[text]
    for name, length in _HOURS_IN.items():
        # "1000s" and "millions" are plurals, not seconds.
        if name != "s" and text.endswith(name) and (multiple := _multiple(text.removesuffix(name))):
            return multiple * length
    return None


def per_hour(unit: str) -> float | None:
    """The failures per hour in a unit such as "FIT", "1/y" or "per million hours", or None."""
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
    length = hours_in(ratio[2])
    # "× 10^6 / h" is written both for millions and for millionths.
    return failures / length if failures and failures <= 1 and length else None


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
    sizes = {"time": hours_in, "rate": per_hour, "share": share_in, "number": {"%": 0.01}.get}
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


def canonical(unit: str) -> str:
    """One spelling for units that are the same, such as "€" and "EUR", or "m³" and "m3"."""
    text = re.sub(r"[\s^.]", "", plain(unit).lower())
    return _SAME_UNIT.get(text, text)
