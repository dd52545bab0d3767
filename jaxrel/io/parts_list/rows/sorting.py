"""Classify the rows of a parts list as parts, totals, headings or footnotes."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from jaxrel.io.parts_list.columns.candidates import Column
from jaxrel.io.parts_list.columns.header import HeadedSheet
from jaxrel.io.parts_list.findings import Findings
from jaxrel.io.parts_list.roles import LIVES, holds, words
from jaxrel.io.parts_list.units import hours_in
from jaxrel.io.parts_list.vocabulary import word
from jaxrel.io.sheets.cells import MERGED, Cell, Row, Sheet, plain
from jaxrel.io.sheets.numbers import written_number
from jaxrel.messages import shown

_BLANKS = ("", "-", "--", "–", "—")
_OF_A_MODE = (*LIVES, "shape", "failure_mode", "mode_ratio")
_FOOTNOTE = re.compile(
    r"[*#†‡¹²³]|//|\(?\d\)|(notes?|source|remarks?) ?\d?(:|$)|end of ", re.IGNORECASE
)


class RawPart(NamedTuple):
    """The row of a part, before its numbers are read."""

    row: Row
    name: str
    group: str
    number: str = ""
    """The part number, if the list has them beside the names."""

    @property
    def identity(self) -> tuple[str, ...]:
        return _keys(self.group, self.name, self.number)

    @property
    def place(self) -> tuple[int, str]:
        return self.row.number, self.name


def _keys(*texts: str) -> tuple[str, ...]:
    """Rows of one part are often typed a little differently."""
    return tuple([plain(text).casefold().rstrip(".") for text in texts])


def is_blank(cell: Cell, in_words: bool = False) -> bool:
    """Whether a cell is blank. With `in_words`, "n/a" and the like count too."""
    if isinstance(cell, float) or cell[:1].isdigit():
        return False
    return cell in _BLANKS or (in_words and word("no_value").fullmatch(cell) is not None)


def refuse_too_many(table: HeadedSheet, columns: Mapping[str, Column], most: int) -> None:
    """Count the parts before any is read. A part's failure modes may take many rows."""
    if len(table.body) <= most:
        return
    numeric = [x.position for role, x in columns.items() if holds(role) in ("time", "rate")]
    rows = [x for x in table.body if x.cell(columns["name"].position) and any(map(x.cell, numeric))]
    keys = [columns[x].position for x in ("name", "group", "part_number") if x in columns]
    has_modes = columns.keys() & {"failure_mode", "mode_ratio"}
    count = len({tuple(map(row.cell, keys)) for row in rows}) if has_modes else len(rows)
    if count > most:
        problem = f"the list has {count:,} entries, but the limit is {most:,}. Split it."
        raise table.sheet.error(problem, rows[most])


def is_zero(cell: Cell) -> bool:
    return (number := written_number(cell)) is not None and not any(number.values.values())


def find_parts(
    table: HeadedSheet, columns: Mapping[str, Column], findings: Findings, skip_unrated: bool
) -> list[RawPart]:
    """Each row that is not a part gets a note, or is a problem."""
    sorter = _RowSorter(table, columns, findings, skip_unrated)
    for row in table.body:
        sorter.take(row)
    slid = list(table.sheet.misaligned(table.widest_header, sorter.rows, sorter.at.values()))
    findings.problems += [table.sheet.error(problem, row) for row, problem in slid]
    numbers = {row.number for row, _ in slid}
    return [part for part in sorter.parts if part.row.number not in numbers]


def rated(
    parts: list[RawPart],
    sheet: Sheet,
    columns: Mapping[str, Column],
    lives: Sequence[str],
    assemblies: Collection[int],
    findings: Findings,
    skip_unrated: bool,
) -> list[RawPart]:
    """The parts that have a life or a rate. The rows of `assemblies` need none."""
    given = [columns[role] for role in lives if role in columns]
    # A life of 0 is how many exports write that there is none.
    timed = [columns[x].position for x in lives if x in columns and holds(x) == "time"]

    def gives(part: RawPart, at: int) -> bool:
        cell = part.row.cell(at)
        if at in timed and (skip_unrated or part.row.number in assemblies) and is_zero(cell):
            return False
        return not is_blank(cell, in_words=True)

    has_rate = [any(gives(part, x.position) for x in given) for part in parts]
    mode = columns.get("failure_mode")
    with_rates = mode and {x.identity for x, has in zip(parts, has_rate, strict=True) if has}
    for part, has in zip(parts, has_rate, strict=True):
        if has or not given:
            continue
        if mode and part.identity in (with_rates or ()) and not part.row.text(mode.position):
            continue
        if part.row.number in assemblies:
            what = "an assembly with no rate of its own, whose quantity multiplies its parts'"
            findings.notes.append(f"Row {part.row.number} ({shown(part.name)}): {what}.")
        elif skip_unrated:
            findings.skip(part.row, part.name)
        else:
            cell = f"{given[0].label} is {part.row.described(given[0].position)}"
            in_hours = given[0] is columns.get("mtbf") and hours_in(given[0].unit or "h") == 1
            wanted = "a number" + " of hours" * in_hours
            problem = f"{cell}. Give {wanted}, remove the row, or give --skip-unrated."
            findings.problems.append(sheet.error(problem, part.row, part.name))
    return [part for part, has in zip(parts, has_rate, strict=True) if has or not given]


