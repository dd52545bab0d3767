"""The crews and the stores of an equipment list, from the rows that name them."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.equipment.upkeep import text_of
from jaxrel.io.parts_list.findings import option, quoted, rows_named
from jaxrel.io.parts_list.records import ListedCrew, ListedStore, PartRow
from jaxrel.io.parts_list.roles import code_of, words
from jaxrel.messages import shown, suggestion


class Sharing:
    """Gives `crews`, `stores`, and `rows` that name them by their keys.

    A crew's or a store's numbers may stand in any of its rows, or be repeated in all.
    """

    def __init__(
        self, reader: ColumnReader, rows: Sequence[PartRow], sizes: Mapping[str, int]
    ) -> None:
        self._reader, self._findings = reader, reader.findings
        self._parts = {part.row.number: part for part in reader.parts}
        self._upkeep = {row.row: row.upkeep for row in rows if row.upkeep}
        self._spares = "plant.spares" if "plant.spares" in reader.columns else "on_hand"
        self.crews: dict[str, ListedCrew] = {}
        self.stores: dict[str, ListedStore] = {}
        crews, stores = self._find_crews(rows, sizes), self._find_stores(rows)
        self.rows = [
            row._replace(
                upkeep=self._upkeep[row.row]._replace(
                    crew=crews.get(row.row, ""), store=stores.get(row.row, "")
                )
            )
            for row in rows
        ]

    def _find_crews(self, rows: Sequence[PartRow], sizes: Mapping[str, int]) -> dict[int, str]:
        users = defaultdict(list)
        for row in rows:
            users[_key(self._upkeep[row.row].crew)].append(row)
        for row in users.pop("", ()):
            if self._upkeep[row.row].crew_size:
                self._refuse(row, "plant.crew_size", ", but the row names no crew. Name one.")
        names = {key: self._upkeep[own[0].row].crew for key, own in users.items()}
        for name in (x for x in sizes if _key(x) not in users):
            hint = suggestion(name, list(names.values())) if names else 'Add a column "Crew".'
            problem = f"no row has the crew {shown(name)}. {hint}"
            self._findings.problems.append(SpecError("--crew", problem))
        given = {_key(name): size for name, size in sizes.items()}
        sized = [x for x, own in users.items() if x in given or self._says(own, "plant.crew_size")]
        for key, own in users.items():
            what = f"the crew {shown(names[key])}"
            size = given.get(key) or self._agreed(own, "plant.crew_size", "crew_size", what)
            cost = self._agreed(own, "plant.crew_cost", "crew_cost", what)
            self.crews[names[key]] = ListedCrew(int(size or 1), cost)
            for row in own if sized and key not in sized else ():
                problem = f", but no crew of that name has a size. Give {_crew(names[key], 'N')}"
                hint = suggestion(names[key], [names[x] for x in sized])
                self._refuse(row, "plant.crew", f"{problem}, or correct it. {hint}")
        self._doubt_crews(rows, is_sized=bool(sized))
        return {row.row: names[key] for key, own in users.items() for row in own}

    def _doubt_crews(self, rows: Sequence[PartRow], is_sized: bool) -> None:
        if self.crews and not is_sized:
            self._findings.warnings.append(
                "no crew has a size, so each does one repair at a time. Add a column "
                f'"Crew size", or give {" ".join(_crew(x, "1") for x in list(self.crews)[:5])}.'
            )
        if self.crews and not is_sized and all(x.replace(".", "").isdigit() for x in self.crews):
            header = self._reader.columns["plant.crew"].header
            self._findings.warnings.append(
                f"column {shown(header)} has only numbers, which are read as the names of crews. "
                f"If they count people, name each row's crew, or give --ignore {quoted(header)}."
            )
        if self.crews and (alone := [x for x in rows if not self._upkeep[x.row].crew and x.modes]):
            empty = [x for x in alone if self._is_empty(x, "plant.crew")]
            self._warn(empty, 'no crew is named, so a repair never waits. Write "none" if so.')

    def _find_stores(self, rows: Sequence[PartRow]) -> dict[int, str]:
        """Rows share a store if they name one, or else if they have one part number."""
        named = {
            code: _key(store)
            for row in rows
            if (code := code_of(row.number)) and (store := self._upkeep[row.row].store)
        }
        users: dict[object, list[PartRow]] = defaultdict(list)
        for row in rows:
            code = code_of(row.number)
            store = _key(self._upkeep[row.row].store) or named.get(code, "")
            users[store or (code and ("number", code)) or row.row].append(row)
        stocked = [x for x in users.values() if self._says(x, self._spares, "lead_time")]
        repeats = Counter(map(self._store_name, stocked))
        known = [name for own in stocked if (name := self._named_store(own))]
        for own in (x for x in users.values() if self._named_store(x) and x not in stocked):
            hint = f" {suggestion(self._named_store(own), known)}" if known else ""
            for row in (x for x in own if self._upkeep[x.row].store):
                problem = ", but no row gives that store's spares and lead time. Give them, or "
                self._refuse(row, "plant.store", f"{problem}correct it.{hint}")
        found: dict[int, str] = {}
        unstocked, unordered = [], []
        for own in stocked:
            if repeats[name := self._store_name(own)] > 1:
                name = f"{own[0].group} / {name}" if own[0].group else f"{name} (row {own[0].row})"
                name += f" (row {own[0].row})" * (name in self.stores or name in repeats)
            if listed := self._store(own, name):
                self.stores[name] = listed
                found |= {row.row: name for row in own}
                unstocked += own * (not self._says(own, self._spares))
            elif not self._says(own, "lead_time"):
                unordered += own
        self._warn(
            unstocked,
            "a lead time but no spares, so each repair waits for an order. If so, give 0 spares.",
        )
        self._warn(
            unordered,
            "0 spares but no lead time, so a repair never waits for a part. Give the lead time, "
            "or empty the spares.",
        )
        return found

    def _store(self, rows: list[PartRow], name: str) -> ListedStore | None:
        what = f"the store {shown(name)}"
        spares = self._agreed(rows, self._spares, "spares", what)
        lead_time = self._agreed(rows, "lead_time", "lead_time", what)
        spread = self._agreed(rows, "plant.lead_distribution", "lead_distribution", what)
        cost = self._agreed(rows, "cost", "cost", what)
        giving = [row for row in rows if self._upkeep[row.row].spares]
        for row in giving if not self._says(rows, "lead_time") else ():
            problem = ", but there is no lead time. Give the time to get another, or if a repair "
            self._refuse(row, self._spares, f"{problem}never waits for a part, empty the cell.")
        if lead_time == 0:
            self._warn(
                rows, "the lead time is 0, so a repair never waits. If so, empty it and the spares."
            )
        if len(rows) > 1:
            self._findings.notes.append(f"R{_named(rows)[1:]} share {what}.")
        if len(giving) > 1 and not self._named_store(rows):
            self._warn(
                giving,
                f"the part number is the same, so they share one store with {spares:g} in it. "
                "Write the spares in one row only, or for a store each give "
                f"{option('part_number', '')}.",
            )
        if len({code_of(row.number) for row in rows} - {""}) > 1:
            header = self._reader.columns["plant.store"].header
            self._warn(
                rows,
                f"the part numbers differ, but any spare in {what} is taken to fit them all. If "
                f"that is only where they are kept, give --ignore {quoted(header)}.",
            )
        return ListedStore(int(spares or 0), lead_time, spread, cost) if lead_time else None

    def _named_store(self, rows: Sequence[PartRow]) -> str:
        return next(filter(None, (self._upkeep[row.row].store for row in rows)), "")

    def _store_name(self, rows: Sequence[PartRow]) -> str:
        return self._named_store(rows) or (rows[0].number if len(rows) > 1 else rows[0].name)

    def _says(self, rows: Sequence[PartRow], *roles: str) -> bool:
        """Whether any of these cells is filled, if only with what has been refused."""
        return any(text_of(self._reader, self._parts[x.row], role) for x in rows for role in roles)

    def _is_empty(self, row: PartRow, role: str) -> bool:
        return not self._parts[row.row].row.text(self._reader.columns[role].position)

    def _agreed(self, rows: Sequence[PartRow], role: str, field: str, what: str) -> Any:
        """The one value that the rows give, or None."""
        values = ((row, getattr(self._upkeep[row.row], field)) for row in rows)
        given = [(row, value) for row, value in values if value is not None]
        for row, value in given[1:]:
            first, wanted = given[0]
            if not (math.isclose(value, wanted) if isinstance(value, float) else value == wanted):
                theirs = shown(text_of(self._reader, self._parts[first.row], role))
                problem = f", but row {first.row} has {theirs} for {what}. Give it in one row only."
                self._refuse(row, role, problem)
        return given[0][1] if given else None

    def _refuse(self, row: PartRow, role: str, problem: str) -> None:
        self._findings.problems.append(self._reader.error(self._parts[row.row], role, problem))

    def _warn(self, rows: Sequence[PartRow], what: str) -> None:
        if rows:
            self._findings.warnings.append(f"{_named(rows)}: {what}")


def _key(name: str) -> str:
    return words(name) or name


def _crew(name: str, size: str) -> str:
    return f"--crew {quoted(f'{name}={size}')}"


def _named(rows: Sequence[PartRow]) -> str:
    return rows_named([(row.row, row.name) for row in rows])
