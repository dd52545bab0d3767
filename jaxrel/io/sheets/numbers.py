"""Parse numbers with any decimal mark and thousands separator, and refuse ambiguous ones."""

import math
import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets.cells import Cell, Formatted, plain
from jaxrel.messages import shown

CURRENCY = (
    r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK"
    r"|BRL|KRW|ZAR|MXN|SGD|HKD|RUB|kr\.?|zł|Kč|元"
)
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?)(?:(?P<currency>{CURRENCY}) ?(?P<late_sign>-?))?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,']| (?=[0-9]))*)"
    r"(?:(?:[eE]| ?[x×*·] ?10\^)(?P<exponent>[-+]?[0-9]+))? ?(?P<unit>.*)"
)
# The usual number, with nothing beside it. "2.845" is left out, as it could be 2845.
_USUAL = re.compile(r"(?![1-9][0-9]{0,2}[.,][0-9]{3}$)[0-9]{1,99}(?:([.,])[0-9]+)?")
_MARK_NAMES = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


def _digits_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?P<gap>[ '{thousands}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    in_lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(rf"(?P<whole>\d*|{in_threes}{in_lakhs})(?:[{mark}](?P<fraction>\d*))?")


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


class Written(NamedTuple):
    """A number as written: its value under each decimal mark that fits, and any unit beside it."""

    values: dict[str, float]
    unit: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(self.values) > 1 and self.values["."] != self.values[","]


class UnclearNumberError(ValueError):
    """A number whose decimal mark is in doubt. The text follows the cell in a message."""


def written_number(cell: Cell) -> Written | None:
    """The number in `cell`, or None if it does not hold a finite one."""
    if isinstance(cell, str):
        return _parsed(cell)
    unit, value = cell.suffix.strip() if isinstance(cell, Formatted) else "", float(cell)
    return Written({".": value, ",": value}, unit) if math.isfinite(value) else None


@lru_cache(maxsize=2**16)  # A column is gone through several times.
def _parsed(text: str) -> Written | None:
    if usual := _USUAL.fullmatch(text):
        value = float(text.replace(",", "."))
        return Written({usual[1]: value} if usual[1] else {".": value, ",": value})
    if not (found := _NUMBER.fullmatch(plain(text))):
        return None
    sign = "-" if "-" in (found["sign"], found["late_sign"]) else ""
    values = {}
    for mark, pattern in _DIGITS.items():
        parts = pattern.fullmatch(found["digits"])
        # Nobody groups thousands in front of an exponent.
        if parts and (found["exponent"] is None or not parts["gap"]):
            whole = re.sub(r"\D", "", parts["whole"])
            value = float(f"{sign}{whole}.{parts['fraction'] or 0}e{found['exponent'] or 0}")
            if math.isfinite(value):
                values[mark] = value
    unit = f"{found['currency'] or ''} {found['unit']}".strip()
    return Written(values, unit) if values else None


def decimal_mark(option: str | None) -> str | None:
    """The mark that the user's `--decimal` names."""
    if option is not None and option.lower() not in _MARK_NAMES:
        raise SpecError("--decimal", f'expected "." or ",", got {shown(option)}.')
    return None if option is None else _MARK_NAMES[option.lower()]


def marks_shown(cells: Iterable[Cell]) -> dict[str, Cell]:
    """Each decimal mark that some cell can only be read with, and the first such cell."""
    marks: dict[str, Cell] = {}
    for cell in cells:
        # Only text with a mark that is not yet known can add one, and most cells have none.
        if not isinstance(cell, str) or (cell.isascii() and not _may_show_more(cell, marks)):
            continue
        if (number := _parsed(cell)) and len(number.values) == 1:
            marks.setdefault(next(iter(number.values)), cell)
    return marks


def _may_show_more(text: str, marks: Collection[str]) -> bool:
    if "." in text:
        return "." not in marks or "," in text or text.count(".") > 1
    return "," in text and ("," not in marks or text.count(",") > 1)


class Convention(NamedTuple):
    """The decimal mark of a column, if it is known, and why."""

    mark: str | None
    reason: str = ""

    def value(self, number: Written) -> float:
        if self.mark in number.values:
            return number.values[self.mark]
        if self.mark is not None:
            raise UnclearNumberError(f"but {self.reason}. Write all numbers in one way.")
        if number.is_ambiguous:
            raise UnclearNumberError(
                f"which could be {number.values['.']:.15g} or {number.values[',']:.15g}. "
                'Give the decimal mark: --decimal "." or --decimal ",".'
            )
        return next(iter(number.values.values()))


def convention_of(
    column: Iterable[Cell], marks_in_file: Iterable[str], given: str | None
) -> Convention:
    """The mark the user gave, or the column's own, or the one all other columns agree on."""
    if given:
        return Convention(given, f"--decimal is {shown(given)}")
    for mark, cell in marks_shown(column).items():
        return Convention(mark, f"{shown(cell)} in this column has {shown(mark)} for decimals")
    if len(marks := list(marks_in_file)) == 1:
        return Convention(marks[0], f"other columns have {shown(marks[0])} for decimals")
    return Convention(None)
