"""XLS, by xlrd, which sees formats and errors."""

import io
from typing import Any

from jaxrel.io.sheets.cells import Cell
from jaxrel.io.sheets.workbooks import xlsx
from jaxrel.io.sheets.workbooks.grid import Book, CellGrid, as_cell, unit_of_format


def opened(data: bytes) -> Book:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except Exception:  # It has no one error for a file that it cannot read.
        return xlsx.opened(None, data)

    def cell_of(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return f"{cell.value:.15g} (a date or time)"
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return as_cell(bool(cell.value))
        form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return as_cell(cell.value, unit_of_format((form and form.format_str) or ""))

    def grid(name: str) -> CellGrid:
        sheet = book.sheet_by_name(name)
        cells = {
            (row, column): cell_of(cell)
            for row in range(sheet.nrows)
            for column, cell in enumerate(sheet.row(row))
            if cell.value != ""
        }
        return CellGrid(cells, [((a, c), (b - 1, d - 1)) for a, b, c, d in sheet.merged_cells])

    return Book(book.sheet_names(), [x.name for x in book.sheets() if not x.visibility], grid)
