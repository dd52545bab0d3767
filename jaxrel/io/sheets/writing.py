"""Write a table for a spreadsheet program, in which text never becomes a formula."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from jaxrel.io.saving import check_destination, save

Value = str | int | float | None

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(path: Path) -> None:
    """Refuse a path that `write_table` could not write, before any work is done for it."""
    check_destination(path, (".csv", ".xlsx"))


def write_table(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[Value]],
    summary: Sequence[Sequence[Value]] = (),
) -> None:
    """Write a CSV or XLSX file, by the suffix. If that fails, what was at `path` stays.

    A workbook has the `summary` on a second sheet.
    """
    check_writable(path)
    table: list[Sequence[Value]] = [header, *rows]
    save(path, _as_csv(table) if path.suffix.lower() == ".csv" else _as_xlsx(table, summary))


def _as_csv(table: list[Sequence[Value]]) -> bytes:
    text = io.StringIO()
    # All text is quoted, or a program that splits at semicolons could find a formula inside it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([guarded(value) for value in row] for row in table)
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    return text.getvalue().encode("utf-8-sig")


def guarded(value: Value) -> Value:
    if isinstance(value, str) and value.lstrip(" \n").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def _as_xlsx(table: list[Sequence[Value]], summary: Sequence[Sequence[Value]]) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold, left = book.add_format({"bold": True}), book.add_format({"align": "left"})
        _fill(book.add_worksheet(), table, lambda row, _: None if row else bold).freeze_panes(1, 0)
        if summary:
            _fill(book.add_worksheet("Summary"), summary, lambda _, at: left if at else bold)
    return content.getvalue()


def _fill(sheet: Any, table: Sequence[Sequence[Value]], style: Callable[[int, int], Any]) -> Any:
    for row, values in enumerate(table):
        for column, value in enumerate(values):
            if value is None:
                continue
            if isinstance(value, str) or not math.isfinite(value):
                sheet.write_string(row, column, str(value), style(row, column))
            else:
                sheet.write_number(row, column, value, style(row, column))
    sheet.autofit()
    return sheet
