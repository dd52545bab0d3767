"""Assemblies and their parts: from levels, outline numbers or a column of parents."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from jaxrel.io.parts_list.columns.candidates import Column, called
from jaxrel.io.parts_list.columns.header import HeadedSheet
from jaxrel.io.parts_list.findings import Findings, option, quoted, rows_named
from jaxrel.io.parts_list.records import PartRow
from jaxrel.io.parts_list.roles import is_part_number, outline_of, words
from jaxrel.io.parts_list.rows.sorting import RawPart
from jaxrel.messages import shown

Parents = dict[int, int]
"""The row of each row's assembly."""

_MOST_LEVELS = 100


def parents_of(
    table: HeadedSheet,
    parts: Sequence[RawPart],
    columns: Mapping[str, Column],
    findings: Findings,
    must_exist: bool,
) -> Parents:
    """A parent that is named stands, and the levels give the rest."""
    parents: Parents = {}
    if "level" in columns:
        parents |= _by_level(parts, columns["level"], findings)
    if "parent" in columns:
        parents |= _by_name(table, parts, columns["parent"].position, findings, must_exist)
    if parents and columns.keys() & {"failure_mode", "mode_ratio"}:
        firsts = {part.identity: part.row.number for part in reversed(parts)}
        # The first of a part's rows stands for all its modes.
        first = {part.row.number: firsts[part.identity] for part in parts}
        parents = {row: first[x] for row, x in parents.items() if first[x] != first[row]}
    for part in (x for x in parts if x.row.number in parents):
        if len(_ancestors(part.row.number, parents)) > _MOST_LEVELS:
            problem = "it is a part of itself. Correct the parents."
            findings.problems.append(table.sheet.error(problem, part.row, part.name))
    return parents


def _ancestors(row: int, parents: Parents) -> list[int]:
    found: list[int] = []
    while row in parents and len(found) <= _MOST_LEVELS:
        found.append(row := parents[row])
    return found


def _by_level(parts: Sequence[RawPart], column: Column, findings: Findings) -> Parents:
    texts = [part.row.text(column.position) for part in parts]
    outlines = [outline_of(text) for text in texts]
    if all(outlines) and max(map(len, outlines)) > 1:
        rows: dict[tuple[str, ...], int] = {}
        parents = {}
        for part, outline in zip(parts, outlines, strict=True):
            heads = (outline[:end] for end in range(len(outline) - 1, 0, -1))
            if above := next((rows[head] for head in heads if head in rows), None):
                parents[part.row.number] = above
            rows[outline] = part.row.number
        return parents
    parents, chain = {}, list[tuple[int, int]]()
    for part, text in zip(parts, texts, strict=True):
        depth = _depth(text)
        if depth is None or (chain and not chain[0][0] <= depth <= chain[-1][0] + 1):
            if len(set(texts)) > 1:
                findings.warnings.append(
                    f"column {shown(column.header)} is not read as the levels of an indented list, "
                    f"since {rows_named([part.place])} has {shown(text)}. Give each row a level, "
                    f"at most one below the last, or give --ignore {quoted(column.header)}."
                )
            return {}
        chain = [x for x in chain if x[0] < depth]
        if chain:
            parents[part.row.number] = chain[-1][1]
        chain.append((depth, part.row.number))
    return parents


def _depth(text: str) -> int | None:
    """The level in "2", "..2", "L2" or the indenture code "B"."""
    if found := re.fullmatch(r"(?i)(?:[.*\s-]*|l|level ?)(\d\d?)", text):
        return int(found[1])
    return ord(text) - ord("A") if re.fullmatch("[A-K]", text) else None


def _by_name(
    table: HeadedSheet, parts: Sequence[RawPart], at: int, findings: Findings, must_exist: bool
) -> Parents:
    """A parent is given by its name or its part number."""
    codes = [i for i, x in enumerate(table.headers) if is_part_number(x)]
    places: dict[str, dict[tuple[str, ...], RawPart]] = defaultdict(dict)
    for part in parts:
        for name in (part.name, f"{part.group} / {part.name}", *map(part.row.text, codes)):
            places[_key(name)].setdefault(part.identity, part)
    parents = {}
    for part in parts:
        if not (parent := _key(part.row.text(at))):
            continue
        found = [x for x in places.get(parent, {}).values() if x.identity != part.identity]
        found = [x for x in found if x.group == part.group] or found
        if len(found) == 1:
            parents[part.row.number] = found[0].row.number
        elif found or must_exist:
            header = called(table.headers, at)
            which = f"the name of {len(found)} parts" if found else "no other part of the list"
            problem = f"column {shown(header)} has {shown(part.row.text(at))}, which is {which}."
            remedy = f"Correct or empty it, or give --ignore {quoted(header)}."
            findings.problems.append(table.sheet.error(f"{problem} {remedy}", part.row, part.name))
    return parents


def _key(name: str) -> str:
    """The name without case or spacing. A dash or "n/a" is no name."""
    return "" if words(name) in ("", "n a", "none") else " ".join(name.casefold().split())


def multiplied(
    rows: Sequence[PartRow],
    parents: Parents,
    quantities: Mapping[int, int],
    nests: bool,
    findings: Findings,
) -> list[PartRow]:
    """The rows with their quantities multiplied down the levels.

    With `nests`, a row keeps the nearest assembly that has a rate as its parent, and its quantity
    is for one of those.
    """
    rated, found, inside, in_sets = {row.row for row in rows}, [], [], []
    for row in rows:
        sets, parent = 1, None
        for above in _ancestors(row.row, parents):
            if above in rated and parent is None:
                parent = above
                if nests:
                    break
            sets *= quantities[above]
        quantity = sets * row.quantity
        needed = row.needed and quantity - (row.quantity - row.needed)
        inside += [(row.row, row.name)] * (parent is not None and not nests)
        in_sets += [(row.row, row.name)] * (needed is not None and sets > 1)
        kept = parent if nests else None
        found.append(row._replace(quantity=quantity, needed=needed, parent=kept))
    if inside:
        findings.warnings.append(
            f"{rows_named(inside)}: the assembly above has a rate too, and both are counted. If "
            "its rate includes those of its parts, empty it or remove their rows. If the list is "
            f"not nested, give {option('level', '')} {option('parent', '')}."
        )
    if in_sets:
        findings.warnings.append(
            f"{rows_named(in_sets)}: each of several assemblies has its own redundancy. To be "
            "safe, they are taken to allow only as many missing units as one does."
        )
    return found
