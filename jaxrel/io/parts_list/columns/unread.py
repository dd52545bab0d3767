"""Account for every column that no role has taken: no number may be passed over quietly."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxrel.io.parts_list.cells.redundancy import voting_in
from jaxrel.io.parts_list.columns.candidates import (
    BRACKETS_AT_END,
    Column,
    called,
    ignored_positions,
)
from jaxrel.io.parts_list.columns.choosing import numbers_in
from jaxrel.io.parts_list.columns.header import HeadedSheet
from jaxrel.io.parts_list.findings import Findings, option, quoted
from jaxrel.io.parts_list.request import ListRequest
from jaxrel.io.parts_list.roles import Match, holds, match_header, spaced, unit_in, words
from jaxrel.io.parts_list.units import NO_UNIT, is_unit_for
from jaxrel.io.parts_list.vocabulary import DATA, ROLES, pattern, word
from jaxrel.io.sheets.cells import Row, plain
from jaxrel.io.sheets.numbers import written_number
from jaxrel.messages import shown

_MEANINGS = {
    "quantity": "the quantity",
    "k_factor": "a factor on the rate",
    "duty": "a duty cycle",
    "life_limit": "a limit on life",
    "on_hand": "stock on hand",
}
_VAGUE = ("fleet", "fleet_quantity", "usage", "target")
_ANY = "any"
"""Stands for the role of a column that may matter, though nothing says how."""


class _Unread(NamedTuple):
    position: int
    header: str
    """The header as `--column` would name it."""
    texts: list[str]
    numbers: list[float]

    @property
    def is_numeric(self) -> bool:
        return 2 * len(self.numbers) >= max(len(self.texts), 1)

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and all(x >= 0 and x % 1 == 0 for x in self.numbers)

    @property
    def is_numbering(self) -> bool:
        """Whether the column only numbers the rows, as 1, 2, 3 or 10, 20, 30."""
        steps = set(np.diff([0, *self.numbers]).tolist())
        rising = len(self.numbers) > 5 and min(steps) > 0 and self.numbers[0] in (1, 10)
        return rising or (len(self.numbers) > 1 and steps in ({1}, {10}))


def account_for_unread(
    table: HeadedSheet,
    rows: Sequence[Row],
    columns: Mapping[str, Column],
    request: ListRequest,
    findings: Findings,
) -> None:
    taken = {at for column in columns.values() for at in (column.position, column.units_at)}
    taken |= ignored_positions(table.headers, request)
    open_roles = [
        role
        for role in request.purpose.roles
        if role not in request.purpose.supplied
        and not any(x in columns or x in request.headers for x in request.alternatives(role))
    ]
    for at in range(max(len(table.headers), *(len(row.cells) for row in rows))):
        header = called(table.headers, at)
        if at in taken or any(shown(header) in warning for warning in findings.warnings):
            continue
        texts = [text for row in rows if (text := row.text(at)).strip("-–— ")]
        column = _Unread(at, header, texts, _plain_numbers(rows, at))
        known = _known(header, request)
        if role := None if known else _asked_about(column, open_roles):
            findings.problems.append(table.sheet.error(_question(column, role, request)))
        elif texts and (warning := _doubt(column, columns, request)):
            findings.warnings.append(f"column {shown(header)} {warning}")


def _question(column: _Unread, role: str, request: ListRequest) -> str:
    problem = f"column {shown(column.header)} may be the {role}. If it is, give "
    remedy = f"{option(role, column.header)}; if not, {option(role, '')}."
    if role == "quantity" and "fleet_quantity" in request.roles:
        problem = problem.replace(". If", " in one system. If")
        remedy += (
            f" If it is that of the whole fleet, give {option('fleet_quantity', column.header)}."
        )
    return problem + remedy


def _doubt(column: _Unread, columns: Mapping[str, Column], request: ListRequest) -> str:
    """Why an unread column might change the answer, to follow its name. Empty if it cannot."""
    ignore, purpose = f"--ignore {quoted(column.header)}.", request.purpose
    known = _known(column.header, request)
    if known and known.role in purpose.unmodelled and any(column.numbers):
        return (
            f"gives the {ROLES[known.role].means}, which this command cannot allow for. To pass it "
            f"over, give {ignore}"
        )
    role = _worded(column, columns, request) or _suspected(column, columns, request)
    if role and role != _ANY:
        meaning = _MEANINGS.get(role, f"the {ROLES[role].means}")
        if role in columns:
            meaning += f", as {shown(columns[role].header)} is"
        remedy = option(role, column.header)
        return f"is not read, but may be {meaning}. If it is, give {remedy}; if not, {ignore}"
    if role or _is_doubted(column, request):
        return (
            "is not read. If it bears on the answer, allow for it in the other columns, or give "
            f"its role with --column. If not, give {ignore}"
        )
    if role := _unit_of(column, columns):
        own = columns[role].header
        return (
            f"is not read, but holds units. If they are those of {shown(own)}, give "
            f"{option(role, f'{own} [UNIT]')}; if not, {ignore}"
        )
    return ""


def _worded(column: _Unread, columns: Mapping[str, Column], request: ListRequest) -> str | None:
    """The role that a column's words suggest, as "1oo2" does."""
    is_open = "needed" in request.roles and "needed" not in (*columns, *request.headers)
    # Other things are written as "1/2" too.
    votes = [x for x in set(column.texts) if "/" not in x and voting_in(x)] if is_open else []
    return "needed" if votes else None


