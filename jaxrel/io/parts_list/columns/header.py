"""Find the sheet and the rows where a list starts, and join a header that takes several rows."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.columns.candidates import BRACKETS_AT_END, candidates
from jaxrel.io.parts_list.request import ListRequest
from jaxrel.io.parts_list.roles import FURTHER, holds, is_part_number, match_header, unit_in, words
from jaxrel.io.parts_list.units import NO_UNIT, canonical, hours_in, is_unit_for
from jaxrel.io.parts_list.vocabulary import word
from jaxrel.io.sheets.cells import MERGED, Row, Sheet, plain
from jaxrel.io.sheets.numbers import written_number
from jaxrel.messages import shown

_ROWS_SEARCHED = 100
_MOST_BESIDE = 2  # rows of a header, above or below the one that has the name


class Origin(NamedTuple):
    """Where a joined column came from: its sheet, and the row there for each row of the list."""

    sheet: Sheet
    rows: dict[int, Row]


class HeadedSheet(NamedTuple):
    """A sheet split at its header."""

    sheet: Sheet
    headers: list[str]
    header_rows: list[Row]
    body: list[Row]
    origins: Mapping[int, Origin] = {}

    @property
    def widest_header(self) -> Row:
        return max(self.header_rows, key=lambda row: row.filled()[-1])


def find_table(
    sheets: list[Sheet], request: ListRequest, file: str
) -> tuple[HeadedSheet, list[str]]:
    """The one table in `sheets`, or the nearest thing to one; and notes on where it is."""
    found = [_table_in(sheet, request) for sheet in sheets]
    complete = [table.sheet.name for table, (is_complete, *_) in found if is_complete]
    if len(complete) > 1:
        # As a summary sheet may, one can have headers that only just pass for a list's.
        surest = min(rank for _, (is_complete, _, rank) in found if is_complete)
        found = [(table, score) for table, score in found if score[0] and score[2] == surest]
        if len(complete := [table.sheet.name for table, _ in found]) > 1:
            problem = f"sheets {', '.join(map(shown, complete))} each have a parts list."
            raise SpecError("", f"{problem} Choose one, as in --sheet {shown(complete[0])}.", file)
    table, (_, roles, _) = max(found, key=lambda each: each[1])
    sheet, notes = table.sheet, list(table.sheet.notes)
    if roles < 0:
        example = "Part,Qty,MTBF [h],Unit cost"
        raise sheet.error(f"no header row was found. Put one above the parts, such as: {example}")
    if sheet.name:
        others = ", ".join(shown(other.name) for other in sheets if other is not sheet)
        notes.append(f"Sheet: {shown(sheet.name)}" + (f", not {others}." if others else "."))
    first, last = table.header_rows[0].number, table.header_rows[-1].number
    above = " The rows above it are not parts." * (first > sheet.rows[0].number)
    if above or last > first:
        notes.append(f"Header: {f'rows {first} to' if last > first else 'row'} {last}.{above}")
    return table, notes


def keyed_table(sheet: Sheet) -> HeadedSheet | None:
    """The table whose header has a column of part numbers or names, and any other."""
    for position, row in enumerate(sheet.rows[:_ROWS_SEARCHED]):
        roles = {at: x.role for at, text in enumerate(row.texts()) if (x := match_header(text))}
        keys = [
            at
            for at, text in enumerate(row.texts())
            if roles.get(at) == "name"
            or is_part_number(text)
            or word("codes").fullmatch(words(text))
        ]
        if keys and len(row.filled()) > 1 and not _has_numbers(row):
            return _table_at(sheet, position, keys[0])
    return None


def _table_in(sheet: Sheet, request: ListRequest) -> tuple[HeadedSheet, tuple[bool, int, bool]]:
    """The table that starts at the first row that has a name and a life, or else at the one that
    has the most roles.

    With whether it is complete, how many roles it has, and whether they rest on further headers.
    """
    best = HeadedSheet(sheet, [], [], []), (False, -1, False)
    for position, row in enumerate(sheet.rows[:_ROWS_SEARCHED]):
        names = candidates(row.texts(), request).get("name")
        table = _table_at(sheet, position, names[0].position if names else None)
        found = {role: x[0] for role, x in candidates(table.headers, request).items() if x}
        lives = [found[role].rank for role in request.purpose.lives if role in found]
        has_rest = not request.purpose.lives and found.keys() >= set(request.purpose.required)
        if "name" in found and (lives or has_rest):
            return table, (True, len(found), max(found["name"].rank, min(lives or [0])) >= FURTHER)
        could_head = len(found) > 1 or (len(row.filled()) > 1 and not _has_numbers(row))
        if could_head and len(found) > best[1][1]:
            best = table, (False, len(found), False)
    return best


def _table_at(sheet: Sheet, position: int, name_at: int | None) -> HeadedSheet:
    rows, first, last = sheet.rows, position, position
    if name_at is not None:
        while position - first < _MOST_BESIDE and first and _leads_in(*rows[first - 1 : first + 1]):
            first -= 1
        below = rows[position + 1 : position + 1 + _MOST_BESIDE]
        while last - position < len(below) and _goes_on(rows[last], rows[last + 1], name_at):
            last += 1
    lines = _spread(rows[first : last + 1])
    own = [reduce(_with_lower, pieces) for pieces in zip(*lines[position - first :], strict=True)]
    for line in reversed(lines[: position - first]):
        # A row with something above the name may be no part of the header, as "Mission, 1000 h".
        is_loose = name_at is not None and words(line[name_at]) not in ("", "unit", "units")
        own = [_with_upper(upper, lower, is_loose) for upper, lower in zip(line, own, strict=True)]
    used = [row for row in rows[first:position] if own != rows[position].texts()]
    return HeadedSheet(sheet, own, used + rows[position : last + 1], rows[last + 1 :])


def _has_numbers(row: Row) -> bool:
    numbers = map(written_number, row.cells)
    return any(number is not None and not number.unit for number in numbers)


def _leads_in(above: Row, row: Row) -> bool:
    is_title = above.filled() == [0] and row.cell(0) != MERGED
    return above.number == row.number - 1 and not is_title and not _has_numbers(above)


def _goes_on(row: Row, below: Row, name_at: int) -> bool:
    name = below.text(name_at)
    both = match_header(f"{row.text(name_at)} {name}")
    ends_name = words(name) in ("", "unit", "units", "text") or (both and both.role == "name")
    roles = (match_header(row.text(at)) for at in below.filled())
    beside_text = any(role is None or holds(role.role) != "text" for role in roles)
    return bool(ends_name) and beside_text and not _has_numbers(below)


def _spread(rows: Sequence[Row]) -> list[list[str]]:
    """The rows' texts, with each heading repeated over the columns that it stands above."""
    width = max(len(row.cells) for row in rows)
    lines = [[row.text(at) for at in range(width)] for row in rows]
    for row, line, below in zip(rows, lines, lines[1:], strict=False):
        for at in range(1, width):
            # A text file has no merged cells, so there it is the words below that tell.
            goes_on = _qualifies(below[at]) and _qualifies(below[at - 1]) and not line[at]
            if below[at] and (at in row.spanned or goes_on):
                line[at] = line[at - 1]
    return lines


