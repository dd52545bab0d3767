"""Merge the rows that have one part number, since they draw on one stock."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from jaxrel.io.parts_list.findings import Findings, option, rows_named
from jaxrel.io.parts_list.records import PartRow
from jaxrel.io.parts_list.roles import OWNED, code_of, words
from jaxrel.io.parts_list.vocabulary import ROLES
from jaxrel.messages import shown


def merged(rows: list[PartRow], findings: Findings) -> list[PartRow]:
    """Assemblies are merged first, so that their parts then share a parent."""
    codes = [code for row in rows if (code := code_of(row.number))]
    if len(set(codes)) == len(codes):
        return rows
    tops = _merge([row for row in rows if row.parent is None], findings)
    now_in = {old.row: (new, old.quantity) for new in tops for old in new.members}
    below, shares = [], {}
    for row in (x for x in rows if x.parent is not None):
        if row.parent in now_in:
            parent, own = now_in[row.parent]
            row, shares[row.row] = row._replace(parent=parent.row), own / parent.quantity
        below.append(row)
    found = sorted(tops + _merge(below, findings, shares), key=lambda row: row.row)
    for alike in _grouped(found, lambda row: code_of(row.number)):
        if len(alike) > 1:
            why = "lives, limits or ages" if len({x.parent for x in alike}) == 1 else "assemblies"
            findings.warnings.append(
                f"{_named(alike)} have the part number {shown(alike[0].number)}, but their {why} "
                "differ, so each has its own stock. One stock might need fewer. Make them agree, "
                f"or give {option('part_number', '')} to keep all rows apart."
            )
    return found


def warn_of_twins(rows: list[PartRow], name_header: str, findings: Findings) -> None:
    """Without part numbers, rows in several groups may be one part if nothing else differs."""

    def likeness(row: PartRow) -> object:
        return row.uses and (words(row.name), row.modes, *row.uses.items())

    twins = [x for x in _grouped(rows, likeness) if len({row.group for row in x}) > 1]
    if twins:
        findings.warnings.append(
            f"{_named([row for alike in twins for row in alike])} repeat a name, life and cost in "
            "several groups, but each has its own stock. If a name is one part, give "
            f"{option('part_number', name_header)}; if not, {option('part_number', '')}."
        )


def _grouped(rows: Sequence[PartRow], key: Callable[[PartRow], object]) -> list[list[PartRow]]:
    """The rows that share each key. One with an empty key stands alone."""
    groups = defaultdict(list)
    for row in rows:
        groups[key(row) or row.row].append(row)
    return list(groups.values())


def _merge(
    rows: list[PartRow], findings: Findings, shares: dict[int, float] | None = None
) -> list[PartRow]:
    """`shares` has the share of a merged assembly's units that a sub-part's row is listed for."""

    def kind(row: PartRow) -> object:
        # Constant rates have a mean that serves for all. Other lives must be the same.
        is_constant = all(mode.shape in (None, 1) for mode in row.modes) and not row.life_limit
        life = is_constant or (row.modes, row.life_limit, row.age)
        own = row.parent, row.storage_life, "demand" in row.values
        return (code := code_of(row.number)) and (code, life, *own)

    found = []
    for alike in _grouped(rows, kind):
        row = _one(alike, findings) if len(alike) > 1 else alike[0]
        if shares and any(x.row in shares for x in alike):
            in_one = [x.quantity * shares.get(x.row, 1) for x in alike]
            quantity = math.ceil(sum(in_one) - 1e-9)
            rate = sum(n / x.mean_life for n, x in zip(in_one, alike, strict=True)) / quantity
            row = row._replace(quantity=quantity).faster(rate * row.mean_life if rate else 1)
        found.append(row)
    return found


def _one(rows: list[PartRow], findings: Findings) -> PartRow:
    first, quantity = rows[0], sum(row.quantity for row in rows)
    doubts: list[str] = []

    def largest(what: str, values: list[float]) -> float:
        if not math.isclose(min(values), max(values), rel_tol=1e-9):
            doubts.append(f"Their {what} differs, and the largest is taken.")
        return max(values)

    def in_all(what: str, values: list[float]) -> float:
        """A total for the part may be repeated on its rows, or shared among them."""
        given = [x for x in values if x]
        if len(given) < 2:
            return sum(given)
        is_repeated = len(set(given)) == 1
        how = "the same in each, so it is counted once" if is_repeated else "added up"
        doubts.append(f"Their {what} is {how}: write it in one row only.")
        return given[0] if is_repeated else sum(given)

    values: dict[str, float] = {}
    for key in dict.fromkeys(key for row in rows for key in row.values):
        role = key.partition("@")[0]
        join = in_all if role in (*OWNED, "demand") else largest
        own = [row.values[key] for row in rows if key in row.values]
        values[key] = join(f"entry for the {ROLES[role].means}", own)
    spare = min(row.quantity - (row.needed or row.quantity) for row in rows)
    if any(row.needed for row in rows):
        doubts.append(f"To be safe, no more than {spare} of their {quantity} units may be missing.")
    rate = sum(row.quantity / row.mean_life for row in rows) / quantity
    most = [row.max_spares for row in rows if row.max_spares is not None]
    least = max(row.min_spares for row in rows)
    one = first._replace(
        group=", ".join(dict.fromkeys(row.group for row in rows if row.group)),
        quantity=quantity,
        needed=quantity - spare if spare else None,
        mean_life=1 / rate if rate else math.inf,
        min_spares=least,
        max_spares=max(least, *most) if most else None,
        uses={name: largest(name, [row.uses[name] for row in rows]) for name in first.uses},
        on_hand=int(in_all("stock on hand", [row.on_hand for row in rows])),
        values=values,
        members=tuple(rows),
    )
    if (
        len({words(row.name) for row in rows}) > 1
        and len({(x.modes, *x.uses.values()) for x in rows}) > 1
    ):
        doubts.append("Their names and data differ: check the number.")
    said = f"{_named(rows)} have the part number {shown(first.number)}, and are one stock."
    if doubts:
        findings.warnings.append(f"{said} {' '.join(doubts)}")
    else:
        findings.notes.append(f"R{said[1:]}")
    return one


def _named(rows: Sequence[PartRow]) -> str:
    return rows_named([(row.row, row.name) for row in rows])
