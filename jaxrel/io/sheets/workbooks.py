"""Read the sheets of XLSX, XLS and ODS workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets.cells import MERGED, UNCALCULATED, Cell, Row, Sheet, tidy
from jaxrel.messages import shown, suggestion

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_RELATION_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


def read_workbook(data: bytes, file: str, wanted: str | None) -> list[Sheet]:
    """The sheet named `wanted`, or all that are visible."""
    import python_calamine as calamine

    try:
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            visible = [
                sheet.name
                for sheet in book.sheets_metadata
                if sheet.visible == calamine.SheetVisibleEnum.Visible
                and sheet.typ == calamine.SheetTypeEnum.WorkSheet
            ]
            names = visible if wanted is None else [_named(wanted, book.sheet_names, file)]
            return [_sheet(book.get_sheet_by_name(name), data, file) for name in names]
    except calamine.PasswordError:
        raise SpecError("", "it has a password. Save a copy without one.", file) from None
    except (calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError):
        problem = "it is damaged, or is not a workbook. Save it again as XLSX or CSV."
        raise SpecError("", problem, file) from None


def _named(wanted: str, names: list[str], file: str) -> str:
    for name in names:
        if tidy(name).casefold() == tidy(wanted).casefold():
            return name
    raise SpecError("", f"there is no sheet {shown(wanted)}. {suggestion(wanted, names)}", file)


def _sheet(source: Any, data: bytes, file: str) -> Sheet:
    grid = {
        (row, column): _cell(value)
        for row, values in enumerate(source.to_python(skip_empty_area=False))
        for column, value in enumerate(values)
        if value != ""
    }
    notes: tuple[str, ...] = ()
    if _is_xlsx(data):
        grid.update(_cells_without_values(data, source.name))
    else:
        notes = ("Errors such as #REF! may read as empty cells in this format; in XLSX they stop.",)
    used_rows = sorted({row for row, _ in grid})
    for (top, left), (bottom, _) in source.merged_cell_ranges or ():
        if (top, left) in grid:
            grid.update({(row, left): MERGED for row in used_rows if top < row <= bottom})
    columns = range(1 + max((column for _, column in grid), default=0))
    rows = [Row(row + 1, tuple(grid.get((row, at), "") for at in columns)) for row in used_rows]
    place = f"{file}, sheet {shown(source.name)}"
    return Sheet(place, [row for row in rows if row.filled()], notes, source.name)


def _cell(value: object) -> Cell:
    if isinstance(value, bool | str):
        return tidy(str(value))
    if isinstance(value, int | float):
        return float(value)
    return f"{value} (a date or time)"


def _is_xlsx(data: bytes) -> bool:
    if not data.startswith(SIGNATURES[0]):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _cells_without_values(data: bytes, name: str) -> Iterator[tuple[tuple[int, int], str]]:
    """The error cells and uncalculated formulas of a sheet, which calamine reads as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        ids = {sheet.get("name"): sheet.get(_RELATION_ID) for sheet in book.iterfind(".//{*}sheet")}
        target = {link.get("Id"): link.attrib["Target"] for link in relations}[ids[name]]
        sheet = ElementTree.fromstring(
            archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        )
    # Programs that write formulas but cannot calculate them store 0 and set this flag.
    never_calculated = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    row_number = 0
    for row in sheet.iterfind("{*}sheetData/{*}row"):
        row_number, column = int(row.get("r", row_number + 1)), -1
        for cell in row.iterfind("{*}c"):
            column = _column_index(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            value = cell.findtext("{*}v")
            missing = (not value and cell.get("t") != "str") or (value == "0" and never_calculated)
            if cell.get("t") == "e":
                yield (row_number - 1, column), value or "#ERROR"
            elif missing and cell.find("{*}f") is not None:
                yield (row_number - 1, column), UNCALCULATED


def _column_index(reference: str) -> int:
    letters = reversed(re.sub(r"[^A-Z]", "", reference.upper()))
    return sum((ord(letter) - ord("A") + 1) * 26**at for at, letter in enumerate(letters)) - 1