def _qualifies(text: str) -> bool:
    return any(word(name).fullmatch(words(text)) for name in ("qualifiers", "modifiers"))


def _is_unit(text: str) -> bool:
    unit = unit_in(plain(text))
    return any(is_unit_for(kind, unit) for kind in ("time", "rate", "share", "amount"))


def _with_lower(upper: str, lower: str) -> str:
    """A header, continued in the next row."""
    if not upper or not lower or words(upper) == words(lower):
        return upper or lower
    both, known = f"{upper} {lower}", match_header(upper)
    if known and (NO_UNIT.fullmatch(unit_in(plain(lower))) or _is_unit(lower)):
        return _with_unit(upper, lower)
    if match_header(both) or _qualifies(lower) or word("modifiers").fullmatch(words(upper)):
        return both
    if match_header(lower):
        return _under_banner(upper, lower)
    return _with_unit(upper, lower) if known or _is_unit(lower) else both


def _with_upper(upper: str, lower: str, is_loose: bool) -> str:
    """A header, with what stands above it if that bears on it."""
    known = match_header(lower)
    if not upper or words(upper) == words(lower) or (known and holds(known.role) == "text"):
        return lower
    if known and _qualifies(lower) and not match_header(upper):
        return lower  # "Fleet" is a header of its own, unless it qualifies another.
    if known and _is_unit(upper) and not _is_unit(lower):
        is_apart = is_loose and (known.unit or upper[0].isdigit())
        return lower if is_apart else _with_unit(lower, upper)
    return _with_lower(upper, lower) if known or not is_loose or _qualifies(lower) else lower


def _under_banner(banner: str, header: str) -> str:
    """The header with what its banner adds, as under "Times [days]"."""
    known, split = match_header(header), BRACKETS_AT_END.fullmatch(banner)
    if known and split and not known.unit and is_unit_for(holds(known.role), split[2][1:-1]):
        return _with_unit(header, split[2])
    return header


def _with_unit(header: str, cell: str) -> str:
    unit = unit_in(plain(cell))
    if NO_UNIT.fullmatch(unit):
        return header
    if own := re.search(r"[(\[](.*)[)\]]$", header):
        same_time = hours_in(unit) is not None and hours_in(unit) == hours_in(own[1])
        if same_time or canonical(own[1]) == canonical(unit):
            return header
    return f"{header} [{unit}]"
