"""The bare values of an XLSB file, or of an XLS file that xlrd refuses, by calamine.

On a damaged file calamine may panic, which prints, or ask for all memory, which ends the process.
So it runs in a process of its own.
"""

import json
import subprocess
import sys

from jaxrel.io.sheets.cells import Cell, tidy
from jaxrel.io.sheets.workbooks.formats import date_text
from jaxrel.io.sheets.workbooks.grid import Book, CellGrid, Damaged, Locked

_BLIND = (
    "cell formats cannot be seen in this kind of workbook, so 5% is read as 0.05 and errors "
    "as empty cells. Save it as XLSX."
)
_LONGEST_WAIT = 60  # seconds
_PROGRAM = """
import io, json, sys
sys.path[:] = sys.argv[1:]
import python_calamine as calamine

book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
sheets = []
for sheet in book.sheets_metadata:
    if sheet.typ == calamine.SheetTypeEnum.WorkSheet:
        try:
            table = book.get_sheet_by_name(sheet.name, load_merged_cells=True)
        except (TypeError, calamine.CalamineError):  # Older versions need not be asked.
            table = book.get_sheet_by_name(sheet.name)
        shown = sheet.visible == calamine.SheetVisibleEnum.Visible
        rows = table.to_python(skip_empty_area=False)
        sheets.append((sheet.name, shown, rows, table.merged_cell_ranges or []))
json.dump(sheets, sys.stdout, default=lambda moment: [str(moment)])
"""


def opened(data: bytes) -> Book:
    command = [sys.executable, "-I", "-c", _PROGRAM, *map(str, sys.path)]
    try:
        run = subprocess.run(command, input=data, capture_output=True, timeout=_LONGEST_WAIT)
    except subprocess.TimeoutExpired:
        raise Damaged from None
    if run.returncode:
        raise Locked if b"PasswordError" in run.stderr else Damaged
    grids, visible = {}, []
    for name, is_shown, rows, merged in json.loads(run.stdout):
        cells = {
            row: {at: x for at, x in enumerate(map(_cell, values)) if x != ""}
            for row, values in enumerate(rows)
        }
        grids[name] = CellGrid(cells, merged, (_BLIND,))
        visible += [name] * is_shown
    return Book(list(grids), visible, grids.__getitem__)


def _cell(value: str | float | list[str]) -> Cell:
    if isinstance(value, list):
        return date_text(value[0])
    return tidy(str(value)) if isinstance(value, bool | str) else float(value)
