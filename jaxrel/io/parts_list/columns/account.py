"""The account of a list that goes with its result: how each column was read, and its own cells."""

import re
from collections.abc import Mapping, Sequence

from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.columns.candidates import Column, called
from jaxrel.io.parts_list.columns.header import HeadedSheet
from jaxrel.io.parts_list.roles import holds, is_part_number, spaced
from jaxrel.io.parts_list.rows.sorting import RawPart
from jaxrel.io.parts_list.units import is_currency
from jaxrel.io.parts_list.vocabulary import ROLES, word
from jaxrel.io.sheets.cells import MERGED, UNCALCULATED, Cell, Formatted
from jaxrel.messages import shown

# No leading zeros, no doubt about the decimal mark, and few enough digits to keep them all.
_CLEAR_NUMBER = re.compile(r"-?(0|[1-9]\d{0,9})(\.\d{1,2})?|-?0\.\d{1,12}|")


def used_columns(table: HeadedSheet, parts: Sequence[RawPart]) -> list[int]:
    width = max(len(table.headers), *(len(part.row.cells) for part in parts))
    return [
        at
        for at in range(width)
        if any(table.headers[at : at + 1]) or any(part.row.text(at) for part in parts)
    ]


def own_cells(reader: ColumnReader, used: Sequence[int]) -> dict[int, list[Cell]]:
    """The cells by the row's number. Those of a text file become numbers where they are numbers."""
    texts = {x.position for role, x in reader.columns.items() if holds(role) == "text"}
    columns = []
    for at in used:
        cells = [part.row.cell(at) for part in reader.parts]
        header = called(reader.table.headers, at)
        is_code = is_part_number(header) or word("codes").fullmatch(spaced(header))
        if at in reader.plain:
            read = zip(cells, reader.plain[at], strict=True)
            cells = [x if number is None or isinstance(x, float) else number for x, number in read]
        elif at not in texts and not is_code and all(map(_is_clear, cells)):
            cells = [float(x) if x and isinstance(x, str) else x for x in cells]
        columns.append([_as_shown(cell) for cell in cells])
    numbers = (part.row.number for part in reader.parts)
    return dict(zip(numbers, map(list, zip(*columns, strict=True)), strict=True))


def _is_clear(cell: Cell) -> bool:
    return isinstance(cell, float) or _CLEAR_NUMBER.fullmatch(cell) is not None


def _as_shown(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return "" if cell in (MERGED, UNCALCULATED) else cell
    return f"{cell:.15g}{cell.suffix}" if isinstance(cell, Formatted) and _has_unit(cell) else cell


def _has_unit(cell: Formatted) -> bool:
    """Whether the number would mean something else alone. A price would not."""
    return bool(cell.suffix) and not is_currency(cell.unit)


def column_notes(
    table: HeadedSheet,
    used: Sequence[int],
    columns: Mapping[str, Column],
    meanings: Mapping[str, str],
    placed: Mapping[int, str],
) -> list[str]:
    """`placed` says what the columns of stock at one place hold."""
    notes = []
    for at in used:
        uses = [
            meanings.get(role) or (ROLES[role].means if holds(role) == "text" else "not needed")
            for role, column in columns.items()
            if column.position == at
        ]
        uses += [f"units of {shown(x.header)}" for x in columns.values() if x.units_at == at]
        uses += [placed[at]] if at in placed else []
        if uses or any(table.headers[at : at + 1]):
            header = shown(called(table.headers, at))
            notes.append(f"Column {header}: {'; '.join(uses) or 'ignored'}.")
        else:
            notes.append(f"Column {at + 1}: ignored, as it has no header.")
    return notes
