"""Write a table for a spreadsheet program, in which text never becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxrel.io.errors import SpecError
from jaxrel.io.saving import check_destination, save

Value = str | int | float | None
_Table = Sequence[Sequence[Value]]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT, _LONGEST_NAME = 1_048_576, 16_384, 32_767, 31


def check_writable(path: Path) -> None:
    """Refuse a path that `write_table` could not write, before any work is done for it."""
    check_destination(path, (".csv", ".xlsx"))


def write_table(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[Value]],
    summary: _Table = (),
    *,
    sheets: Mapping[str, tuple[Sequence[str], Iterable[Sequence[Value]]]] | None = None,
) -> None:
    """Write a CSV or XLSX file, by the suffix. If that fails, what was at `path` stays.

    A workbook has the `summary` on a second sheet, and then `sheets`: a header and rows for each
    name. Numbers are stored as numbers, and text as text, even if it looks like a number.
    """
    check_writable(path)
    table = [header, *rows]
    if path.suffix.lower() == ".csv":
        save(path, _as_csv(table))
        return
    others = {name: [head, *body] for name, (head, body) in (sheets or {}).items()}
    if problem := next(filter(None, map(_too_large, [table, summary, *others.values()])), ""):
        raise SpecError("", f"a workbook cannot hold {problem}. Write a .csv file.", str(path))
    save(path, _as_xlsx(table, summary, others))


def _as_csv(table: _Table) -> bytes:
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


def _too_large(table: _Table) -> str:
    """What XlsxWriter would cut off without a word."""
    if len(table) > _MOST_ROWS:
        return f"more than {_MOST_ROWS:,} rows"
    if any(len(row) > _MOST_COLUMNS for row in table):
        return f"more than {_MOST_COLUMNS:,} columns"
    if any(isinstance(x, str) and len(x) > _LONGEST_TEXT for row in table for x in row):
        return f"a cell of more than {_LONGEST_TEXT:,} characters"
    return ""


def _as_xlsx(table: _Table, summary: _Table, others: Mapping[str, _Table]) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold, left = book.add_format({"bold": True}), book.add_format({"align": "left"})

        def add(name: str | None, rows: _Table) -> None:
            sheet = book.add_worksheet(name)
            _fill(sheet, rows, lambda row, _: None if row else bold)
            sheet.freeze_panes(1, 0)

        add(None, table)
        if summary:
            _fill(book.add_worksheet("Summary"), summary, lambda _, at: left if at else bold)
        for name, rows in others.items():
            add(_sheet_name(name, [sheet.name for sheet in book.worksheets()]), rows)
    return content.getvalue()


def _sheet_name(wanted: str, taken: Iterable[str]) -> str:
    """The nearest name that Excel allows and that no other sheet has."""
    used = {"history", *(name.casefold() for name in taken)}  # Excel keeps that one for itself.
    stem = " ".join(re.sub(r"[][:*?/\\\x00-\x1f]", " ", wanted).split()).strip("' ") or "Sheet"
    name, copies = stem[:_LONGEST_NAME].rstrip("' "), 1
    while name.casefold() in used:
        copies += 1
        ending = f" ({copies})"
        name = stem[: _LONGEST_NAME - len(ending)] + ending
    return name


def _fill(sheet: Any, table: _Table, style: Callable[[int, int], Any]) -> None:
    for row, values in enumerate(table):
        for column, value in enumerate(values):
            if value is None:
                continue
            if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
                # In one piece, XlsxWriter would take this for its own markup.
                sheet.write_rich_string(row, column, value[0], value[1], value[2:])
            elif isinstance(value, str) or not math.isfinite(value):
                sheet.write_string(row, column, str(value), style(row, column))
            else:
                sheet.write_number(row, column, value, style(row, column))
    sheet.autofit()
