"""Units of time, of failure rate and of resources."""

import math
import re

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets.cells import plain
from jaxrel.io.sheets.numbers import CURRENCY, written_number
from jaxrel.messages import shown

_HOURS_IN = {
    name: length
    for length, names in {
        1 / 3600: "s sec secs second seconds",
        1 / 60: "min mins minute minutes",
        1.0: "h hr hrs hour hours std stunden heures",
        24.0: "d day days tage jours",
        168.0: "w wk wks week weeks",
        730.0: "mo mos month months monate mois",
        8760.0: "y yr yrs year years a annum jahr jahre ans",
    }.items()
    for name in names.split()
}
_MULTIPLES = {"": 1.0, "k": 1e3, "thousand": 1e3, "million": 1e6, "mio": 1e6, "billion": 1e9}
_NAMED_RATES = {"fit": 1e-9, "fits": 1e-9, "fpmh": 1e-6, "pmh": 1e-6}
_RESOURCE_UNITS = {
    "cost": ["eur € euro euros", "usd $ us$ dollars", "gbp £", "inr ₹"],
    "mass": ["kg kgs kilograms", "g grams", "mg", "t tonnes", "lb lbs pounds", "oz"],
    "volume": ["l litres liters", "ml", "m3 cbm", "dm3", "cm3 cc", "mm3", "ft3", "in3"],
    "other": ["w", "kw", "wh", "kwh", "m2"],
}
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
    text = re.sub(r"\b(operating|op|of)\b|\.$", "", plain(unit).lower()).strip()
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
    text = re.sub(r"^(failures?|fails?|f)\b", "", plain(unit).lower()).strip()
    if text in _NAMED_RATES:
        return _NAMED_RATES[text]
    text = re.sub(r"([a-z]+)\^?-1$", r"/\1", text)
    if not (ratio := re.fullmatch(r"(.*?)(?:failures? ?)?(?:/|\bper\b)(.+)", text)):
        return None
    above = ratio[1].strip()
    failures = {"%": 1e-2, "ppm": 1e-6}.get(above) or _multiple(above)
    length = hours_in(ratio[2])
    # "× 10^6 / h" is written both for millions and for millionths.
    return failures / length if failures and failures <= 1 and length else None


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
