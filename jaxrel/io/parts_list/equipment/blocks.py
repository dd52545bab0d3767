"""The structure of an equipment list: k of n in each row, in trains, and among the rows of a group.

The plant needs every row, unless a number needed can only be meant of several rows together.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.equipment.needs import Need, Wanted
from jaxrel.io.parts_list.findings import rows_named
from jaxrel.io.parts_list.records import ListedBlock, PartRow
from jaxrel.io.parts_list.rows.nesting import Parents
from jaxrel.limits import MOST_UNITS

Built = ListedBlock | PartRow | None
"""None is what never fails."""

_MOST_LEVELS = 12
_TAG = re.compile(r"(?<=\w)([ _/-]+\(?([a-d]|duty|stand-?by|spare)\)?|(?<=\d)[a-d])$|[ _#-]+\d$")


class BlockBuilder:
    def __init__(
        self,
        reader: ColumnReader,
        needs: Mapping[int, Need],
        rows: Sequence[PartRow],
        parents: Parents,
    ) -> None:
        self._reader, self._findings = reader, reader.findings
        self._rows = {row.row: row for row in rows}
        self._below: dict[int | None, list[Need]] = defaultdict(list)
        for row, need in needs.items():
            self._below[parents.get(row)].append(need)
        self._counts: dict[int, tuple[int, int]] = {}

    def whole(self) -> ListedBlock | None:
        groups: dict[object, list[Need]] = defaultdict(list)
        for need in self._below[None]:
            # With no column of groups, rows of one name may still be one group.
            is_named = "group" not in self._reader.columns and not self._fits(need)
            group = need.part.group or need.part.name * is_named
            groups[group.casefold() or need.part.row.number].append(need)
        named = [self._group(own) for own in groups.values()]
        self._doubt_twins([own[0] for own in groups.values() if not own[0].part.group])
        whole = _vote(len(named), named)
        if (units := _units(whole)) > MOST_UNITS:
            problem = f"the plant has {units:,} units, but the limit is {MOST_UNITS:,}. Split it."
            self._findings.problems.append(self._reader.sheet.error(problem))
        return whole

    def counted(self, row: PartRow) -> PartRow:
        """The row with its quantity and number needed, as they were understood."""
        quantity, needed = self._counts.get(row.row, (row.quantity, row.quantity))
        return row._replace(quantity=quantity, needed=needed if needed < quantity else None)

    def _group(self, needs: list[Need]) -> tuple[str, Built]:
        first = needs[0].part
        name, wanted = first.group or first.name, needs[0].wanted
        if self._is_one_vote(needs):
            return name, self._among(wanted, needs, None, 0)
        if len(needs) == 1 and name.casefold() == first.name.casefold():
            return name, self._block(needs[0], 0)
        self._doubt_twins(needs)
        return name, _vote(len(needs), [(x.part.name, self._block(x, 0)) for x in needs])

    def _is_one_vote(self, needs: Sequence[Need]) -> bool:
        """Whether the rows all say one thing, which suits only their sum and cannot be a slip."""
        wanted, units = needs[0].wanted, sum(x.quantity or 1 for x in needs)
        if len(needs) < 2 or any(x.wanted != wanted for x in needs):
            return False
        if wanted.of == len(needs) and not any(x.quantity for x in needs):
            self._warn(
                needs,
                f"each row is taken as {wanted.of} units of its own. To settle it, give their "
                "quantities: 1 if they back each other up.",
            )
        misfits = [not self._fits(x) for x in needs]
        is_clear = any(misfits) if wanted.of else all(misfits)
        return is_clear and (wanted.among(units) or units) < units

    def _fits(self, need: Need) -> bool:
        """Whether its number needed can be meant of its own units, or of its parts."""
        return self._sets(need) is not None or self._is_header(need)

    def _sets(self, need: Need) -> tuple[int, int, int] | None:
        """How many sets the row has, the units in each, and how many of those are needed."""
        quantity = need.quantity or need.wanted.of or 1
        size = need.wanted.of or quantity
        k = need.wanted.among(size)
        return (quantity // size, size, k) if k and quantity % size == 0 else None

    def _is_header(self, need: Need) -> bool:
        """Whether it is one assembly that needs only some of its parts."""
        row = need.part.row.number
        units = sum(x.quantity or 1 for x in self._below[row])
        is_open = row not in self._rows and (need.quantity or 1) == 1 and units > 1
        return is_open and need.wanted.of == units

    def _block(self, need: Need, depth: int) -> Built:
        row, sets = need.part.row.number, self._sets(need)
        if self._is_header(need):
            if sets:
                problem = ", which may be of copies of this assembly, or of its parts. Give its "
                self._refuse(need, "needed", f"{problem}quantity: the copies, or 1 for its parts.")
            return self._among(need.wanted, self._below[row], need, depth + 1)
        if sets is None:
            quantity = need.quantity or 1
            problem = f", but the quantity is {quantity}. Give a number from 1 to {quantity}."
            self._refuse(need, "needed", problem if quantity > 1 else _ALONE)
            return self._one(need, depth)
        copies, size, k = sets
        self._counts[row] = copies * size, copies * k
        if copies > 1:
            self._note([need], f"{copies} sets that are all needed, each {k} of {size}")
        if k == size and need.dormancy not in (None, 1):
            self._warn(
                [need], "every unit is needed, so none is on standby. Give the number needed."
            )
        return _copies(copies, copies, _copies(k, size, self._one(need, depth), need.dormancy))

    def _one(self, need: Need, depth: int) -> Built:
        """One of a row's units, or one copy of its assembly."""
        row = self._rows.get(need.part.row.number)
        own, parts = row if row and row.modes else None, self._below[need.part.row.number]
        if not parts:
            return own
        if depth >= _MOST_LEVELS:
            problem = f"it is nested more than {_MOST_LEVELS} deep. Take out some levels."
            error = self._reader.sheet.error(problem, need.part.row, need.part.name)
            self._findings.problems.append(error)
            return own
        if own:
            self._warn(
                [need],
                "the assembly and its parts each have a rate, and both are counted. If its rate "
                "includes theirs, empty it or remove their rows.",
            )
        self._doubt_twins(parts)
        named = [(need.part.name, own), *((x.part.name, self._block(x, depth + 1)) for x in parts)]
        return _vote(len(named), named)

    def _among(self, wanted: Wanted, needs: list[Need], header: Need | None, depth: int) -> Built:
        """A vote among all the units of several rows."""
        named: list[tuple[str, Built]] = []
        for need in needs:
            one, quantity = self._one(need, depth), need.quantity or 1
            if header and need.wanted != wanted and need.wanted.among(quantity) != quantity:
                problem = (
                    f", but row {header.part.row.number} counts these units. Empty one of them."
                )
                self._refuse(need, "needed", problem)
            named += [(need.part.name + f" {i + 1}" * (quantity > 1), one) for i in range(quantity)]
        k = wanted.among(len(named)) or len(named)
        speaking = [header] if header and header.dormancy is not None else needs
        # Those on duty are often marked as running, and only the others as cold.
        speeds = {x.dormancy for x in speaking if x.dormancy not in (None, 1)}
        resting = [x.dormancy for x in speaking for _ in range(x.quantity or 1)][k:]
        if len(speeds) > 1 or (speeds and 1 in resting):
            problem = ", but one vote has one kind of standby. List those on duty first."
            for need in (x for x in speaking if x.dormancy is not None):
                role = "plant.dormancy" if "plant.dormancy" in self._reader.columns else "needed"
                self._refuse(need, role, problem)
        self._note(needs, f"{k} of these {len(named)} are needed")
        return _vote(k, named, min(filter(None, speeds), default=0.0) if speeds else None)

    def _doubt_twins(self, needs: Sequence[Need]) -> None:
        """Rows such as "Pump A" and "Pump B" are often meant to stand in for each other."""
        alike = defaultdict(list)
        for need in needs:
            name, sets = need.part.name.casefold(), self._sets(need)
            is_single = need.quantity is None or (sets and sets[1] == sets[2])
            if is_single and (_TAG.search(name) or need.wanted.k):
                alike[_TAG.sub("", name)].append(need)
        for own in (x for x in alike.values() if len(x) > 1):
            self._warn(
                own,
                "each row is needed, though they are named alike. If they back each other up, give "
                f"them a group of their own, a quantity, and such as 1oo{len(own)} as needed. If "
                "not, put them in one row or rename them.",
            )

    def _refuse(self, need: Need, role: str, problem: str) -> None:
        self._findings.problems.append(self._reader.error(need.part, role, problem))

    def _note(self, needs: Sequence[Need], what: str) -> None:
        self._findings.notes.append(f"R{rows_named([x.part.place for x in needs])[1:]}: {what}.")

    def _warn(self, needs: Sequence[Need], what: str) -> None:
        self._findings.warnings.append(f"{rows_named([x.part.place for x in needs])}: {what}")


