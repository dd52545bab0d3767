"""XLSX, from its XML: no one library tells formats, errors and missing values, and is quick."""

import html
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from jaxrel.io.sheets.cells import UNCALCULATED, Cell, tidy, tidy_row
from jaxrel.io.sheets.workbooks.formats import BUILT_IN, NumberFormat, date_text, number_format
from jaxrel.io.sheets.workbooks.grid import Book, CellGrid, Cells, Place
from jaxrel.io.sheets.workbooks.package import Package
from jaxrel.io.sheets.workbooks.sheet_xml import (
    column_of,
    namespace,
    range_of,
    rich_text,
    stored_sheet,
    with_control_characters,
)

_ATTRIBUTE = re.compile(r'(\w+)\s*=\s*"([^"]*)"')
_ZERO = re.compile(r"\s*-?(0+\.?0*([eE][-+]?\d+)?)?\s*")
_YES = ("1", "true")


def opened(package: Package) -> Book:
    book = ElementTree.fromstring(package.read(package.workbook))
    paths, visible = {}, []
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if path := package.worksheet(link):
            name = with_control_characters(sheet.attrib["name"])
            paths[name] = path
            visible += [name] * (sheet.get("state", "visible") == "visible")
    formats = _formats(package.shared("styles"), _setting(book, "workbookPr", "date1904") in _YES)
    reader = cache(partial(_reader, formats, _strings(package.shared("sharedStrings"))))
    # Programs that write formulas but cannot calculate them store 0, and ask for a calculation.
    is_stale = _setting(book, "calcPr", "fullCalcOnLoad") in _YES
    is_stale |= _setting(book, "calcPr", "calcCompleted") in ("0", "false")
    return Book(list(paths), visible, lambda x: _grid(package.read(paths[x]), reader, is_stale))


def _setting(part: Element, tag: str, name: str) -> str:
    element = part.find(f"{{*}}{tag}")
    return "" if element is None else element.get(name, "").strip().lower()


def _formats(xml: bytes, from_1904: bool) -> dict[int, NumberFormat]:
    """The format of each style."""
    if not xml:
        return {}
    styles = ElementTree.fromstring(xml)
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = BUILT_IN | {int(x.attrib["numFmtId"]): x.get("formatCode", "") for x in own}
    return {
        number: number_format(codes.get(int(style.get("numFmtId", 0)), ""), from_1904)
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    }


def _strings(xml: bytes) -> Sequence[str]:
    if not xml:
        return ()
    table = ElementTree.fromstring(xml)
    space = namespace(table)
    items = table.findall(f"{space}si")
    texts = [x.text or "" for x in table.iter(f"{space}t")]
    if not len(texts) == len(items) == len(table.findall(f"{space}si/{space}t")):
        texts = [rich_text(item, space) for item in items]
    return tidy_row(list(map(with_control_characters, texts)))


def _reader(
    formats: dict[int, NumberFormat], strings: Sequence[str], attributes: str
) -> Callable[[str], Cell]:
    """What turns the value of a cell with these attributes into the cell."""
    given = dict(_ATTRIBUTE.findall(attributes))
    form = formats.get(int(given.get("s") or 0), number_format(""))
    match given.get("t"):
        case "s" if any(form.around_text):
            return lambda value: form.text(strings[int(value)])
        case "s":
            return lambda value: strings[int(value)]
        case "str" | "inlineStr":
            return lambda value: form.text(with_control_characters(html.unescape(value)))
        case "b":
            return lambda value: str(value.strip().lower() in _YES)
        case "e":
            return lambda value: tidy(value) if value.startswith("#") else "#ERROR"
        case "d":
            return lambda value: date_text(tidy(value).removesuffix("Z").removesuffix(".000"))
    return float if form.number is float else lambda value: form.number(float(value))


def _grid(xml: bytes, reader: Callable[[str], Callable[[str], Cell]], is_stale: bool) -> CellGrid:
    sheet = stored_sheet(xml)
    is_stale |= _setting(sheet.rest, "sheetCalcPr", "fullCalcOnLoad") in _YES
    cells: Cells = {}
    row: dict[int, Cell] = {}
    arrays, last = [], ""
    for column, number, attributes, formula, has_value, value in sheet.cells:
        if number != last:
            row, last = cells.setdefault(int(number) - 1, {}), number
        cell: Cell
        if formula and _is_uncalculated(attributes, bool(has_value), value, is_stale):
            cell = UNCALCULATED
            if (given := dict(_ATTRIBUTE.findall(formula))).get("t") == "array":
                arrays.append(range_of(given.get("ref", "")))
        elif value:
            try:
                cell = reader(attributes)(value)
            except ValueError:  # Some programs write text, or an error, and call it a number.
                cell = tidy(html.unescape(value))
        else:
            cell = "#ERROR" if 't="e"' in attributes else ""
        if cell != "":
            row[column_of(column)] = cell
    for first, final in arrays:
        _mark_uncalculated(cells, first, final)
    merged = sheet.rest.iterfind("{*}mergeCells/{*}mergeCell")
    return CellGrid(cells, [range_of(x.attrib["ref"]) for x in merged])


def _is_uncalculated(attributes: str, has_value: bool, value: str, is_stale: bool) -> bool:
    """Whether a formula's value is missing, or only holds the place of one."""
    if not value.strip():
        return is_stale or not has_value or 't="str"' not in attributes
    return is_stale and 't="s"' not in attributes and _ZERO.fullmatch(value) is not None


def _mark_uncalculated(cells: Cells, first: Place, last: Place) -> None:
    """An array formula is stored in its first cell, and the others look like plain zeros."""
    for at in range(first[0], min(last[0], 1_048_576) + 1):
        if row := cells.get(at):
            row.update(dict.fromkeys(range(first[1], last[1] + 1), UNCALCULATED))
