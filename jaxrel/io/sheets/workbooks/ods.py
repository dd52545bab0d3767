"""ODS, from its XML: calamine tells neither its percentages, its errors nor its merged cells."""

import itertools
import zipfile
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from jaxrel.io.sheets.cells import UNCALCULATED, Cell
from jaxrel.io.sheets.workbooks.grid import Book, CellGrid, Damaged, Locked, Place, as_cell

_MOST_CELLS = 5_000_000


def opened(archive: zipfile.ZipFile) -> Book:
    manifest = "META-INF/manifest.xml"
    if manifest in archive.namelist() and b"encryption-data" in archive.read(manifest):
        raise Locked
    content = _parsed(archive.read("content.xml"))
    hidden = {
        style.get("style:name")
        for style in content.iter("style:style")
        if any(x.get("table:display") == "false" for x in style)
    }
    tables = {table.get("table:name", ""): table for table in content.iter("table:table")}
    visible = [name for name, x in tables.items() if x.get("table:style-name") not in hidden]
    return Book(list(tables), visible, lambda name: _grid(tables[name]))


def _parsed(xml: bytes) -> Element:
    """The XML, with the names as written: every program uses the standard's own prefixes."""
    parser, tree = expat.ParserCreate(), TreeBuilder()
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    parser.CharacterDataHandler = tree.data
    parser.Parse(xml, True)
    return tree.close()


def _grid(table: Element) -> CellGrid:
    cells: dict[Place, Cell] = {}
    merged, top = [], 0
    for row in table.iter("table:table-row"):
        rows, left = _count(row, "rows-repeated"), 0
        for element in row:
            columns = _count(element, "columns-repeated")
            if element.tag == "table:table-cell" and (cell := _cell(element)) != "":
                if len(cells) + rows * columns > _MOST_CELLS:
                    raise Damaged
                places = itertools.product(range(top, top + rows), range(left, left + columns))
                cells |= dict.fromkeys(places, cell)
                down, across = (_count(element, f"{x}-spanned") - 1 for x in ("rows", "columns"))
                if down or across:
                    merged.append(((top, left), (top + down, left + across)))
            left += columns
        top += rows
    return CellGrid(cells, merged)


def _count(element: Element, what: str) -> int:
    return int(element.get(f"table:number-{what}", 1))


def _cell(element: Element) -> Cell:
    kind = element.get("office:value-type")
    text = " ".join(_text(line) for line in element if line.tag == "text:p")
    if element.get("calcext:value-type") == "error":
        return text or "#ERROR"
    if kind in ("float", "percentage", "currency"):
        unit = "%" if kind == "percentage" else element.get("office:currency", "")
        return as_cell(float(element.attrib["office:value"]), unit)
    if kind in ("date", "time"):
        return f"{element.get(f'office:{kind}-value')} (a date or time)"
    if kind == "boolean":
        return as_cell(element.get("office:boolean-value") == "true")
    if kind is None and not len(element) and "table:formula" in element.attrib:
        return UNCALCULATED
    return as_cell(text or element.get("office:string-value", ""))


def _text(element: Element) -> str:
    if element.tag in ("text:s", "text:tab", "text:line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
