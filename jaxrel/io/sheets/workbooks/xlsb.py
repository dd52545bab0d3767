"""XLSB, from its records. Microsoft's [MS-XLSB] gives their numbers and their layout."""

from collections.abc import Iterator
from struct import pack, unpack, unpack_from

from jaxrel.io.sheets.cells import UNCALCULATED, Cell
from jaxrel.io.sheets.workbooks.formats import BUILT_IN, NumberFormat, number_format
from jaxrel.io.sheets.workbooks.grid import Book, CellGrid, Cells, Damaged, error_text
from jaxrel.io.sheets.workbooks.package import Package

_ROW, _BLANK, _SHORT_NUMBER, _ERROR, _BOOLEAN, _NUMBER, _TEXT, _SHARED_TEXT = range(8)
_FORMULAS = {8: _TEXT, 9: _NUMBER, 10: _BOOLEAN, 11: _ERROR}
_WITHOUT_COLUMN = range(12, 19)  # Kinds 1 to 7 again, each to the right of the cell before.
_STRING, _FORMAT, _STYLE, _RICH_TEXT, _END_OF_CELLS = 19, 44, 47, 62, 146
_PROPERTIES, _SHEET, _CALCULATION, _MERGED, _CELL_STYLES = 153, 156, 157, 176, 617


def opened(package: Package) -> Book:
    paths, visible, from_1904, is_stale = {}, [], False, False
    for kind, body in _records(package.read(package.workbook)):
        if kind == _PROPERTIES:
            from_1904 = bool(body[0] & 1)
        elif kind == _CALCULATION:
            is_stale = len(body) > 24 and bool(body[24] & 1)
        elif kind == _SHEET and body[8:12] != b"\xff" * 4:
            link = _text(body, 8)
            name = _text(body, 12 + 2 * len(link))
            if path := package.worksheet(link):
                paths[name] = path
                visible += [name] * (body[0] == 0)
    formats = _formats(package.shared("styles"), from_1904)
    strings = [
        _text(x, 1) for kind, x in _records(package.shared("sharedStrings")) if kind == _STRING
    ]
    return Book(
        list(paths), visible, lambda x: _grid(package.read(paths[x]), formats, strings, is_stale)
    )


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _integer(data, at)
        size, at = _integer(data, at)
        if at + size > len(data):
            raise Damaged
        yield kind, data[at : at + size]
        at += size


def _integer(data: bytes, start: int) -> tuple[int, int]:
    """A number of seven bits to the byte, and where it ends."""
    number = 0
    for at in range(start, start + 4):
        number |= (data[at] & 0x7F) << 7 * (at - start)
        if data[at] < 0x80:
            return number, at + 1
    raise Damaged


def _text(body: bytes, at: int) -> str:
    [length] = unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + 2 * length].decode("utf-16-le", "replace")


def _formats(data: bytes, from_1904: bool) -> dict[int, NumberFormat]:
    """The format of each style."""
    codes = dict(BUILT_IN)
    styles: list[int] = []
    for kind, body in _records(data):
        if kind == _FORMAT:
            codes[unpack_from("<H", body)[0]] = _text(body, 2)
        elif kind == _CELL_STYLES:  # Those before are the named styles.
            styles = []
        elif kind == _STYLE:
            styles += unpack_from("<H", body, 2)
    return {at: number_format(codes.get(x, ""), from_1904) for at, x in enumerate(styles)}


def _grid(
    data: bytes, formats: dict[int, NumberFormat], strings: list[str], is_stale: bool
) -> CellGrid:
    cells: Cells = {}
    merged, row, column, is_whole = [], 0, -1, False
    for kind, body in _records(data):
        if kind in _WITHOUT_COLUMN:
            kind, body = kind - 11, pack("<I", column + 1) + body
        if kind == _ROW:
            row, column = unpack_from("<I", body)[0], -1
        elif kind == _MERGED:
            top, bottom, left, right = unpack_from("<4I", body)
            merged.append(((top, left), (bottom, right)))
        elif kind == _END_OF_CELLS:
            is_whole = True
        elif kind <= max(_FORMULAS) or kind == _RICH_TEXT:
            column, style = unpack_from("<2I", body)
            form = formats.get(style & 0xFFFFFF, number_format(""))
            if is_stale and kind in _FORMULAS and _is_placeholder(_FORMULAS[kind], body[8:]):
                cells.setdefault(row, {})[column] = UNCALCULATED
            elif (cell := _cell(_FORMULAS.get(kind, kind), body[8:], form, strings)) != "":
                cells.setdefault(row, {})[column] = cell
    if not is_whole:
        raise Damaged
    return CellGrid(cells, merged)


def _is_placeholder(kind: int, value: bytes) -> bool:
    return kind in (_NUMBER, _TEXT) and not any(value[: 8 if kind == _NUMBER else 4])


def _cell(kind: int, value: bytes, form: NumberFormat, strings: list[str]) -> Cell:
    if kind == _NUMBER:
        return form.number(unpack_from("<d", value)[0])
    if kind == _SHORT_NUMBER:
        [bits] = unpack_from("<i", value)
        number = bits >> 2 if bits & 2 else unpack("<d", pack("<2i", 0, bits & ~3))[0]
        return form.number(number / (100 if bits & 1 else 1))
    if kind == _SHARED_TEXT:
        return form.text(strings[unpack_from("<I", value)[0]])
    if kind in (_TEXT, _RICH_TEXT):
        return form.text(_text(value, int(kind == _RICH_TEXT)))
    if kind == _BLANK:
        return ""
    return error_text(value[0]) if kind == _ERROR else str(bool(value[0]))
