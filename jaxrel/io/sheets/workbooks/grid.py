"""A workbook's cells by their places, whatever its format, and the rows that they become."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise, repeat
from typing import NamedTuple

from jaxrel.io.sheets.cells import MERGED, Cell, Row, Sheet
from jaxrel.messages import shown

Place = tuple[int, int]
"""A row and a column, from 0."""

Cells = dict[int, dict[int, Cell]]
"""The cells that are not empty, by row and then by column."""

MOST_CELLS = 20_000_000  # in the rectangle that holds a sheet
_FEW_CELLS = 2_000_000  # up to which no strays are looked for
_WIDEST_GAPS = (10_000, 200)  # of empty rows, and of empty columns
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


class Damaged(Exception):
    """The file is not a workbook that can be read."""


class Locked(Exception):
    """The workbook has a password."""


class Oversized(Exception):
    """A sheet has more cells than any list needs."""


class CellGrid(NamedTuple):
    cells: Cells
    merged: Sequence[tuple[Place, Place]]
    """The first and the last cell of each range."""
    warnings: tuple[str, ...] = ()

    def as_sheet(self, file: str, name: str) -> Sheet:
        cells, warnings = self.cells, self.warnings
        if strays := _strays_among(cells):
            for row, column in strays:
                del cells[row][column]
            more = f", and {len(strays) - 1:,} more," if len(strays) > 1 else ""
            far = f"cell {_reference(min(strays))}{more} lies far from the rest, and is not read."
            warnings += (f"{far} Delete it, or move it into the table.",)
        used = sorted(row for row in cells if cells[row])
        columns = range(1 + max(_columns(cells), default=0))
        if len(used) * len(columns) > MOST_CELLS:
            raise Oversized
        spanned: dict[int, set[int]] = {}
        for (top, left), (bottom, right) in self.merged:
            if left in cells.get(top, ()):
                for row in used[bisect_right(used, top) : bisect_right(used, bottom)]:
                    cells[row][left] = MERGED
                spanned.setdefault(top, set()).update(columns[left + 1 : right + 1])
        empty = repeat("")
        rows = [
            Row(row + 1, tuple(map(cells[row].get, columns, empty)), spanned.get(row, ()))
            for row in used
        ]
        filled = [row for row in rows if row.filled()] if self.merged else rows
        return Sheet(f"{file}, sheet {shown(name)}", filled, name=name, warnings=warnings)


class Book(NamedTuple):
    names: list[str]
    visible: list[str]
    grid: Callable[[str], CellGrid]


def error_text(code: int) -> str:
    """What Excel shows for an error that its binary formats store as a number."""
    return _ERRORS.get(code, "#N/A")


def _columns(cells: Cells) -> set[int]:
    return set().union(*cells.values())


def _strays_among(cells: Cells) -> Collection[Place]:
    """The cells past a wide gap, if they would make the sheet huge."""
    ends, extent = [], 1
    rows = [row for row in cells if cells[row]]
    for lines, widest in zip((rows, _columns(cells)), _WIDEST_GAPS, strict=True):
        used = sorted(lines) or [0]
        ends.append(next((a for a, b in pairwise(used) if b - a > widest), used[-1]))
        extent *= used[-1] + 1
    if extent <= _FEW_CELLS:
        return ()
    return [(row, at) for row in rows for at in cells[row] if row > ends[0] or at > ends[1]]


def _reference(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"
