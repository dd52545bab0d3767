"""Read the rows of an equipment list as a plant."""

from collections.abc import Sequence

from jaxrel.io.parts_list.cells.parts import part_rows
from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.equipment.blocks import BlockBuilder
from jaxrel.io.parts_list.equipment.needs import needs_of
from jaxrel.io.parts_list.equipment.sharing import Sharing
from jaxrel.io.parts_list.equipment.upkeep import refuse_upkeep, upkeep_of
from jaxrel.io.parts_list.records import ListedPlant, PartRow
from jaxrel.io.parts_list.request import OF_ANY_PART, ListRequest, ListSetting
from jaxrel.io.parts_list.rows.failure_modes import with_modes_joined
from jaxrel.io.parts_list.rows.nesting import Parents
from jaxrel.io.parts_list.rows.sorting import RawPart


def read_equipment(
    reader: ColumnReader,
    every: Sequence[RawPart],
    parents: Parents,
    request: ListRequest,
    setting: ListSetting,
    rate_of: str | None,
) -> tuple[list[PartRow], ListedPlant]:
    """The rows that have a life, and their plant. `every` has the assemblies that have none too."""
    findings = reader.findings
    of_lives = reader.for_columns({x: y for x, y in reader.columns.items() if x in OF_ANY_PART})
    rows = part_rows(of_lives, request, setting, ())
    reader.meanings |= of_lives.meanings
    rows = [x._replace(upkeep=y) for x, y in zip(rows, upkeep_of(reader, rows), strict=True)]
    rows = with_modes_joined(rows, reader, parents, False, rate_of)

    unrated = set(parents.values()) - {part.row.number for part in reader.parts}
    assemblies = [part for part in every if part.row.number in unrated]
    refuse_upkeep(reader, assemblies)
    sharing = Sharing(reader, rows, setting.crews)
    kept = unrated | {row.row for row in rows}
    needs = needs_of(reader, [part for part in every if part.row.number in kept], request)
    builder = BlockBuilder(reader, needs, sharing.rows, parents)
    structure = builder.whole()
    findings.refuse_if_any()
    if structure is None:
        raise reader.sheet.error("the plant never stops, as the units that it needs never fail.")
    rows = [builder.counted(row) for row in sharing.rows]
    return rows, ListedPlant(structure, sharing.crews, sharing.stores)
