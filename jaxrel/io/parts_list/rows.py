"""Classify the rows of a parts list as parts, totals, headings or footnotes."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxrel.io.parts_list.columns import Column
from jaxrel.io.parts_list.header import Table
from jaxrel.io.parts_list.roles import LIVES, MEANS, TEXTS, words
from jaxrel.io.sheets.cells import MERGED, Row
from jaxrel.io.sheets.numbers import written_number
from jaxrel.messages import shown

_TOTAL = re.compile(
    r"\b((sub|grand) ?)?(totals?|totaux|totale|sum|summe|gesamt|gesamtsumme|zwischensumme"
    r"|σ|somme|overall|average|mean|итого|合计|合計)\b"
)
_BESIDE_TOTAL = {
    *("of", "for", "all", "the", "per", "sous", "system", "kit", "group", "parts", "items"),
    *("cost", "price", "mass", "weight", "volume", "qty", "quantity", "mtbf", "failure", "rate"),
}
_FOOTNOTE = re.compile(
    r"[*#†‡¹²³]|//|\(?\d\)|(notes?|source|remarks?) ?\d?(:|$)|end of ", re.IGNORECASE
)


class Part(NamedTuple):
    """The row of a part, before its numbers are read."""

    row: Row
    name: str
    group: str


def find_parts(table: Table, columns: Mapping[str, Column]) -> tuple[list[Part], list[str]]:
    """The parts, and a note for each row that is not one."""
    sorter = _RowSorter(table, columns)
    for row in table.body:
        sorter.take(row)
    if not sorter.parts:
        raise table.sheet.error("there are no parts below the header.")
    rows = [part.row for part in sorter.parts]
    table.sheet.check_aligned(table.header_rows[0], rows, sorter.at.values())
    return sorter.parts, sorter.notes


class _RowSorter:
    """Goes down the rows, keeping the current group and what a total would have to add up."""

    def __init__(self, table: Table, columns: Mapping[str, Column]) -> None:
        self.table = table
        self.at = {role: column.position for role, column in columns.items()}
        self.numeric = [at for role, at in self.at.items() if role not in TEXTS]
        self.headers = [list(map(words, row.texts())) for row in table.header_rows]
        self.parts: list[Part] = []
        self.notes: list[str] = []
        self.group = ""
        self.filler = set(_BESIDE_TOTAL)
        self.has_headings = False
        self.after_last_total = 0

    def take(self, row: Row) -> None:
        name, group = row.text(self.at["name"]), row.text(self.at.get("group"))
        label = name or group or row.text(row.filled()[0])
        if list(map(words, row.texts())) in self.headers:
            self._note(row, label, "skipped, as it repeats the header")
        elif self._is_total(row, name, label):
            self._note(row, label, "skipped as a total")
            self.after_last_total = len(self.parts)
        elif not any(row.text(at) for at in self.numeric):
            self._take_text(row, name, group, label)
        elif not name:
            what = MERGED if row.cell(self.at["name"]) == MERGED else "empty"
            problem = f"the name is {what}. Name the part, or remove the row."
            raise self.table.sheet.error(problem, row)
        else:
            self.group = group or self.group
            self.filler.update(words(self.group).split())
            self.parts.append(Part(row, name, self.group))

    def _note(self, row: Row, label: str, what: str) -> None:
        self.notes.append(f"Row {row.number} ({shown(label)}): {what}.")

    def _is_total(self, row: Row, name: str, label: str) -> bool:
        looks_like_part = name and any(row.text(self.at.get(role)) for role in LIVES)
        rest, says_total = _TOTAL.subn("", words(label))
        others = {word for word in rest.split() if not word.isdigit()}
        if says_total and (others <= _BESIDE_TOTAL or re.search(r"(?i)\bsub.?total", label)):
            return True
        # "Cooling total" or "System", as against "Total pressure probe".
        names_no_part = others <= self.filler
        total_in_front = _TOTAL.search(words(row.text(row.filled()[0])))
        if not (says_total or total_in_front or names_no_part or not name):
            return False
        adds_up = self._adds_up(row)
        if says_total and names_no_part and (adds_up or not looks_like_part):
            return True
        if not looks_like_part:
            return adds_up or bool(total_in_front and name and names_no_part)
        if adds_up or (says_total and names_no_part):
            problem = 'this could be a part or a total. Rename the part, or call the row "Total".'
            raise self.table.sheet.error(problem, row, label)
        if says_total:
            self._note(row, label, "read as a part, not as a total")
        return False

    def _adds_up(self, row: Row) -> bool:
        """Whether most of the row's numbers are sums over the list, its group or its block."""
        additive = [at for role, at in self.at.items() if role not in (*TEXTS, *MEANS, "shape")]
        filled = [at for at in additive if row.text(at)]
        in_group = [part for part in self.parts if part.group == self.group]
        for parts in (self.parts, in_group, self.parts[self.after_last_total :]):
            rows = [part.row for part in parts]
            sums = sum(_is_sum(row, rows, at, self.at.get("quantity")) for at in filled)
            if len(rows) > 1 and 2 * sums > len(filled):
                return True
        return False

    def _take_text(self, row: Row, name: str, group: str, label: str) -> None:
        """A row without numbers: a heading, a footnote, or a part that lacks them."""
        pieces = [piece.strip() for piece in re.split(r"[,;|]", label)]
        # Tabs have become spaces by now.
        pieces = pieces if len(pieces) > 1 else label.split()
        numbers = sum(re.fullmatch(r"[\d.]+", piece) is not None for piece in pieces[1:])
        is_a_row = 2 * numbers >= max(len(self.numeric), len(pieces) - 1)
        if is_a_row and len(pieces) > max(2, len(self.numeric)):
            problem = "the whole row is in one cell. Separate its cells as in the header."
            raise self.table.sheet.error(problem, row, label)
        alone = len(row.filled()) == 1
        if not (name or group) or _FOOTNOTE.match(label) or (alone and self._is_footer(row)):
            self._note(row, label, "skipped as a remark")
        elif not name or (alone and self._can_be_heading(row)):
            self.group, self.has_headings = label, True
            self._note(row, label, "read as the heading of a group")
        else:
            problem = "there are no numbers in this row. Fill them in, or remove the row."
            raise self.table.sheet.error(problem, row, label)

    def _can_be_heading(self, row: Row) -> bool:
        # A lone name is a heading only in a list that starts with one, and has parts below it.
        starts_with_one = self.has_headings or not self.parts
        return "group" not in self.at and starts_with_one and not self._nothing_below(row)

    def _is_footer(self, row: Row) -> bool:
        set_apart = bool(self.parts) and row.number > self.parts[-1].row.number + 1
        in_group_column = row.filled() == [self.at.get("group")]
        return (set_apart or in_group_column) and self._nothing_below(row)

    def _nothing_below(self, row: Row) -> bool:
        below = (other for other in self.table.body if other.number > row.number)
        return not any(other.text(at) for other in below for at in self.numeric)


def _is_sum(total: Row, rows: Sequence[Row], column: int, quantity: int | None) -> bool:
    for mark in ".,":
        values = [_value(row, column, mark) for row in rows]
        extended = [_value(row, column, mark) * _value(row, quantity, mark) for row in rows]
        stated = _value(total, column, mark)
        if stated and any(math.isclose(stated, sum(x), rel_tol=1e-3) for x in (values, extended)):
            return True
    return False


def _value(row: Row, column: int | None, mark: str) -> float:
    number = written_number(row.cell(column))
    return number.values.get(mark, 0.0) if number else 0.0
