"""The tables of a kit and of a replacement plan, as the terminal and the page show them."""

from typing import TYPE_CHECKING

from jaxrel.report.tables import TableColumn, TitledTable, naming_columns
from jaxrel.report.wording import aligned, short_share_text, shortened_column

if TYPE_CHECKING:
    from jaxrel.studies.kit import KitStudy
    from jaxrel.studies.replacement import ReplacementStudy


def kit_table(study: "KitStudy") -> TitledTable:
    *columns, shares = _columns(*study.table(), first="Qty")
    naming = naming_columns(study.listed.rows)
    return TitledTable("The kit", [*naming, *columns, _as_shares(shares)])


def replacement_table(study: "ReplacementStudy") -> TitledTable:
    action, *columns, savings = _columns(*study.table(), first="Action")
    naming = naming_columns(study.listed.rows, "Asset")
    figures = [*map(_shortened, columns), _as_shares(savings)]
    return TitledTable("When to replace", [*naming, action, *figures])


def forecast_table(study: "ReplacementStudy") -> TitledTable:
    columns = _columns(*study.forecast(), first="Year")
    return TitledTable("Yearly forecast", list(map(_shortened, columns)))


def _columns(header: list[str], rows: list[list], first: str) -> list[TableColumn]:
    return list(map(TableColumn, header, zip(*rows, strict=True)))[header.index(first) :]


def _as_shares(column: TableColumn) -> TableColumn:
    return column._replace(figures=[short_share_text(float(x or 0)) for x in column.values])


def _shortened(column: TableColumn) -> TableColumn:
    return column._replace(figures=aligned(shortened_column(column.values)))