_ALONE = (
    ", but the quantity is 1. Make them agree. For a vote among several rows, write the same, such "
    "as 2oo3, in each row of their group, or in the row of their assembly."
)


def _copies(k: int, count: int, one: Built, dormancy: float | None = None) -> Built:
    if one is None or count == 1:
        return one
    return ListedBlock(k, (one,) * count, None, 1.0 if dormancy is None or k == count else dormancy)


def _vote(
    k: int, named: Sequence[tuple[str, Built]], dormancy: float | None = None
) -> ListedBlock | None:
    failing = [(name, x) for name, x in named if x is not None]
    if (k := k - (len(named) - len(failing))) <= 0:
        return None
    names = [name for name, _ in failing]
    if (repeats := Counter(names)).most_common(1)[0][1] > 1:
        names = [f"{x} ({i})" if repeats[x] > 1 else x for i, x in enumerate(names, 1)]
    speed = 1.0 if dormancy is None or k == len(failing) else dormancy
    return ListedBlock(k, tuple(x for _, x in failing), tuple(names), speed)


def _units(built: Built) -> int:
    if not isinstance(built, ListedBlock):
        return int(built is not None)
    kinds, copies = {id(x): x for x in built.members}, Counter(map(id, built.members))
    return sum(copies[key] * _units(x) for key, x in kinds.items())
