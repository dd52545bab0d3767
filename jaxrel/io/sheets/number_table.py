"""Read a table that has a header row and then only numbers."""

import re
from pathlib import Path

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets.cells import Formatted, Row, Sheet
from jaxrel.io.sheets.numbers import (
    CURRENCY,
    Convention,
    UnclearNumberError,
    convention_of,
    decimal_mark,
    marks_shown,
    written_number,
)
from jaxrel.io.sheets.reading import read_sheets
from jaxrel.messages import shown


def read_number_table(
    path: Path, decimal: str | None = None, only: list[str] | None = None
) -> dict[str, list[float]]:
    """Each column's numbers, by its header. If all of `only` are there, no others are read."""
    given = decimal_mark(decimal)
    sheet, *others = read_sheets(path)
    if others:
        raise SpecError("", "it has several sheets. Save the one to read by itself.", str(path))
    header, *rows = sheet.rows
    for row, problem in sheet.misaligned(header, rows, header.filled()):
        raise sheet.error(problem, row)
    _check_header(sheet, header, rows)
    marks = marks_shown(cell for row in rows for cell in row.cells)
    table = {}
    for column in header.filled():
        name = header.text(column)
        if only and name not in only and set(only) <= set(header.texts()):
            continue
        convention = convention_of((row.cell(column) for row in rows), marks, given)
        table[name] = [_number(sheet, row, column, name, convention) for row in rows]
    return table


def _check_header(sheet: Sheet, header: Row, rows: list[Row]) -> None:
    if not rows:
        raise sheet.error("there are no rows below the header.")
    names = header.texts()
    for column in sorted({column for row in sheet.rows for column in row.filled()}):
        name = header.text(column)
        if not any(char.isalpha() for char in name):
            raise sheet.error(f"column {column + 1} has no name. Put names in this row.", header)
        if names.count(name) > 1:
            raise sheet.error(f"two columns are named {shown(name)}. Rename one.", header)


def _number(sheet: Sheet, row: Row, column: int, name: str, convention: Convention) -> float:
    cell = row.cell(column)
    if isinstance(cell, Formatted) and re.fullmatch(CURRENCY, cell.unit):
        return float(cell)
    number = written_number(cell)
    if number is None or number.unit not in ("", "%"):
        raise sheet.error(f"{name} is {row.described(column)}. Give a plain number.", row)
    try:
        return convention.value(number) / (100 if number.unit else 1)
    except UnclearNumberError as doubt:
        raise sheet.error(f"{name} is {row.described(column)}, {doubt}", row) from None