def _is_doubted(column: _Unread, request: ListRequest) -> bool:
    """Whether the header is of a kind that bears on the command, whatever the cells hold."""
    text, entries = spaced(column.header), {words(x) for x in set(column.texts)}
    kinds = {x for x in request.purpose.doubts if pattern(DATA["doubts"][x]).search(text)}
    if all(word("usual_lives").fullmatch(x) for x in entries):
        kinds.discard("distribution")
    if all(word("all_needed").fullmatch(x) for x in entries) and "redundan" in text:
        kinds.discard("redundancy")
    if len(entries) < 2:
        kinds.discard("sites")
    if not any(column.numbers) and not any(map(written_number, set(column.texts))):
        kinds.discard("money")
    return bool(kinds)


def _plain_numbers(rows: Sequence[Row], at: int) -> list[float]:
    """The cells that are plain numbers: not "3rd stage" or "12 V"."""

    def counts(row: Row) -> bool:
        number = written_number(row.cell(at))
        return number is not None and _bears_on_life(number.unit)

    return numbers_in([row for row in rows if counts(row)], at)


@lru_cache(maxsize=1024)
def _bears_on_life(unit: str) -> bool:
    known = any(is_unit_for(kind, unit) for kind in ("time", "rate", "share"))
    return bool(NO_UNIT.fullmatch(unit)) or (known and unit not in ("A", "W", "S"))


def _known(header: str, request: ListRequest) -> Match | None:
    match = match_header(header, request.own_roles)
    # Where the command has no such role, "Aircraft", "Hours" or "Required" may be anything.
    is_vague = match and match.role in _VAGUE and match.role not in request.roles
    return None if is_vague or (match and match.role == "needed") else match


def _asked_about(column: _Unread, open_roles: list[str]) -> str | None:
    """A role without which the answer would be far out, and that the header hints at."""
    text = spaced(column.header)
    for role in open_roles:
        if pattern(ROLES[role].asks).search(words(column.header)):
            return role
        suits = column.is_whole and not column.is_numbering
        is_harmless = word("harmless").search(text) or column.header == f"#{column.position + 1}"
        if suits and not is_harmless and pattern(ROLES[role].signs).search(text):
            return role
    return None


def _suspected(column: _Unread, columns: Mapping[str, Column], request: ListRequest) -> str | None:
    """The role that an unread column of numbers is likeliest to have, unless it can have none."""
    if not column.is_numeric:
        return None
    text, roles = spaced(column.header), request.purpose.roles
    if match := _known(column.header, request):
        # A rival of a column that is read. The plainer header has won, but it may not be the one.
        is_rival = match.role in roles and holds(match.role) in ("count", "time", "rate", "share")
        settled = any(role in request.headers for role in request.alternatives(match.role))
        return match.role if (is_rival or match.role == "k_factor") and not settled else None
    hinted = [role for role in roles if pattern(ROLES[role].hints).search(text)]
    hinted += ["quantity"] * bool(pattern(ROLES["quantity"].asks).search(words(column.header)))
    hinted = [role for role in hinted if role in roles]
    if not hinted and _is_harmless(column, text, request):
        return None
    if (
        column.is_whole
        and "quantity" in roles
        and not columns.keys() & request.alternatives("quantity")
    ):
        hinted.append("quantity")
    role = [*hinted, _ANY][0]
    changes_nothing = holds(role) != "time" and role != "on_hand" and set(column.numbers) == {1}
    # In a plant, a column of ones may be the numbers needed, or the crews.
    if (changes_nothing and not request.purpose.is_equipment) or request.headers.get(role) == "":
        return None
    # A remedy that gave the column a role that it has not would give a wrong answer.
    return _ANY if word("misleading").search(text) or (hinted[1:] and role != "quantity") else role


def _is_harmless(column: _Unread, text: str, request: ListRequest) -> bool:
    if not request.purpose.lives and word("of_a_site").search(text):
        return False
    split = BRACKETS_AT_END.fullmatch(column.header)
    unit = unit_in(plain(split[2])) if split else ""
    is_physical = bool(unit) and len(unit) <= 4 and not _bears_on_life(unit)
    # Such as a total failure rate, which follows from the columns that are read.
    rest = word("modifiers").sub("", text).strip()
    is_derived = rest != text and (known := match_header(rest)) and holds(known.role) != "count"
    is_code = word("labels").fullmatch(text)
    return (
        bool(word("harmless").search(text) or is_physical or is_derived or is_code)
        or column.is_numbering
    )


def _unit_of(column: _Unread, columns: Mapping[str, Column]) -> str | None:
    """The role of a column that these could be the units of."""
    units = {unit_in(plain(text)) for text in column.texts}
    for role, read in columns.items():
        is_open = holds(role) in ("time", "rate") and not read.unit and read.units_at is None
        if is_open and units and all(is_unit_for(holds(role), unit) for unit in units):
            return role if max(map(len, units)) > 1 or units <= {"h", "d", "y"} else None
    return None
