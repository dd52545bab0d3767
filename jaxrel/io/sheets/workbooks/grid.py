"""A workbook's cells by their places, whatever its format, and the rows that they become."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxrel.io.sheets.cells import MERGED, Cell, Formatted, Row, Sheet, tidy
from jaxrel.io.sheets.numbers import CURRENCY
from jaxrel.messages import shown

Place = tuple[int, int]
"""A row and a column, from 0."""

_MOST_CELLS = 2_000_000  # in the rectangle that holds a sheet, before strays are looked for
_WIDEST_GAPS = (10_000, 200)  # of empty rows, and of empty columns
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')


class Damaged(Exception):
    """The file is not a workbook that can be read."""


class Locked(Exception):
    """The workbook has a password."""


class CellGrid(NamedTuple):
    cells: dict[Place, Cell]
    merged: Sequence[tuple[Place, Place]]
    """The first and the last cell of each range."""
    strays: Collection[Place] = ()
    warnings: tuple[str, ...] = ()

    def as_sheet(self, file: str, name: str) -> Sheet:
        strays = {*self.strays, *strays_among(self.cells)}
        cells = {at: x for at, x in self.cells.items() if x != "" and at not in strays}
        used = sorted({row for row, _ in cells})
        columns = range(1 + max((column for _, column in cells), default=0))
        spanned: dict[int, set[int]] = {}
        for (top, left), (bottom, right) in self.merged:
            if (top, left) in cells:
                below = used[used.index(top) + 1 :] if bottom > top else ()
                cells.update({(row, left): MERGED for row in below if row <= bottom})
                spanned.setdefault(top, set()).update(columns[left + 1 : right + 1])
        rows = [
            Row(row + 1, tuple(cells.get((row, at), "") for at in columns), spanned.get(row, ()))
            for row in used
        ]
        warnings = self.warnings
        if strays:
            more = f", and {len(strays) - 1:,} more," if len(strays) > 1 else ""
            far = f"cell {_reference(min(strays))}{more} lies far from the rest, and is not read."
            warnings += (f"{far} Delete it, or move it into the table.",)
        place = f"{file}, sheet {shown(name)}"
        return Sheet(place, [row for row in rows if row.filled()], name=name, warnings=warnings)


class Book(NamedTuple):
    names: list[str]
    visible: list[str]
    grid: Callable[[str], CellGrid]


def strays_among(places: Iterable[Place]) -> set[Place]:
    """The cells past a wide gap, if they would make the sheet huge."""
    places, ends, extent = list(places), [], 1
    for axis, widest in enumerate(_WIDEST_GAPS):
        used = sorted({place[axis] for place in places}) or [0]
        gaps = (a for a, b in pairwise(used) if b - a > widest)
        ends.append(next(gaps, used[-1]))
        extent *= used[-1] + 1
    if extent <= _MOST_CELLS:
        return set()
    return {(row, column) for row, column in places if row > ends[0] or column > ends[1]}


def as_cell(value: object, unit: str = "") -> Cell:
    """`unit` is what the cell's format shows beside a number."""
    if isinstance(value, bool | str):
        return tidy(str(value))
    if isinstance(value, int | float):
        return Formatted.of(value, unit) if unit else float(value)
    return f"{value} (a date or time)"


def unit_of_format(code: str) -> str:
    """The percent sign or the currency in one of Excel's number formats, if it has either."""
    code = code.partition(";")[0]
    if "%" in _LITERALS.sub("", code):
        return "%"
    with_symbol = re.sub(r"\[\$([^]-]*)[^]]*\]", r" \1 ", code)
    currency = re.search(CURRENCY, re.sub(r"\[[^]]*\]|[_*].", "", with_symbol))
    return currency[0] if currency else ""


def _reference(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"
