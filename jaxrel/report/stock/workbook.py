"""A stock as a spreadsheet."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxrel.io.sheets import write_table
from jaxrel.report.stock.comparisons import bases_table, stocks_table, what_if_table
from jaxrel.report.stock.facts import stock_facts
from jaxrel.report.stock.orders import order_tables
from jaxrel.report.stock.parts import order_sheet
from jaxrel.studies import listing

if TYPE_CHECKING:
    from jaxrel.studies.stock import StockStudy


def write_stock_table(study: "StockStudy", path: Path) -> None:
    """A CSV file has the table of parts. A workbook has every other table too."""
    tables = [*order_tables(study), *stocks_table(study), *bases_table(study)]
    tables += what_if_table(study)
    summary = listing.summary(stock_facts(study), study.warnings, study.inputs.listed)
    summary += [[f'Sheet "{x.title}"', remark] for x in tables for remark in x.remarks]
    sheets = {x.title: (x.header, x.values()) for x in tables}
    write_table(path, *order_sheet(study), summary, sheets=sheets)
