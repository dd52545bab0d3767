"""Rows that can be read, but that look like a slip or a gap in the data."""

from collections.abc import Mapping, Sequence

from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.findings import Findings, option, rows_named
from jaxrel.io.parts_list.records import PartRow
from jaxrel.io.parts_list.request import ListRequest
from jaxrel.io.parts_list.roles import code_of, holds
from jaxrel.io.parts_list.rows.sorting import RawPart, is_zero
from jaxrel.messages import shown


def warn_of_repeats(
    parts: Sequence[RawPart], parents: Mapping[int, int], merges: bool, findings: Findings
) -> None:
    """Rows with one name, in one group and one assembly, may be the failure modes of one part."""
    first_rows: dict[tuple[object, ...], int] = {}
    for part in parts:
        key = *part.identity, parents.get(part.row.number)
        if (first := first_rows.setdefault(key, part.row.number)) != part.row.number:
            taken, remedy = "another part", "rename one"
            if merges and code_of(part.number):
                taken, remedy = "further units of it", "put them in one row"
            findings.warnings.append(
                f"row {part.row.number} ({shown(part.name)}) is named as row {first}, but is taken "
                f"as {taken}. If they are modes of one, give {option('failure_mode', 'HEADER')}; "
                f"if not, {remedy}."
            )


def warn_of_zeros(rows: Sequence[PartRow], reader: ColumnReader, request: ListRequest) -> None:
    """A rate or a price of 0 is often how an export writes that it has none."""
    rates = [
        x.position
        for role, x in reader.columns.items()
        if role in request.purpose.lives and holds(role) == "rate"
    ]
    written = {part.row.number: part.row for part in reader.parts}
    own = [x for row in rows for x in row.members or [row]]
    never = [x for x in own if not x.modes and not x.values.get("demand")]
    zeros = {"rate": [x for x in never if any(is_zero(written[x.row].cell(at)) for at in rates)]}
    zeros |= {name: [x for x in rows if x.uses.get(name) == 0] for name in request.needed}
    for row in rows:
        # A time of 0 stands for none where that way of resupply is not used.
        scrap = row.values.get("scrap", "turnaround" not in row.values)
        for name, is_used in (("turnaround", scrap < 1), ("lead_time", scrap), ("failure_cost", 1)):
            if is_used and row.values.get(name) == 0:
                zeros.setdefault(name, []).append(row)
    for name, found in zeros.items():
        if found:
            reader.findings.warnings.append(
                f"{rows_named([(x.row, x.name) for x in found])}: the {name.replace('_', ' ')} is "
                "0. If that is a gap in the data, fill it in; if not, give --allow-zeros."
            )
