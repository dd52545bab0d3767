"""A table of a result, for the terminal, the page and the workbook alike."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxrel.report.wording import aligned

if TYPE_CHECKING:
    from jaxrel.io.parts_list import PartRow


class TableColumn(NamedTuple):
    name: str
    values: Sequence[str | float | None]
    """What a workbook holds."""
    figures: Sequence[str] | None = None
    """What a reader is shown, if that is not the values with their decimals aligned."""

    @property
    def is_text(self) -> bool:
        return self.figures is None and all(isinstance(x, str | None) for x in self.values)


class TitledTable(NamedTuple):
    title: str
    columns: Sequence[TableColumn]
    remarks: Sequence[str] = ()
    is_prose: bool = False
    """Whether its text may be too long for a line."""

    @property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def text_columns(self) -> list[int]:
        return [at for at, column in enumerate(self.columns) if column.is_text]

    def values(self) -> list[list]:
        return list(map(list, zip(*(x.values for x in self.columns), strict=True)))

    def cells(self) -> list[tuple[str, ...]]:
        return list(zip(*(x.figures or aligned(x.values) for x in self.columns), strict=True))


def filled(columns: Iterable[TableColumn]) -> list[TableColumn]:
    """The columns that are not empty."""
    return [x for x in columns if any(value not in (None, "") for value in x.values)]


def naming_columns(rows: Sequence["PartRow"], noun: str = "Part") -> list[TableColumn]:
    """Each row's group, part number and name, as far as the list has them."""
    numbers = [row.number for row in rows] * any(row.number != row.name for row in rows)
    return filled(
        [
            TableColumn("Group", [row.group for row in rows]),
            TableColumn("Part number", numbers),
            TableColumn(noun, [row.name for row in rows]),
        ]
    )
