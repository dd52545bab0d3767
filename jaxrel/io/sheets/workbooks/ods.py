"""ODS, from its XML: no library tells its formats, its errors and its merged cells."""

import re
import zipfile
from bisect import bisect_right
from itertools import accumulate
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from jaxrel.io.sheets.cells import UNCALCULATED, Cell, Formatted, tidy
from jaxrel.io.sheets.numbers import written_number
from jaxrel.io.sheets.workbooks.formats import date_text, number_format
from jaxrel.io.sheets.workbooks.grid import MOST_CELLS, Book, CellGrid, Cells, Locked, Oversized
from jaxrel.io.sheets.workbooks.ods_styles import format_codes, literal
from jaxrel.io.sheets.workbooks.package import unpacked

_NUMBERS = ("float", "percentage", "currency")
_ERROR = re.compile(r"#[^\W\d_]\S*|#[¡¿]\S+|[^\W\d_]+ ?: ?[57]\d\d")  # #DIV/0!, #NV, Err:502
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_AROUND_DIGITS = re.compile(r"(\D*)\d(?:[\d.,' ]*\d)?(?:[eE][-+]\d+)?(\D*)")


def opened(archive: zipfile.ZipFile) -> Book:
    manifest, names = "META-INF/manifest.xml", archive.namelist()
    if manifest in names and b"encryption-data" in unpacked(archive, manifest):
        raise Locked
    documents = [_parsed(unpacked(archive, x)) for x in ("styles.xml", "content.xml") if x in names]
    content, codes = documents[-1], format_codes(documents)
    hidden = {
        style.get("style:name")
        for style in content.iter("style:style")
        if any(x.get("table:display") == "false" for x in style)
    }
    tables = {table.get("table:name", ""): table for table in content.iter("table:table")}
    visible = [name for name, x in tables.items() if x.get("table:style-name") not in hidden]
    return Book(list(tables), visible, lambda name: _grid(tables[name], codes))


def _parsed(xml: bytes) -> Element:
    """The XML, with the names as written: every program uses the standard's own prefixes."""
    parser, tree = expat.ParserCreate(), TreeBuilder()
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    parser.CharacterDataHandler = tree.data
    parser.Parse(xml, True)
    return tree.close()


def _grid(table: Element, codes: dict[str, str]) -> CellGrid:
    # A cell without a style has that of its row, or else that of its column.
    described = list(table.iter("table:table-column"))
    ends = list(accumulate(_count(column, "columns-repeated") for column in described))
    styles = [*(column.get("table:default-cell-style-name", "") for column in described), ""]
    cells: Cells = {}
    merged, top, count = [], 0, 0
    for row in table.iter("table:table-row"):
        rows, left = _count(row, "rows-repeated"), 0
        filled: dict[int, Cell] = {}
        for element in row:
            columns = _count(element, "columns-repeated")
            if element.tag == "table:table-cell" and not _is_empty(element):
                if (count := count + rows * columns) > MOST_CELLS:
                    raise Oversized
                own = element.get("table:style-name") or row.get("table:default-cell-style-name")
                for at in range(left, left + columns):
                    code = codes.get(own or styles[bisect_right(ends, at)], "")
                    if (cell := _cell(element, code)) != "":
                        filled[at] = cell
                down, across = _count(element, "rows-spanned"), _count(element, "columns-spanned")
                if down > 1 or across > 1:
                    merged.append(((top, left), (top + down - 1, left + across - 1)))
            left += columns
        if filled:
            cells.update((at, filled.copy()) for at in range(top, top + rows))
        top += rows
    return CellGrid(cells, merged)


def _count(element: Element, what: str) -> int:
    return int(element.get(f"table:number-{what}", 1))


def _is_empty(element: Element) -> bool:
    if "office:value" in element.attrib:
        return False
    return _cell(element, "") == ""


def _cell(element: Element, code: str) -> Cell:
    kind, value = element.get("office:value-type"), element.get("office:value", "").strip()
    lines = [_text(line) for line in element if line.tag == "text:p"]
    text, is_formula = tidy(" ".join(lines)), "table:formula" in element.attrib
    if "error" in (kind, element.get("calcext:value-type")) or "gnm:error-value" in element.attrib:
        return text if _ERROR.fullmatch(text) else "#ERROR"
    if kind in _NUMBERS:
        is_zero = not value or float(value) == 0
        # Programs differ in how they mark an error, but all show its text.
        if (is_zero or is_formula) and _ERROR.fullmatch(text):
            return text
        if is_formula and (not value or (is_zero and not lines)):
            return UNCALCULATED
        return _number(element, float(value), code, text) if value else text
    if kind == "date":
        return date_text(element.get("office:date-value"))
    if kind == "time":
        return _time(element.get("office:time-value", ""), code)
    if kind == "boolean":
        return str(element.get("office:boolean-value") == "true")
    if is_formula and not lines and "office:string-value" not in element.attrib:
        return UNCALCULATED
    stored = element.get("office:string-value")
    return text or number_format(code).text(stored or "")


def _number(element: Element, value: float, code: str, text: str) -> Cell:
    currency = element.get("office:currency", "")
    if element.get("office:value-type") == "percentage" and "%" not in code:
        code = "0%"
    elif not code:
        code = f"0[${currency}]" if currency else _code_shown(value, text)
    cell = number_format(code).number(value)
    if currency and isinstance(cell, Formatted) and " " not in cell.unit:
        cell.unit = currency  # It tells one dollar from another.
    return cell


def _code_shown(value: float, text: str) -> str:
    """The format of a cell that names none, from the text that is stored with it."""
    if not (around := _AROUND_DIGITS.fullmatch(text)) or not (around[1] or around[2]):
        return ""
    shown = number.values.values() if (number := written_number(text)) else ()
    is_percentage = bool(shown) and all(abs(x - 100 * value) < abs(x - value) for x in shown)
    return f"{literal(around[1].rstrip('.,'))}0{literal(around[2], is_percentage)}"


def _time(stored: str, code: str) -> Cell:
    if not (found := _DURATION.fullmatch(stored)):
        return date_text(stored)
    parts = zip(found.groups()[1:], (1, 24, 1440, 86_400), strict=True)
    days = sum(float(part or 0) / in_a_day for part, in_a_day in parts) * (-1 if found[1] else 1)
    return number_format("[h]" if "[h]" in code or not 0 <= days < 1 else "h").number(days)


def _text(element: Element) -> str:
    if element.tag in ("text:s", "text:tab", "text:line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
