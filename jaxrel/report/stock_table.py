"""The table of a stock as text, for the terminal and the page alike."""

from typing import TYPE_CHECKING

from jaxrel.report.wording import aligned

if TYPE_CHECKING:
    from jaxrel.studies.stock import StockStudy


def stock_cells(study: "StockStudy") -> tuple[list[str], list[tuple[str, ...]]]:
    header, rows = study.table()
    *columns, backorders, fill_rates = zip(*rows, strict=True)
    measures = [f"{x:.4f}" for x in backorders], [f"{x:.1%}" for x in fill_rates]
    return header, list(zip(*map(aligned, columns), *measures, strict=True))
