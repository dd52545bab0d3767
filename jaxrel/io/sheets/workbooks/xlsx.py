"""XLSX: values from calamine, and from the XML what it does not tell.

That is formats, error cells, formulas with no value, and cells so far out that they fill memory.
"""

import inspect
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from jaxrel.io.sheets.cells import UNCALCULATED
from jaxrel.io.sheets.workbooks.grid import (
    Book,
    CellGrid,
    Damaged,
    Locked,
    Place,
    as_cell,
    strays_among,
    unit_of_format,
)

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_BLIND = (
    "cell formats cannot be seen in this kind of workbook, so 5% is read as 0.05 and errors "
    "as empty cells. Save it as XLSX."
)


def opened(archive: zipfile.ZipFile | None, data: bytes) -> Book:
    """The workbook.

    Any other workbook that calamine reads, such as XLSB, gives its values alone.
    """
    import python_calamine as calamine

    try:
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            names, sheets = book.sheet_names, book.sheets_metadata
    except calamine.PasswordError:
        raise Locked from None
    except calamine.CalamineError:
        raise Damaged from None
    visible = [
        sheet.name
        for sheet in sheets
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    if archive and "xl/workbook.xml" in archive.namelist():
        return Book(names, visible, partial(_grid, archive, data))
    return Book(names, visible, lambda name: _values(data, name, {})._replace(warnings=(_BLIND,)))


def _values(data: bytes, name: str, units: dict[Place, str]) -> CellGrid:
    import python_calamine as calamine

    try:
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheet = _sheet(book, name)
            cells = {
                (row, column): as_cell(value, units.get((row, column), ""))
                for row, values in enumerate(sheet.to_python(skip_empty_area=False))
                for column, value in enumerate(values)
                if value != ""
            }
            return CellGrid(cells, sheet.merged_cell_ranges or ())
    except calamine.CalamineError:
        raise Damaged from None


def _sheet(book: Any, name: str) -> Any:
    """The sheet with its merged cells, which newer versions of calamine must be asked for."""
    import python_calamine as calamine

    if "load_merged_cells" not in inspect.signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(name)
    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except calamine.CalamineError:  # It cannot find them in every kind of workbook.
        return book.get_sheet_by_name(name, load_merged_cells=False)


def _grid(archive: zipfile.ZipFile, data: bytes, name: str) -> CellGrid:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    path = _path_of(archive, book, name)
    sheet = ElementTree.fromstring(archive.read(path))
    cells = dict(_filled_cells(sheet))
    if strays := strays_among(cells):
        for place in strays:
            cells.pop(place).clear()
        for dimension in sheet.findall("{*}dimension"):
            sheet.remove(dimension)
        data = _with_part(archive, path, ElementTree.tostring(sheet))

    by_style = _units_by_style(archive)
    grid = _values(data, name, {at: by_style.get(x.get("s", "0"), "") for at, x in cells.items()})
    # Programs that write formulas but cannot calculate them store 0 and set this flag.
    never_calculated = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    for place, cell in cells.items():
        value = cell.findtext("{*}v")
        missing = (not value and cell.get("t") != "str") or (value == "0" and never_calculated)
        if cell.get("t") == "e":
            grid.cells[place] = value or "#ERROR"
        elif missing and cell.find("{*}f") is not None:
            grid.cells[place] = UNCALCULATED
    return grid._replace(strays=strays)


def _path_of(archive: zipfile.ZipFile, book: Element, name: str) -> str:
    [sheet] = (sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    [link] = (value for key, value in sheet.items() if key.endswith("}id"))
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {relation.get("Id"): relation.attrib["Target"] for relation in relations}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _filled_cells(sheet: Element) -> Iterator[tuple[Place, Element]]:
    row_number = 0
    for row in sheet.iterfind("{*}sheetData/{*}row"):
        row_number, column = int(row.get("r", row_number + 1)), -1
        for cell in row.iterfind("{*}c"):
            column = _column_index(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            if len(cell):
                yield (row_number - 1, column), cell


def _units_by_style(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = _BUILT_IN_FORMATS | {x.get("numFmtId", ""): x.get("formatCode", "") for x in own}
    return {
        str(number): unit_of_format(codes.get(style.get("numFmtId", ""), ""))
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    }


def _with_part(archive: zipfile.ZipFile, path: str, content: bytes) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, content if name == path else archive.read(name))
    return data.getvalue()


def _column_index(reference: str) -> int:
    letters = reversed(re.sub(r"[^A-Z]", "", reference.upper()))
    return sum((ord(letter) - ord("A") + 1) * 26**at for at, letter in enumerate(letters)) - 1
