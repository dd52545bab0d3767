"""Parse delimited text, such as CSV, and detect its separator."""

import csv
import io
import re
from collections import Counter

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets.cells import Row, Sheet, tidy_row

# Commas are last because they also turn up inside numbers, and the first of equals wins.
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([^\n])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_RULE_OR_FENCE = re.compile(r"[-=_:+ ]*|```\w*")
_WORD = re.compile(r"[^\W\d_eE]|^[eE]")

_Records = dict[int, list[str]]


def read_delimited(text: str, file: str, notes: tuple[str, ...]) -> Sheet:
    """The rows of `text`, each numbered by the line on which it starts."""
    text = re.sub(r"\r\r*\n|\r", "\n", text)
    if declared := _DECLARED.match(text):
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda separator: _fit(text, separator))
    try:
        records = _split(text, separator)
    except csv.Error:
        problem = "a cell is too long to be real. Look for a quote that is never closed."
        raise SpecError("", problem, file) from None
    texts = {line: tidy_row(cells) for line, cells in records.items()}
    rows = [Row(*entry) for entry in texts.items()]
    kept = [row for row in rows if not _RULE_OR_FENCE.fullmatch("".join(texts[row.number]))]
    sheet = Sheet(file, kept, notes, separator=separator)
    if '"' in text:
        _check_quotes(sheet, rows, records)
    return sheet


def _check_quotes(sheet: Sheet, rows: list[Row], records: _Records) -> None:
    width, _ = _usual_width(records)
    for row, cells in zip(rows, records.values(), strict=True):
        if "\n" in "".join(cells) and any(_holds_a_row(x, sheet.separator, width) for x in cells):
            raise sheet.error("a quote opens here and takes in the next rows. Close it.", row)


def _split(text: str, separator: str) -> _Records:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    records, line = {}, 1
    for cells in reader:
        records[line] = cells
        line = reader.line_num + 1
    return records


def _fit(text: str, separator: str) -> int:
    """How many cells lie in rows of one width, or 0 if no row could be a header."""
    if separator not in (sample := text[:100_000]):
        return 0
    try:
        records = _split(sample, separator)
    except csv.Error:
        return 0
    if not any(sum(bool(_WORD.search(cell)) for cell in row) > 1 for row in records.values()):
        return 0
    width, count = _usual_width(records)
    return width * count


def _usual_width(records: _Records) -> tuple[int, int]:
    widths = Counter(len(cells) for cells in records.values() if len(cells) > 1)
    return max(widths.items(), key=lambda item: item[0] * item[1], default=(1, 0))


def _holds_a_row(cell: str, separator: str, width: int) -> bool:
    pieces = cell.split(separator)
    has_number = any(re.fullmatch(r"[\d.,]+", piece.strip()) for piece in pieces)
    return "\n" in cell and len(pieces) >= max(width, 2) and has_number
