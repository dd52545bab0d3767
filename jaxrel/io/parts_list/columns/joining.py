"""Add the columns of a second table to a parts list, matching rows by part number."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.columns.header import HeadedSheet, Origin, keyed_table
from jaxrel.io.parts_list.columns.places import DEPOT, place_of
from jaxrel.io.parts_list.findings import Findings, rows_named
from jaxrel.io.parts_list.roles import OWNED, code_of, is_part_number, match_header, spaced, words
from jaxrel.io.parts_list.rows.sorting import is_blank
from jaxrel.io.parts_list.vocabulary import word
from jaxrel.io.sheets.cells import Cell, Row, Sheet
from jaxrel.io.sheets.numbers import Written, written_number
from jaxrel.messages import shown


class _Added(NamedTuple):
    """A column of the second table, with the rows that fill it for each key."""

    header: str
    position: int
    rows: dict[str, list[Row]]
    is_summed: bool = False
    has_role: bool = False


def joined(
    table: HeadedSheet,
    sheets: list[Sheet],
    bases: Sequence[str],
    findings: Findings,
    own_roles: tuple[str, ...] = (),
) -> HeadedSheet:
    """The table with the columns of the first of `sheets` that shares a key with it."""
    found = [(x, keys) for x in map(keyed_table, sheets) if x and (keys := _keys(table, x))]
    if not found:
        problem = "it has no column of part numbers or names to match with the parts list's."
        raise sheets[0].error(f'{problem} Head one in each "Part number".')
    if len(found) > 1:
        names = ", ".join(shown(other.sheet.name) for other, _ in found)
        raise SpecError("--join", f"sheets {names} could each be joined. Name one, as FILE#SHEET.")
    [(other, (own_at, at))] = found
    for one, read in ((table, own_at), (other, at)):
        full = [x for x in one.body if len(x.filled()) > 1 and x.text(read)]
        slid = one.sheet.misaligned(one.widest_header, full, range(len(one.headers)))
        findings.problems += [one.sheet.error(problem, row) for row, problem in slid]

    listed = {code_of(row.text(own_at)) for row in table.body} - {""}
    # Exports differ in whether they keep a number's leading zeros.
    unpadded = {key.lstrip("0"): key for key in listed}
    rows, strays = defaultdict(list), []
    for row in other.body:
        key = code_of(row.text(at))
        key = key if key in listed else unpadded.get(key.lstrip("0"), "")
        if key:
            rows[key].append(row)
        elif not word("totals").search(words(row.text(row.filled()[0]))):
            strays.append((row.number, row.text(at)))
    if not rows:
        problem = f"no entry under {shown(other.headers[at])} is in the parts list's column "
        raise other.sheet.error(f"{problem}{shown(table.headers[own_at])}.")
    lacking = [
        (x.number, x.text(own_at)) for x in table.body if code_of(x.text(own_at)) not in rows
    ]
    for named, source, target in (
        (strays, other, table),
        ([x for x in lacking if code_of(x[1])], table, other),
    ):
        if named:
            where = f"{source.sheet.place}, {rows_named(named)}"
            findings.warnings.append(f"{where}: nothing matches in {target.sheet.place}.")
    findings.notes.append(f"Joined: {other.sheet.place}, by {shown(other.headers[at])}.")
    added = _added(table, other, at, rows, bases, findings)
    added = [x._replace(has_role=bool(match_header(x.header, own_roles))) for x in added]
    return _widened(table, other.sheet, own_at, added, findings)


def _keys(table: HeadedSheet, other: HeadedSheet) -> tuple[int, int] | None:
    """The column of each to match by: part numbers, or failing that other codes or names."""

    def kind(header: str) -> int | None:
        if is_part_number(header):
            return 0
        if word("codes").fullmatch(spaced(header)):
            return 1
        is_name = (match := match_header(header)) and match.role == "name"
        return 2 if is_name and not word("site").fullmatch(spaced(header)) else None

    def entries(one: HeadedSheet) -> list[tuple[int, int, set[str]]]:
        return [
            (at, rank, {code_of(row.text(at)).lstrip("0") for row in one.body} - {""})
            for at, rank in enumerate(map(kind, one.headers))
            if rank is not None
        ]

    theirs = entries(other)
    pairs = [
        (not ours & keys, rank + other_rank, -len(ours & keys), own_at, at)
        for own_at, rank, ours in entries(table)
        for at, other_rank, keys in theirs
    ]
    return min(pairs)[3:] if pairs else None


def _added(
    table: HeadedSheet,
    other: HeadedSheet,
    key_at: int,
    rows: dict[str, list[Row]],
    bases: Sequence[str],
    findings: Findings,
) -> list[_Added]:
    """With a column of sites, each count of stock becomes a column for each place."""
    roles = [match.role if (match := match_header(x)) else "" for x in other.headers]
    sites = (at for at, x in enumerate(other.headers) if word("site").fullmatch(spaced(x)))
    site_at, headers = next(sites, None), list(other.headers)
    has_quantity = any(
        (x := match_header(header)) and x.role == "quantity" for header in table.headers
    )
    if site_at is not None and has_quantity and "quantity" in roles and "on_hand" not in roles:
        at = roles.index("quantity")
        findings.notes.append(f"Column {shown(headers[at])} of {other.sheet.place}: stock on hand.")
        roles[at], headers[at] = "on_hand", "On hand"
    has_stock = not set(roles).isdisjoint(OWNED)
    places: dict[int | None, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for key, own in rows.items() if bases and has_stock and site_at is not None else ():
        for row in own:
            if (place := place_of(row.text(site_at), bases)) is None:
                problem = f"the site is {row.described(site_at)}. Name one of the list of sites"
                findings.problems.append(other.sheet.error(f'{problem}, or write "Depot".', row))
            places[place][key].append(row)
    added = []
    for at, (header, role) in enumerate(zip(headers, roles, strict=True)):
        is_label = role in ("name", "group") or is_part_number(header)
        if at in (key_at, site_at) or is_label or not any(x.text(at) for x in other.body):
            continue
        if role in OWNED and places:
            for place in sorted(x for x in places if x is not None):
                name = "Depot" if place == DEPOT else bases[place - 1]
                added.append(_Added(f"{header} at {name}", at, places[place], True))
        else:
            added.append(_Added(header, at, rows, role in OWNED and site_at is not None))
    return added


def _widened(
    table: HeadedSheet, source: Sheet, key_at: int, added: list[_Added], findings: Findings
) -> HeadedSheet:
    width = max(len(table.headers), *(len(row.cells) for row in table.body))
    cells = [{key: _cell(x, own, source, findings) for key, own in x.rows.items()} for x in added]
    body, origins, seen = [], dict(table.origins), set()
    origins |= {width + i: Origin(source, {}) for i in range(len(added))}
    for row in table.body:
        key, own = code_of(row.text(key_at)), list(map(row.cell, range(width)))
        for at, (column, by_key) in enumerate(zip(added, cells, strict=True), width):
            # The stock of a part on several rows is counted in the first.
            is_repeat = key in seen and _is_stock(column)
            own.append("" if is_repeat else by_key.get(key, ""))
            if key in by_key:
                origins[at].rows[row.number] = column.rows[key][0]
        seen.add(key)
        body.append(row._replace(cells=tuple(own)))
    headers = [*table.headers, *[""] * (width - len(table.headers)), *(x.header for x in added)]
    # Its rows were checked for cells that slid, and now all are as long.
    sheet = table.sheet._replace(separator="", warnings=(*table.sheet.warnings, *source.warnings))
    return HeadedSheet(sheet, headers, table.header_rows, body, origins)


def _is_stock(column: _Added) -> bool:
    return column.is_summed or bool((match := match_header(column.header)) and match.role in OWNED)


def _cell(column: _Added, rows: list[Row], source: Sheet, findings: Findings) -> Cell:
    """The one value that a part's rows give, or the sum of its stock in several stores."""
    given = [row for row in rows if not is_blank(row.cell(column.position))]
    cells = [row.cell(column.position) for row in given]
    if len(cells) < 2:
        return cells[0] if cells else ""
    counts = [x.values["."] for x in map(written_number, cells) if x and _is_count(x)]
    if column.is_summed and len(counts) == len(cells):
        return sum(counts)
    if _is_stock(column) or (len(set(cells)) > 1 and column.has_role):
        entries = rows_named([(row.number, row.text(column.position)) for row in given])
        problem = f"{entries} each give the {shown(column.header)} of one part. Keep one of them."
        findings.problems.append(source.error(problem))
    return cells[0]


def _is_count(number: Written) -> bool:
    return not number.unit and not number.is_ambiguous and number.values.get(".", -1) >= 0
