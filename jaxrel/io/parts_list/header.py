"""Find the sheet and the row where a parts list starts."""

import re
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.columns import Request, candidates
from jaxrel.io.parts_list.roles import LIVES, NO_UNIT, TEXTS, unit_in, words
from jaxrel.io.parts_list.units import canonical, hours_in
from jaxrel.io.sheets.cells import MERGED, Row, Sheet, plain
from jaxrel.io.sheets.numbers import written_number
from jaxrel.messages import shown

_ROWS_SEARCHED = 100
# Words above a header that change what it means.
_QUALIFIERS = ("total", "totals", "extended", "storage", "dormant", "unit")


class Table(NamedTuple):
    """A sheet split at its header. `headers` take in the rows of units or qualifiers beside it."""

    sheet: Sheet
    headers: list[str]
    header_rows: list[Row]
    body: list[Row]
    notes: list[str]


def find_table(sheets: list[Sheet], request: Request, file: str) -> Table:
    """The one table in `sheets`, or the nearest thing to one, whose faults are told later."""
    starts = [(sheet, *_header_position(sheet, request)) for sheet in sheets]
    complete = [sheet.name for sheet, _, (is_complete, _) in starts if is_complete]
    if len(complete) > 1:
        problem = f"sheets {', '.join(map(shown, complete))} each have a parts list."
        raise SpecError("", f"{problem} Choose one, as in --sheet {shown(complete[0])}.", file)
    sheet, position, _ = max(starts, key=lambda start: start[2])
    header, body = sheet.rows[position], sheet.rows[position + 1 :]
    table = Table(sheet, _headers_at(sheet, position), [header], body, list(sheet.notes))
    if sheet.name:
        others = ", ".join(shown(other.name) for other in sheets if other is not sheet)
        table.notes.append(f"Sheet: {shown(sheet.name)}" + (f", not {others}." if others else "."))
    if position:
        table.notes.append(f"Header: row {header.number}. The rows above it are not parts.")
    if body and _is_units_row(body[0], table.headers, request):
        headers = [_with_unit(text, body[0].text(at)) for at, text in enumerate(table.headers)]
        table.notes.append(f"Row {body[0].number}: read as the units of the columns.")
        return table._replace(headers=headers, header_rows=[header, body[0]], body=body[1:])
    return table


def _header_position(sheet: Sheet, request: Request) -> tuple[int, tuple[bool, int]]:
    """The first row that has a name and a life, or else the one that has the most roles."""
    counts = []
    for position in range(min(len(sheet.rows), _ROWS_SEARCHED)):
        found = candidates(_headers_at(sheet, position), request)
        roles = {role for role, columns in found.items() if columns}
        if "name" in roles and not roles.isdisjoint(LIVES):
            return position, (True, len(roles))
        counts.append(len(roles))
    return counts.index(max(counts)), (False, max(counts))


def _headers_at(sheet: Sheet, position: int) -> list[str]:
    row = sheet.rows[position]
    headers = row.texts()
    if position and (above := sheet.rows[position - 1]).number == row.number - 1:
        for at, header in enumerate(headers):
            qualifies = at > 0 and header and words(above.text(at)) in _QUALIFIERS
            if qualifies or row.cell(at) == MERGED:
                headers[at] = f"{above.text(at)} {header}".strip()
    return headers


def _is_units_row(row: Row, headers: list[str], request: Request) -> bool:
    found = candidates(headers, request)
    labels = [column.position for role in TEXTS for column in found.get(role, [])]
    names = [words(row.text(column.position)) for column in found.get("name", [])]
    numbers = [written_number(cell) for cell in row.cells]
    return (
        all(name in ("", "unit", "units", "text", "name") for name in names)
        and any(column not in labels for column in row.filled())
        and all(number is None or number.unit for number in numbers)
    )


def _with_unit(header: str, cell: str) -> str:
    unit = unit_in(plain(cell))
    if not header or NO_UNIT.fullmatch(unit):
        return header
    if own := re.search(r"[(\[](.*)[)\]]$", header):
        same_time = hours_in(unit) is not None and hours_in(unit) == hours_in(own[1])
        if same_time or canonical(own[1]) == canonical(unit):
            return header
    return f"{header} [{unit}]"
