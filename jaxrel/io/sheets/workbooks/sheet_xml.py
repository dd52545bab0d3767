"""The cells in an XLSX sheet's XML, as they are stored."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from jaxrel.io.sheets.workbooks.grid import Damaged, Place

StoredCell = tuple[str, str, str, str, str, str]
"""Column, row, attributes, formula, a mark if there is a value, and the value with `&` escaped."""

_USUAL_CELL = re.compile(
    r'<c r="([A-Z]{1,3})([0-9]+)"([^>/\']*+)(?:/>|>'
    r"(<f[^>]*/>|<f[^>]*>[^<]*</f>|)"
    r'(?:<(v|is)(?:><t(?: xml:space="preserve")?)?(?: ?/>|>([^<]*+)(?:</v>|</t></is>)))?</c>)'
)
_REFERENCE = re.compile(r"\$?([A-Z]{1,3})\$?([0-9]+)")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")


class StoredSheet(NamedTuple):
    cells: list[StoredCell]
    rest: Element
    """The sheet's other elements, such as its merged ranges."""


def stored_sheet(xml: bytes) -> StoredSheet:
    """The sheet. Nearly all are written in one way, which a pattern reads in a third the time."""
    start, end = xml.find(b"<sheetData>"), xml.rfind(b"</sheetData>")
    if 0 < start < end and not re.match(rb"[^>]*encoding=.(?!(?i:utf-8))", xml):
        rows = xml[start:end].decode()
        cells = _USUAL_CELL.findall(rows)
        if cells and len(cells) == rows.count("<c") and "<!" not in rows:
            return StoredSheet(cells, ElementTree.fromstring(xml[:start] + xml[end + 12 :]))
    sheet = ElementTree.fromstring(xml)
    return StoredSheet(list(_parsed_cells(sheet)), sheet)


def _parsed_cells(sheet: Element) -> Iterator[StoredCell]:
    """The cells, however they are written. One without a place follows the one before."""
    space, number = namespace(sheet), 0
    for row in sheet.iterfind(f"{space}sheetData/{space}row"):
        number, column = int(row.get("r", number + 1)), -1
        for cell in row.findall(f"{space}c"):
            at, column = (
                place_of(cell.attrib["r"]) if "r" in cell.attrib else (number - 1, column + 1)
            )
            formula, inline = cell.find(f"{space}f"), cell.find(f"{space}is")
            value = cell.findtext(f"{space}v") if inline is None else rich_text(inline, space)
            yield (
                str(column),
                str(at + 1),
                f's="{cell.get("s", 0)}" t="{cell.get("t", "n")}"',
                "" if formula is None else f't="{formula.get("t")}" ref="{formula.get("ref")}"',
                "" if value is None else "v",
                (value or "").replace("&", "&amp;"),
            )


def namespace(element: Element) -> str:
    return element.tag[: element.tag.find("}") + 1]


def rich_text(element: Element, space: str) -> str:
    """A string that may be in several runs, without the reading aids of Japanese text."""
    runs = (element, *element.findall(f"{space}r"))
    return "".join(run.findtext(f"{space}t", "") for run in runs)


def with_control_characters(text: str) -> str:
    """`text` with the characters that XML cannot hold, which Excel writes as `_x000D_`."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
    return units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


@cache
def column_of(name: str) -> int:
    """A column from 0, by its letters or by that number."""
    if name.isdigit():
        return int(name)
    return sum((ord(x) - ord("A") + 1) * 26**at for at, x in enumerate(reversed(name))) - 1


def place_of(reference: str) -> Place:
    if not (found := _REFERENCE.fullmatch(reference.upper())):
        raise Damaged
    return int(found[2]) - 1, column_of(found[1])


def range_of(reference: str) -> tuple[Place, Place]:
    first, _, last = reference.partition(":")
    return place_of(first), place_of(last or first)
