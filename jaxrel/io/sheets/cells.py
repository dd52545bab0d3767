"""Sheets, rows and cells, whatever file they came from."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.messages import shown

Cell = str | float

# These stand for cells that look empty but are not, so that they never pass for "no value".
MERGED = "merged with the cell above"
UNCALCULATED = "a formula with no stored value"

_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TERMINAL_CODES = re.compile(r"\x1b\[[\d;]*m")
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u2060\ufeff]")


class Formatted(float):
    """A number as a workbook shows it, with the unit that its format adds: 5 for 5%.

    `suffix` is what follows the digits when the cell is typed out, such as "%" or " years". It is
    empty for a currency sign that several countries use, which says too little to contradict a
    header.
    """

    __slots__ = ("suffix", "unit")
    unit: str
    suffix: str

    @staticmethod
    def of(value: float, unit: str, suffix: str) -> "Formatted":
        number = Formatted(value)
        number.unit, number.suffix = unit, suffix
        return number


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, Formatted) and cell.unit == "%"


def _typed(cell: Cell) -> str:
    if isinstance(cell, str):
        return "" if cell == MERGED else cell
    return f"{cell:.15g}{cell.suffix}" if isinstance(cell, Formatted) else f"{cell:.15g}"


class Row(NamedTuple):
    """A row with something in it. `number` is the one a spreadsheet or a text editor shows."""

    number: int
    cells: tuple[Cell, ...]
    spanned: Collection[int] = ()
    """The columns that are merged with the cell on their left."""

    def cell(self, column: int | None) -> Cell:
        return "" if column is None or column >= len(self.cells) else self.cells[column]

    def text(self, column: int | None) -> str:
        return _typed(self.cell(column))

    def texts(self) -> list[str]:
        return list(map(_typed, self.cells))

    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if cell not in ("", MERGED)]

    def described(self, column: int | None) -> str:
        """The cell, to follow "is" in a message."""
        cell = self.cell(column)
        if cell in (MERGED, UNCALCULATED):
            return str(cell)
        return "empty" if cell == "" else shown(self.text(column))


class Sheet(NamedTuple):
    """A text file, or one sheet of a workbook. `place` names it in messages."""

    place: str
    rows: list[Row]
    notes: tuple[str, ...] = ()
    name: str = ""
    separator: str = ""
    warnings: tuple[str, ...] = ()

    def error(self, problem: str, row: Row | None = None, label: str = "") -> SpecError:
        place = f"{self.place}, row {row.number}" if row else self.place
        return SpecError("", problem, f"{place} ({shown(label)})" if label else place)

    def misaligned(
        self, header: Row, rows: Sequence[Row], read: Collection[int]
    ) -> Iterator[tuple[Row, str]]:
        """The rows of a text file whose cells may have slid into the wrong `read` columns."""
        if not self.separator:
            return
        width, named = len(header.cells), header.filled()[-1] + 1
        all_as_long = len({len(row.cells) for row in rows}) == 1
        for row in rows:
            counts = f"it has {len(row.cells)} cells and the header has {width}."
            if len(row.cells) > width and not (all_as_long and row.filled()[-1] < width):
                fix = f"Put quotes around any number or text that has {shown(self.separator)} in it"
                yield row, f"{counts} {fix}, or remove the extra cells."
            elif len(row.cells) < named and row.cell(max(read)) == "":
                fix = f"Add a {shown(self.separator)} for each empty cell, to show which they are."
                yield row, f"{counts} {fix}"


def tidy(text: str) -> str:
    """`text` on one line, without padding or invisible characters."""
    if not text.isprintable():
        text = _INVISIBLE.sub("", _TERMINAL_CODES.sub("", text))
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text)).split())


def tidy_row(texts: Sequence[str]) -> tuple[str, ...]:
    """Each of `texts` made tidy. Most rows already are, which is quicker to see in one piece."""
    line = f" {' '.join(filter(None, texts))} "
    is_tidy = "  " not in line and line.isprintable() and unicodedata.is_normalized("NFC", line)
    return tuple(texts) if is_tidy else tuple(map(tidy, texts))


def plain(text: str) -> str:
    """`text` with full-width forms, minus signs and superscripts as a keyboard types them."""
    if text.isascii():
        return text.strip()
    # Without the caret, 10⁶ would become 106.
    marked = _SUPERSCRIPTS.sub(r"^\g<0>", text)
    return unicodedata.normalize("NFKC", marked).replace("−", "-").replace("’", "'").strip()
