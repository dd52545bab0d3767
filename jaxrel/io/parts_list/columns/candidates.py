"""The columns that could serve each role, by their headers and the user's `--column`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxrel.io.parts_list.request import ListRequest
from jaxrel.io.parts_list.roles import holds, match_header, unit_in, words
from jaxrel.io.parts_list.units import is_unit_for
from jaxrel.io.parts_list.vocabulary import is_private, word
from jaxrel.io.sheets.cells import plain

BRACKETS_AT_END = re.compile(r"(.*?)\s*(\[[^][]*\]|\([^()]*\))")


class Column(NamedTuple):
    position: int
    header: str
    unit: str = ""
    rank: int = 0
    unit_is_guess: bool = False
    units_at: int | None = None
    """The column that gives each row's unit."""

    @property
    def label(self) -> str:
        """The header without its unit."""
        split = BRACKETS_AT_END.fullmatch(self.header)
        return split[1] if split and split[1] else self.header


def called(headers: Sequence[str], position: int) -> str:
    return (
        headers[position] if position < len(headers) and headers[position] else f"#{position + 1}"
    )


def candidates(headers: Sequence[str], request: ListRequest) -> dict[str, list[Column]]:
    """For each role, the columns that fit it, the best first."""
    chosen = {
        role: columns_called(wanted, headers, role)
        for role, wanted in request.headers.items()
        if wanted
    }
    # A part number may be the name too.
    taken = {x.position for role, own in chosen.items() if role != "part_number" for x in own}
    taken |= ignored_positions(headers, request)
    settled = {*request.headers, *(x for role in chosen for x in request.alternatives(role))}
    fitting: dict[str, list[Column]] = {}
    for position, header in enumerate(headers):
        match = match_header(header, request.own_roles)
        if match and match.role in request.roles and match.role not in settled:
            column = Column(position, header, match.unit, match.rank, match.is_guess)
            fitting.setdefault(match.role, []).extend([column] * (position not in taken))
    if request.purpose.is_equipment and "name" not in settled and not fitting.get("name"):
        # Each row is a group of like units, so that may be all the name that it has.
        named = [
            Column(at, x)
            for at, x in enumerate(headers)
            if at not in taken and word("equipment").fullmatch(words(x))
        ]
        fitting["name"] = named or fitting.pop("group", [])
    return {role: sorted(x, key=lambda x: x.rank) for role, x in fitting.items() if x} | chosen


def ignored_positions(headers: Sequence[str], request: ListRequest) -> set[int]:
    return {x.position for name in request.ignored for x in columns_called(name, headers, "name")}


def columns_called(wanted: str, headers: Sequence[str], role: str) -> list[Column]:
    """The columns that `wanted` names: exactly, with its unit set aside, or as in "#3"."""
    columns = [Column(at, text, _own_unit(text, role)) for at, text in enumerate(headers)]
    spellings = [(wanted, "")]
    if split := BRACKETS_AT_END.fullmatch(wanted):
        spellings.append((split[1], unit_in(plain(split[2]))))
    for name, unit in spellings:
        found = (
            [column for column in columns if column.header.casefold() == name.casefold()]
            or [column for column in columns if words(column.header) == words(name) != "" and unit]
            or [column for column in columns if words(column.label) == words(name) != ""]
        )
        if not found and re.fullmatch(r"#[1-9]\d{0,4}", name):
            found = [x._replace(header=x.header or name) for x in columns[int(name[1:]) - 1 :][:1]]
        if found and name:
            return [column._replace(unit=unit or column.unit) for column in found]
    return []


def _own_unit(header: str, role: str) -> str:
    match = match_header(header, (role,) * (holds(role) == "amount" or is_private(role)))
    if match and holds(match.role) == holds(role):
        return match.unit
    if split := BRACKETS_AT_END.fullmatch(header):
        return unit_in(plain(split[2]))
    # "Life in years" must not be read as hours for want of brackets.
    gaps = re.finditer(r"[\s_,/]+|(?=\bper\b|/)", header)
    tails = (unit_in(plain(header[cut:])) for gap in gaps for cut in gap.span())
    return next((tail for tail in tails if is_unit_for(holds(role), tail, role)), "")
