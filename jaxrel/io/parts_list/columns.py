"""Decide which column serves each role, from the headers and the user's `--column`."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.roles import (
    HINTS,
    LIVES,
    RESOURCES,
    ROLES,
    STORAGE_LIVES,
    match_header,
    resource_name,
    unit_in,
    words,
)
from jaxrel.io.sheets.cells import Sheet, plain, tidy
from jaxrel.messages import shown, suggestion

_BRACKETS_AT_END = re.compile(r"(.*?)\s*(\[[^][]*\]|\([^()]*\))")


class Column(NamedTuple):
    position: int
    header: str
    unit: str

    @property
    def label(self) -> str:
        """The header without its unit."""
        split = _BRACKETS_AT_END.fullmatch(self.header)
        return split[1] if split and split[1] else self.header


class Request(NamedTuple):
    """The resources that must have a column, and the headers that the user gave for roles."""

    needed: tuple[str, ...]
    headers: dict[str, str]

    @property
    def resources(self) -> list[str]:
        return list(dict.fromkeys([*RESOURCES, *self.needed]))


def checked_request(needed: Collection[str], columns: Mapping[str, str]) -> Request:
    for name in needed:
        if not words(name) or (name in ROLES and name not in RESOURCES):
            raise SpecError("", f"{shown(name)} is not a resource. Try cost, mass or volume.")
    roles = {words(role): role for role in (*ROLES, *needed)}
    headers = {}
    for typed, header in columns.items():
        if (role := roles.get(words(resource_name(typed)))) is None:
            problem = f"{shown(typed)} is not a role. {suggestion(typed, list(roles.values()))}"
            raise SpecError("--column", problem)
        headers[role] = tidy(header)
    return Request(tuple(needed), headers)


def option(role: str, header: str) -> str:
    """The option that gives `role` to `header`, ready to paste."""
    return f'--column "{role}={header}"' if header else f"--column {role}="


def candidates(headers: Sequence[str], request: Request) -> dict[str, list[Column]]:
    """For each role, the columns that fit it best."""
    chosen = {
        role: _columns_called(wanted, headers, role, request)
        for role, wanted in request.headers.items()
        if wanted
    }
    taken = {column.position for columns in chosen.values() for column in columns}
    settled = {*request.headers, *(other for role in chosen for other in _alternatives(role))}
    ranked: dict[str, dict[int, list[Column]]] = {}
    for position, header in enumerate(headers):
        match = match_header(header, request.resources[len(RESOURCES) :])
        if match and match.role not in settled and position not in taken:
            column = Column(position, header, match.unit)
            ranked.setdefault(match.role, {}).setdefault(match.rank, []).append(column)
    return {role: ranks[min(ranks)] for role, ranks in ranked.items()} | chosen


def choose_columns(sheet: Sheet, headers: Sequence[str], request: Request) -> dict[str, Column]:
    """One column for each role that has one. Refuses whatever would take a guess."""
    named = [header for header in headers if header]
    columns = {}
    for role, fitting in candidates(headers, request).items():
        if len(fitting) == 1:
            columns[role] = fitting[0]
        elif not fitting:
            wanted = request.headers[role]
            raise sheet.error(f"there is no column {shown(wanted)}. {suggestion(wanted, named)}")
        elif role not in RESOURCES or role in request.needed:
            first, second = (column.header for column in fitting[:2])
            fix = "Rename one" if first == second else f"Choose one, as in {option(role, first)}"
            raise sheet.error(f"both {shown(first)} and {shown(second)} could be {role}. {fix}.")
    for wanted_roles in [("name",), LIVES, *((name,) for name in request.needed)]:
        if not columns.keys() & wanted_roles:
            what = " or ".join(wanted_roles) + ("" if wanted_roles == ("name",) else " of one part")
            raise sheet.error(
                f"no column gives the {what}. The headers are {', '.join(map(shown, named))}. "
                f"Name one with {option(wanted_roles[0], 'HEADER')}."
            )
    _check_hints(sheet, headers, columns, request)
    return columns


def _alternatives(role: str) -> tuple[str, ...]:
    return next((pair for pair in (LIVES, STORAGE_LIVES) if role in pair), (role,))


def _columns_called(
    wanted: str, headers: Sequence[str], role: str, request: Request
) -> list[Column]:
    """The columns that `wanted` names: exactly, or failing that with its unit set aside."""
    columns = [Column(at, text, _own_unit(text, role, request)) for at, text in enumerate(headers)]
    spellings = [(wanted, "")]
    if split := _BRACKETS_AT_END.fullmatch(wanted):
        spellings.append((split[1], unit_in(plain(split[2]))))
    for name, unit in spellings:
        found = (
            [column for column in columns if column.header.casefold() == name.casefold()]
            or [column for column in columns if words(column.header) == words(name) and unit]
            or [column for column in columns if words(column.label) == words(name)]
        )
        if found and name:
            return [column._replace(unit=unit or column.unit) for column in found]
    return []


def _own_unit(header: str, role: str, request: Request) -> str:
    match = match_header(header, request.resources[len(RESOURCES) :])
    if match and match.role == role:
        return match.unit
    if split := _BRACKETS_AT_END.fullmatch(header):
        return unit_in(plain(split[2]))
    # "Life in years" must not be read as hours for want of brackets.
    tails = (header[gap.end() :] for gap in re.finditer(r"[\s_,/]+|(?=\bper\b)", header))
    stand_in = role.removeprefix("storage_")
    matches = (match_header(f"{stand_in} {tail}", [stand_in]) for tail in tails)
    return next((match.unit for match in matches if match and match.unit), "")


def _check_hints(
    sheet: Sheet, headers: Sequence[str], columns: Mapping[str, Column], request: Request
) -> None:
    taken = {column.position for column in columns.values()}
    for role, hint in HINTS.items():
        if any(other in columns or other in request.headers for other in _alternatives(role)):
            continue
        for position, header in enumerate(headers):
            if position not in taken and re.search(hint, words(header)):
                raise sheet.error(
                    f"column {shown(header)} may be the {role}. If it is, give "
                    f"{option(role, header)}; if not, {option(role, '')}."
                )
