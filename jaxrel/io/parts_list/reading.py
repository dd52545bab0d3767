"""Read a parts list: find its table, choose its columns, find its parts and read them."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from jaxrel.io.errors import SpecError, printable
from jaxrel.io.parts_list.columns import Column, Request, checked_request, choose_columns
from jaxrel.io.parts_list.header import Table, find_table
from jaxrel.io.parts_list.roles import LIVES, STORAGE_LIVES
from jaxrel.io.parts_list.rows import Part, find_parts
from jaxrel.io.parts_list.values import ColumnReader
from jaxrel.io.sheets import read_sheets
from jaxrel.io.sheets.numbers import decimal_mark
from jaxrel.messages import shown


class PartRow(NamedTuple):
    """One part. Lives are means in hours, and `uses` is what one spare takes of each resource."""

    row: int
    name: str
    group: str
    quantity: int
    mean_life: float
    shape: float | None  # None: the life is exponential.
    storage_life: float | None  # None: spares keep.
    min_spares: int
    max_spares: int | None
    uses: dict[str, float]


class PartsList(NamedTuple):
    """The parts, the unit of each resource, and lines that say how the file was read."""

    rows: list[PartRow]
    units: dict[str, str]
    notes: list[str]


def read_parts_list(
    path: Path,
    needed: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> PartsList:
    """Read a parts list from CSV or a workbook, or raise a `SpecError` that says what to mend.

    Every part must have a value for each `needed` resource. Cost, mass and volume are also
    given when they are not needed, if their columns are complete. `columns` maps roles to
    headers, which may end in a unit in brackets; an empty header turns the role off.
    """
    request = checked_request(needed, columns or {})
    table = find_table(read_sheets(path, encoding=encoding, sheet=sheet), request, str(path))
    chosen = choose_columns(table.sheet, table.headers, request)
    parts, row_notes = find_parts(table, chosen)
    reader = ColumnReader(table.sheet, parts, chosen, decimal_mark(decimal))
    rows = _part_rows(reader)
    units = _add_uses(rows, reader, request)
    meanings = {"name": "part name", "group": "group, filled down", **reader.notes}
    notes = [*table.notes, *_column_notes(table, parts, chosen, meanings), *row_notes]
    return PartsList(rows, units, [printable(note) for note in notes + _repeat_notes(rows)])


def _part_rows(reader: ColumnReader) -> list[PartRow]:
    rows = []
    for part, quantity, life, shape, storage_life, least, most in zip(
        reader.parts,
        reader.counts("quantity"),
        reader.mean_lives(*LIVES),
        reader.shapes(),
        reader.mean_lives(*STORAGE_LIVES),
        reader.counts("min_spares"),
        reader.counts("max_spares"),
        strict=True,
    ):
        assert life is not None
        if least and most is not None and least > most:
            problem = f", which is above the most, {most}. Change one of them."
            raise reader.error(part, "min_spares", problem)
        identity = (part.row.number, part.name, part.group)
        rows.append(
            PartRow(*identity, quantity or 1, life, shape, storage_life, least or 0, most, {})
        )
    return rows


def _add_uses(rows: list[PartRow], reader: ColumnReader, request: Request) -> dict[str, str]:
    """Fill in `uses`, and return the unit of each resource in it."""
    units = {}
    for name in (name for name in request.resources if name in reader.columns):
        try:
            amounts, units[name] = reader.resource(name)
        except SpecError as error:
            if name in request.needed:
                raise
            place = error.file.removeprefix(f"{reader.sheet.place}, ")
            fault = error.problem.rsplit(". ", 1)[0]
            reader.notes[name] = f"left out, as it has no budget and in {place} {fault}"
            continue
        for row, amount in zip(rows, amounts, strict=True):
            row.uses[name] = amount
    return units


def _column_notes(
    table: Table, parts: list[Part], columns: Mapping[str, Column], meanings: Mapping[str, str]
) -> list[str]:
    notes = []
    for at in range(max(len(table.headers), *(len(part.row.cells) for part in parts))):
        uses = [meanings[role] for role, column in columns.items() if column.position == at]
        if at < len(table.headers) and table.headers[at]:
            notes.append(f"Column {shown(table.headers[at])}: {'; '.join(uses) or 'ignored'}.")
        elif any(part.row.text(at) for part in parts):
            notes.append(f"Column {at + 1}: ignored, as it has no header.")
    if "quantity" not in columns:
        notes.append("No quantity column: one of each part is installed.")
    if "shape" not in columns:
        notes.append("No Weibull shape column: every life is exponential.")
    return notes


def _repeat_notes(rows: list[PartRow]) -> list[str]:
    first_rows: dict[tuple[str, str], int] = {}
    return [
        f"Row {row.row} ({shown(row.name)}): named as row {first}, but given spares of its own."
        for row in rows
        if (first := first_rows.setdefault((row.group, row.name), row.row)) != row.row
    ]
