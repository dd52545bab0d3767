"""Read a parts list: find its table, choose its columns, find its parts and read them."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from jaxrel.io.errors import SpecError, printable
from jaxrel.io.parts_list.cells.parts import part_rows
from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.columns.account import column_notes, own_cells, used_columns
from jaxrel.io.parts_list.columns.candidates import Column, called, candidates, ignored_positions
from jaxrel.io.parts_list.columns.choosing import choose_columns, numbers_in
from jaxrel.io.parts_list.columns.header import HeadedSheet, find_table
from jaxrel.io.parts_list.columns.joining import joined
from jaxrel.io.parts_list.columns.places import placed_columns
from jaxrel.io.parts_list.columns.unread import account_for_unread
from jaxrel.io.parts_list.equipment.reading import read_equipment
from jaxrel.io.parts_list.findings import Findings, option
from jaxrel.io.parts_list.records import PartRow, PartsList
from jaxrel.io.parts_list.request import KIT, ListRequest, ListSetting, Purpose
from jaxrel.io.parts_list.rows.doubts import warn_of_zeros
from jaxrel.io.parts_list.rows.failure_modes import with_modes_joined
from jaxrel.io.parts_list.rows.merging import merged, warn_of_twins
from jaxrel.io.parts_list.rows.nesting import Parents, multiplied, parents_of
from jaxrel.io.parts_list.rows.sorting import RawPart, find_parts, rated, refuse_too_many
from jaxrel.io.parts_list.vocabulary import ROLES
from jaxrel.io.sheets import read_sheets
from jaxrel.io.sheets.numbers import decimal_mark
from jaxrel.memory import without_collection
from jaxrel.messages import shown

Source = tuple[Path, str | None]
"""A file, and the sheet of it that the user named."""


@without_collection()
def read_parts_list(
    path: Path,
    needed: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    *,
    purpose: Purpose = KIT,
    setting: ListSetting | None = None,
    if_listed: Collection[str] = (),
    ignored: Collection[str] = (),
    joins: Sequence[Source] = (),
    skip_unrated: bool = False,
    allow_zeros: bool = False,
    rate_of: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> PartsList:
    """Read a list from CSV or a workbook, or raise a `SpecError` that says all there is to mend.

    Every part must have a value for each `needed` resource, and for each of `if_listed` that has a
    column. Cost, mass and volume are also given when they are not needed, if their columns are
    complete. `columns` maps roles to headers, which may end in a unit in brackets; an empty header
    turns the role off. The columns of `joins` are added by part number.
    """
    if rate_of not in (None, "mode", "part"):
        raise SpecError("--rate-of", f'expected "mode" or "part", got {shown(rate_of)}.')
    request, mark = ListRequest.of(purpose, needed, columns or {}, ignored), decimal_mark(decimal)
    setting, findings = setting or ListSetting(), Findings()
    table, notes = _table((path, sheet), joins, encoding, request, setting, findings)
    unwanted = ignored_positions(table.headers, request)
    placed = [
        x for x in placed_columns(table.headers, setting.bases) if x[2].position not in unwanted
    ]
    request = _completed(request, table, if_listed, [x[2] for x in placed])
    chosen = choose_columns(table, request, findings)
    if "name" not in chosen or not chosen.keys() - {"name", "group", "part_number"}:
        findings.refuse_if_any()
    refuse_too_many(table, chosen, purpose.most_rows)

    every = find_parts(table, chosen, findings, skip_unrated)
    parents = parents_of(table, every, chosen, findings, purpose.nests or purpose.is_equipment)
    assemblies = set(parents.values())
    parts = rated(every, table.sheet, chosen, purpose.lives, assemblies, findings, skip_unrated)
    if not parts:
        findings.refuse_if_any()
        what = "rated parts" if findings.skipped else "parts"
        raise table.sheet.error(f"there are no {what} below the header.")
    account_for_unread(table, [part.row for part in parts], chosen, request, findings)
    reader = ColumnReader(table, parts, chosen, mark, findings, setting.usage, purpose.limits)
    if purpose.is_equipment:
        rows, plant = read_equipment(reader, every, parents, request, setting, rate_of)
    else:
        rows, plant = part_rows(reader, request, setting, placed), None
        rows = _combined(rows, reader, every, parents, request, rate_of)
    if not allow_zeros:
        warn_of_zeros(rows, reader, request)

    counted = chosen.keys() & {"quantity", "fleet_quantity"} or "quantity" in request.headers
    if "quantity" in purpose.roles and not counted and all(x.quantity == 1 for x in rows):
        findings.warnings.append(
            "there is no quantity column, so one of each part is installed. Give "
            f"{option('quantity', 'HEADER')}, or {option('quantity', '')} if that is right."
        )
    used, places = used_columns(table, parts), ["the depot", *setting.bases]
    at_places = {x.position: f"{ROLES[role].means}, at {places[at]}" for role, at, x in placed}
    notes += column_notes(table, used, chosen, reader.meanings, at_places)
    if "shape" in purpose.roles and "shape" not in chosen:
        notes.append("No Weibull shape column: every life is exponential.")
    return PartsList(
        rows,
        reader.units,
        [printable(line) for line in notes + findings.notes],
        [printable(line) for line in dict.fromkeys(findings.warnings)],
        [printable(line) for line in findings.skipped],
        [called(table.headers, at) for at in used],
        own_cells(reader, used),
        {role: used.index(x.position) for role, x in chosen.items() if x.position in used},
        frozenset(reader.clocks_seen),
        plant,
    )


def _table(
    source: Source,
    joins: Sequence[Source],
    encoding: str | None,
    request: ListRequest,
    setting: ListSetting,
    findings: Findings,
) -> tuple[HeadedSheet, list[str]]:
    """The list with the columns that are joined to it, and notes on where it was found."""
    path, sheet = source
    others = [read_sheets(file, encoding=encoding, sheet=name) for file, name in joins]
    apart = {x.place for own in others if len(own) == 1 for x in own}
    sheets = read_sheets(path, encoding=encoding, sheet=sheet)
    if not (sheets := [x for x in sheets if x.place not in apart]):
        raise SpecError("--join", "it names the parts list itself. Name another file or sheet.")
    table, notes = find_table(sheets, request, str(path))
    for own in others:
        sheets = [x for x in own if x.place != table.sheet.place]
        table = joined(table, sheets, setting.bases, findings, request.own_roles)
    findings.warnings += table.sheet.warnings
    return table, notes


def _completed(
    request: ListRequest, table: HeadedSheet, if_listed: Collection[str], placed: Sequence[Column]
) -> ListRequest:
    """The request with the resources that the table has, and no role for the columns of places."""
    fitting = candidates(table.headers, request)
    there = [
        x for x in if_listed if any(numbers_in(table.body, c.position) for c in fitting.get(x, ()))
    ]
    return request._replace(
        needed=tuple(dict.fromkeys([*request.needed, *there])),
        ignored=(*request.ignored, *(f"#{x.position + 1}" for x in placed)),
    )


def _combined(
    rows: list[PartRow],
    reader: ColumnReader,
    every: Sequence[RawPart],
    parents: Parents,
    request: ListRequest,
    rate_of: str | None,
) -> list[PartRow]:
    """One row for each part: modes are joined, levels multiplied and part numbers merged."""
    findings, columns, purpose = reader.findings, reader.columns, request.purpose
    quantities = {row.row: row.quantity for row in rows}
    unrated = set(parents.values()) - quantities.keys()
    above = reader.for_parts([part for part in every if part.row.number in unrated])
    counts = zip(above.parts, above.read("quantity"), strict=True)
    quantities |= {part.row.number: int(count or 1) for part, count in counts}
    rows = with_modes_joined(rows, reader, parents, purpose.holds_stock, rate_of)
    findings.refuse_if_any()
    if parents:
        if "fleet_quantity" in columns and "quantity" not in columns:
            problem = "a nested list needs each part's quantity in one assembly, not in the fleet."
            raise reader.sheet.error(f"{problem} Add a column for it.")
        rows = multiplied(rows, parents, quantities, purpose.nests, findings)
    if purpose.holds_stock and "part_number" in columns:
        return merged(rows, findings)
    if purpose.holds_stock and "part_number" not in request.headers and "group" in columns:
        warn_of_twins(rows, columns["name"].header, findings)
    return rows
