"""Read a parts list: find its table, choose its columns, find its parts and read them."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path

from jaxrel.io.errors import SpecError, printable
from jaxrel.io.parts_list.candidates import Column, called, candidates
from jaxrel.io.parts_list.columns import choose_columns, numbers_in
from jaxrel.io.parts_list.failure_modes import ModeJoiner
from jaxrel.io.parts_list.findings import Findings, option
from jaxrel.io.parts_list.header import HeadedSheet, find_table
from jaxrel.io.parts_list.lives import mean_lives
from jaxrel.io.parts_list.records import PartRow, PartsList
from jaxrel.io.parts_list.request import KIT, ListRequest, Purpose
from jaxrel.io.parts_list.roles import LIVES, RESOURCES, STORAGE_LIVES, holds
from jaxrel.io.parts_list.rows import RawPart, find_parts, rated
from jaxrel.io.parts_list.units import canonical, is_currency
from jaxrel.io.parts_list.unread import account_for_unread
from jaxrel.io.parts_list.values import ColumnReader
from jaxrel.io.parts_list.vocabulary import ROLES
from jaxrel.io.sheets import read_sheets
from jaxrel.io.sheets.cells import MERGED, UNCALCULATED, Cell, is_percentage
from jaxrel.io.sheets.numbers import decimal_mark
from jaxrel.messages import shown


def read_parts_list(
    path: Path,
    needed: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    *,
    purpose: Purpose = KIT,
    if_listed: Collection[str] = (),
    ignored: Collection[str] = (),
    skip_unrated: bool = False,
    rate_of: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> PartsList:
    """Read a list from CSV or a workbook, or raise a `SpecError` that says all there is to mend.

    Every part must have a value for each `needed` resource, and for each of `if_listed` that has a
    column. Cost, mass and volume are also given when they are not needed, if their columns are
    complete. `columns` maps roles to headers, which may end in a unit in brackets; an empty header
    turns the role off.
    """
    if rate_of not in (None, "mode", "part"):
        raise SpecError("--rate-of", f'expected "mode" or "part", got {shown(rate_of)}.')
    request, mark = ListRequest.of(purpose, needed, columns or {}, ignored), decimal_mark(decimal)
    table, notes = find_table(read_sheets(path, encoding=encoding, sheet=sheet), request, str(path))
    fitting = candidates(table.headers, request)
    there = [
        x for x in if_listed if any(numbers_in(table.body, c.position) for c in fitting.get(x, ()))
    ]
    request = request._replace(needed=tuple(dict.fromkeys([*request.needed, *there])))
    findings = Findings(warnings=list(table.sheet.warnings))
    chosen = choose_columns(table, request, findings)
    if "name" not in chosen or not chosen.keys() - {"name", "group"}:
        findings.refuse_if_any()

    parts = find_parts(table, chosen, findings, skip_unrated)
    parts = rated(parts, table.sheet, chosen, purpose.lives, findings, skip_unrated)
    if not parts:
        findings.refuse_if_any()
        what = "rated parts" if findings.skipped else "parts"
        raise table.sheet.error(f"there are no {what} below the header.")
    reader = ColumnReader(table.sheet, parts, chosen, mark, findings)
    account_for_unread(table, [part.row for part in parts], chosen, request, findings)
    own = [at for at in range(_width(table, parts)) if _is_used(table, parts, at)]
    rows = _part_rows(reader, request)
    ratios = reader.read("mode_ratio")
    if not chosen.keys() & {"failure_mode", "mode_ratio"}:
        _warn_of_repeats(parts, findings)
    elif not findings.problems:
        rows = ModeJoiner(table.sheet, chosen, rate_of, findings).joined(parts, rows, ratios)
    findings.refuse_if_any()

    if "quantity" in purpose.roles and "quantity" not in (*chosen, *request.headers):
        findings.warnings.append(
            "there is no quantity column, so one of each part is installed. Give "
            f"{option('quantity', 'HEADER')}, or {option('quantity', '')} if that is right."
        )
    notes += _column_notes(table, own, chosen, reader.meanings)
    if "shape" in purpose.roles and "shape" not in chosen:
        notes.append("No Weibull shape column: every life is exponential.")
    return PartsList(
        rows,
        reader.units,
        [printable(line) for line in notes + findings.notes],
        [printable(line) for line in dict.fromkeys(findings.warnings)],
        [printable(line) for line in findings.skipped],
        [called(table.headers, at) for at in own],
        {part.row.number: [_as_written(part, at) for at in own] for part in parts},
        {role: own.index(x.position) for role, x in chosen.items() if x.position in own},
    )


def _part_rows(reader: ColumnReader, request: ListRequest) -> list[PartRow]:
    shapes = reader.read("shape")
    lives = mean_lives(reader, LIVES, shapes)
    storage_lives = mean_lives(reader, STORAGE_LIVES, shapes)
    roles = ("duty", "k_factor", "life_limit", "age", "min_spares", "max_spares", "on_hand")
    read = {role: reader.read(role) for role in roles}
    read["quantity"] = reader.read("quantity", optional=False)
    uses, values = _uses(reader, request), _own_values(reader, request)
    rows = []
    for i, part in enumerate(reader.parts):
        cell = {role: value for role, column in read.items() if (value := column[i]) is not None}
        least, most = int(cell.get("min_spares", 0)), cell.get("max_spares")
        if most is not None and least > most:
            problem = f", which is above the most, {most:.0f}. Change one of them."
            reader.findings.problems.append(reader.error(part, "min_spares", problem))
        duty = cell.get("duty", 1.0)
        life = _slowed(lives[i], duty * cell.get("k_factor", 1.0))
        rows.append(
            PartRow(
                *(part.row.number, part.name, part.group),
                quantity=int(cell.get("quantity", 1)),
                mean_life=life or math.inf,
                shape=shapes[i],
                storage_life=_slowed(storage_lives[i], 1.0),
                min_spares=least,
                max_spares=None if most is None else int(most),
                uses={name: amounts[i] for name, amounts in uses.items()},
                on_hand=int(cell.get("on_hand", 0)),
                life_limit=_slowed(cell.get("life_limit"), duty),
                age=_slowed(cell.get("age"), duty),
                values={role: x for role, column in values.items() if (x := column[i]) is not None},
            )
        )
    return rows


def _slowed(time: float | None, pace: float) -> float | None:
    """The time at this pace, or None for a time that never comes."""
    return time / pace if time is not None and time < math.inf and pace else None


def _as_written(part: RawPart, at: int) -> Cell:
    cell = part.row.cell(at)
    return (
        "" if cell in (MERGED, UNCALCULATED) else part.row.text(at) if is_percentage(cell) else cell
    )


def _uses(reader: ColumnReader, request: ListRequest) -> dict[str, list[float]]:
    """What one spare of each part takes of each resource."""
    uses = {}
    for name in (x for x in (*RESOURCES, *request.extras) if x in reader.columns):
        amounts, fault = (
            (reader.read(name, optional=False), "")
            if name in request.needed
            else reader.read_if_sound(name, optional=False)
        )
        if fault:
            reader.meanings[name] = f"left out, as it has no budget and {fault}"
            reader.units.pop(name, None)
            continue
        pieces = reader.read("price_unit") if name == "cost" else [None] * len(amounts)
        uses[name] = [(x or 0.0) / (n or 1) for x, n in zip(amounts, pieces, strict=True)]
    return uses


def _own_values(reader: ColumnReader, request: ListRequest) -> dict[str, list]:
    """The values of the roles that a kit does not have."""
    values: dict[str, list] = {}
    roles = [x for x in request.purpose.roles if x not in KIT.roles and x in reader.columns]
    for role in roles:
        at = reader.columns[role].position
        values[role] = (
            [part.row.text(at) or None for part in reader.parts]
            if holds(role) == "text"
            else reader.read(role, optional=role not in request.purpose.required)
        )
    currencies = {canonical(x): x for role in roles if is_currency(x := reader.units.get(role, ""))}
    if len(currencies) > 1:
        problem = f"the costs mix currencies: {', '.join(currencies.values())}. Give them in one."
        reader.findings.problems.append(reader.sheet.error(problem))
    return values


def _width(table: HeadedSheet, parts: list[RawPart]) -> int:
    return max(len(table.headers), *(len(part.row.cells) for part in parts))


def _is_used(table: HeadedSheet, parts: list[RawPart], at: int) -> bool:
    return any(table.headers[at : at + 1]) or any(part.row.text(at) for part in parts)


def _column_notes(
    table: HeadedSheet, own: list[int], columns: Mapping[str, Column], meanings: Mapping[str, str]
) -> list[str]:
    notes = []
    for at in own:
        uses = [
            meanings.get(role) or (ROLES[role].means if holds(role) == "text" else "not needed")
            for role, column in columns.items()
            if column.position == at
        ]
        uses += [f"units of {shown(x.header)}" for x in columns.values() if x.units_at == at]
        if uses or any(table.headers[at : at + 1]):
            notes.append(
                f"Column {shown(called(table.headers, at))}: {'; '.join(uses) or 'ignored'}."
            )
        else:
            notes.append(f"Column {at + 1}: ignored, as it has no header.")
    return notes


def _warn_of_repeats(parts: list[RawPart], findings: Findings) -> None:
    first_rows: dict[tuple[str, ...], int] = {}
    for part in parts:
        if (first := first_rows.setdefault(part.identity, part.row.number)) != part.row.number:
            findings.warnings.append(
                f"row {part.row.number} ({shown(part.name)}) is named as row {first}, but is taken "
                "as another part. If they are modes of one, give "
                f"{option('failure_mode', 'HEADER')}; if not, rename one."
            )
