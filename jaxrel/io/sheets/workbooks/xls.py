"""XLS, by xlrd, which sees formats and errors."""

import io
from collections.abc import Iterator
from struct import unpack_from
from typing import Any

from jaxrel.io.sheets.cells import UNCALCULATED, Cell
from jaxrel.io.sheets.workbooks import salvage
from jaxrel.io.sheets.workbooks.formats import BUILT_IN, number_format
from jaxrel.io.sheets.workbooks.grid import Book, CellGrid, Cells, Locked, Place, error_text

_FORMULA, _END, _NOT_CALCULATED, _SHEET, _CALCULATED_BY = 0x06, 0x0A, 0x5E, 0x85, 0x1C1
_PLACEHOLDERS = (bytes(8), b"\x03\0\0\0\0\0\xff\xff")  # zero, and the empty text


def opened(data: bytes) -> Book:
    import xlrd

    # An XLSX file with a password is kept in the same container as an XLS file.
    if "EncryptedPackage\0".encode("utf-16-le") in data:
        raise Locked
    log = io.StringIO()
    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=log
        )
        container = xlrd.compdoc.CompDoc(data, logfile=log)
        stream = container.get_named_stream("Workbook") or b""
    except Exception as error:  # It has no one error for a file that it cannot read.
        if "encrypted" in str(error):
            raise Locked from None
        return salvage.opened(data)

    codes = BUILT_IN | {key: x.format_str for key, x in book.format_map.items() if x.format_str}
    formats = [
        number_format(codes.get(x.format_key, ""), bool(book.datemode)) for x in book.xf_list
    ]

    def cell_of(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return error_text(cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        form = formats[cell.xf_index]
        return (
            form.text(cell.value) if isinstance(cell.value, str) else form.number(float(cell.value))
        )

    def grid(name: str) -> CellGrid:
        sheet = book.sheet_by_name(name)
        cells: Cells = {
            row: {at: x for at, x in enumerate(map(cell_of, sheet.row(row))) if x != ""}
            for row in range(sheet.nrows)
        }
        for row, column in _uncalculated(stream, sheet.number):
            cells.setdefault(row, {})[column] = UNCALCULATED
        return CellGrid(cells, [((a, c), (b - 1, d - 1)) for a, b, c, d in sheet.merged_cells])

    return Book(book.sheet_names(), [x.name for x in book.sheets() if not x.visibility], grid)


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records from `at` to the end of their part."""
    while at + 4 <= len(stream):
        kind, size = unpack_from("<2H", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _uncalculated(stream: bytes, sheet: int) -> list[Place]:
    """The formulas that hold a placeholder, which xlrd gives as a plain 0 or an empty cell."""
    book = list(_records(stream, 0))
    starts = [unpack_from("<I", x)[0] for kind, x in book if kind == _SHEET and x[5] == 0]
    if not starts:
        return []
    records = [x for x in _records(stream, starts[sheet]) if x[0] in (_FORMULA, _NOT_CALCULATED)]
    formulas = [body for kind, body in records if kind == _FORMULA]
    idle = [unpack_from("<2H", body) for body in formulas if body[6:14] in _PLACEHOLDERS]
    # A program that calculates signs the workbook, or at least leaves some result.
    never = len(idle) == len(formulas) and all(kind != _CALCULATED_BY for kind, _ in book)
    return idle if never or len(formulas) < len(records) else []