class _RowSorter:
    """Goes down the rows, keeping the current group and what a total would have to add up."""

    def __init__(
        self,
        table: HeadedSheet,
        columns: Mapping[str, Column],
        findings: Findings,
        skip_unrated: bool,
    ) -> None:
        self.table, self.findings, self.skip_unrated = table, findings, skip_unrated
        self.at = {role: column.position for role, column in columns.items()}
        self.numeric = [at for role, at in self.at.items() if holds(role) != "text"]
        self.headers = [list(map(words, row.texts())) for row in table.header_rows]
        self.number_at = self.at.get("part_number")
        self.lives = [self.at[role] for role in (*LIVES, "demand") if role in self.at]
        self.parents = {row.text(self.at.get("parent")).casefold() for row in table.body} - {""}
        numbered = (x.number for x in reversed(table.body) if any(map(x.text, self.numeric)))
        self.last_with_numbers = next(numbered, 0)
        self.has_modes = "failure_mode" in self.at or "mode_ratio" in self.at
        self.parts: list[RawPart] = []
        self.rows: list[Row] = []
        """Those of the parts, before any cell is filled down."""
        self.group = ""
        self.filler: set[str] = set()
        self.has_headings = False
        self.after_last_total = 0

    def take(self, row: Row) -> None:
        name, group = row.text(self.at["name"]), row.text(self.at.get("group"))
        label = name or group or row.text(row.filled()[0])
        mode = row.text(self.at.get("failure_mode"))
        if self._is_plain_part(row, name):
            self._take_part(row, name, group)
        elif self._repeats_header(row):
            self._note(row, label, "skipped, as it repeats the header")
        elif mode and self._goes_on(row, name, group):
            self._take_part(row, self.parts[-1].name, group)
        elif self._is_assembly(row, name):
            self._take_part(row, name, group)
        elif self._is_total(row, name, label):
            self._note(row, label, "skipped as a total")
            if (
                not name
                and label == row.text(self.at.get("quantity"))
                and row.text(self.at.get("mtbf"))
            ):
                self.findings.warnings.append(
                    f"row {row.number} has an MTBF but no name, and is skipped as a total. Name "
                    'the part, or call the row "Total".'
                )
            self.after_last_total = len(self.parts)
        elif not any(row.text(at) for at in self.numeric) and not (name and mode):
            self._take_text(row, name, group, label)
        elif not name and self.skip_unrated and self.lives and not any(map(row.text, self.lives)):
            self.findings.skip(row, "")
        elif not name:
            what = MERGED if row.cell(self.at["name"]) == MERGED else "empty"
            self._refuse(row, "", f"the name is {what}. Name the part, or remove the row.")
        else:
            self._take_part(row, name, group)

    def _is_plain_part(self, row: Row, name: str) -> bool:
        """A quick test that most rows pass: a name of its own, and a life."""
        if not any(row.text(at)[:1].isdigit() for at in self.lives):
            return False
        own, first = words(name), row.text(0) or row.text(row.filled()[0])
        if _says_total(own) or (first != name and _says_total(words(first))):
            return False
        return any(x not in self.filler and _may_name_a_part(x) for x in own.split())

    def _repeats_header(self, row: Row) -> bool:
        texts = list(map(words, row.texts()))
        return any(texts[: len(x)] == x and not any(texts[len(x) :]) for x in self.headers)

    def _is_assembly(self, row: Row, name: str) -> bool:
        """Whether the row has a place in a nested list, whatever numbers it lacks."""
        keys = name.casefold(), row.text(self.number_at).casefold()
        is_placed = row.text(self.at.get("level")) or not self.parents.isdisjoint(keys)
        return bool(name and is_placed and not word("totals").search(words(name)))

    def _goes_on(self, row: Row, name: str, group: str) -> bool:
        """Whether it is a further mode of the part above."""
        if not self.parts or name or len(self.parts) == self.after_last_total:
            return False
        last = self.parts[-1]
        own = _keys(group or self.group, last.name, row.text(self.number_at) or last.number)
        is_same = own == last.identity
        return is_same and not word("totals").search(words(row.text(row.filled()[0])))

    def _take_part(self, row: Row, name: str, group: str) -> None:
        self.group = group or self.group
        if not self.parts or self.group != self.parts[-1].group:
            self.filler.update(words(self.group).split())
        self.rows.append(row)
        number = row.text(self.number_at)
        last = self.parts[-1] if self.parts and self.has_modes else None
        if last and last.identity == _keys(self.group, name, number or last.number):
            row = self._filled_down(row, last.row)
        self.parts.append(RawPart(row, name, self.group, number or row.text(self.number_at)))

    def _filled_down(self, row: Row, above: Row) -> Row:
        """A FMECA gives the part's own data once, in its first row."""
        own = {self.at[role] for role in _OF_A_MODE if role in self.at}
        lives = [self.at[role] for role in LIVES if role in self.at]
        if row.text(self.at.get("mode_ratio")) and not any(map(row.text, lives)):
            own -= {*lives, self.at.get("shape")}
        cells = (
            above.cell(at) if cell == MERGED or (cell == "" and at not in own) else cell
            for at, cell in enumerate(map(row.cell, range(max(len(row.cells), len(above.cells)))))
        )
        return row._replace(cells=tuple(cells))

    def _note(self, row: Row, label: str, what: str) -> None:
        self.findings.notes.append(f"Row {row.number} ({shown(label)}): {what}.")

    def _refuse(self, row: Row, label: str, problem: str) -> None:
        self.findings.problems.append(self.table.sheet.error(problem, row, label))

    def _is_total(self, row: Row, name: str, label: str) -> bool:
        looks_like_part = name and any(row.text(self.at.get(role)) for role in LIVES)
        rest, says_total = word("totals").subn("", words(label))
        others = set(filter(_may_name_a_part, rest.split()))
        if says_total and (not others or re.search(r"(?i)\bsub.?total", label)):
            return True
        # "Cooling total" or "System", as against "Total pressure probe".
        names_no_part = others <= self.filler
        total_in_front = word("totals").search(words(row.text(row.filled()[0])))
        if not (says_total or total_in_front or names_no_part or not name):
            return False
        adds_up = self._adds_up(row)
        if says_total and names_no_part and (adds_up or not looks_like_part):
            return True
        if not looks_like_part:
            return adds_up or bool(total_in_front and name and names_no_part)
        if adds_up or (says_total and names_no_part):
            problem = 'this could be a part or a total. Rename the part, or call the row "Total".'
            self._refuse(row, label, problem)
            return True
        if says_total:
            self._note(row, label, "read as a part, not as a total")
        return False

    def _adds_up(self, row: Row) -> bool:
        """Whether most of the row's numbers are sums over the list, its group or its block."""
        additive = [
            at for role, at in self.at.items() if holds(role) in ("count", "rate", "amount")
        ]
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
            return self._refuse(row, label, problem)
        alone = len(row.filled()) == 1
        if not (name or group) or _FOOTNOTE.match(label) or (alone and self._is_footer(row)):
            self._note(row, label, "skipped as a remark")
        elif not name or (alone and self._can_be_heading(row)):
            self.group, self.has_headings = label, True
            self._note(row, label, "read as the heading of a group")
        elif self.skip_unrated:
            self.findings.skip(row, label)
        else:
            fix = "Fill them in, remove the row, or give --skip-unrated."
            self._refuse(row, label, f"there are no numbers in this row. {fix}")

    def _can_be_heading(self, row: Row) -> bool:
        # A lone name is a heading only in a list that starts with one, and has parts below it.
        starts_with_one = self.has_headings or not self.parts
        return "group" not in self.at and starts_with_one and not self._nothing_below(row)

    def _is_footer(self, row: Row) -> bool:
        set_apart = bool(self.parts) and row.number > self.parts[-1].row.number + 1
        in_group_column = row.filled() == [self.at.get("group")]
        return (set_apart or in_group_column) and self._nothing_below(row)

    def _nothing_below(self, row: Row) -> bool:
        return row.number >= self.last_with_numbers


@lru_cache(maxsize=1024)
def _says_total(text: str) -> bool:
    return word("totals").search(text) is not None


@lru_cache(maxsize=1024)
def _may_name_a_part(one_word: str) -> bool:
    return not one_word.isdigit() and not word("beside_totals").fullmatch(one_word)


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
