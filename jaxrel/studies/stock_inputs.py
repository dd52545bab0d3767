"""From a parts list and a list of sites to the arguments of `allocate_stock`."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from jaxrel.io.parts_list import SPARES, ListError, PartRow, PartsList, hours, is_part_number
from jaxrel.io.parts_list.roles import words
from jaxrel.messages import shown
from jaxrel.optimization.stocking.parts import StockPart
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.studies import listing

YEAR = hours("1y")


class Sites(NamedTuple):
    """The bases. Times are in hours."""

    names: list[str]
    fleets: list[int]
    ship_times: list[float]
    local_shares: list[float]
    local_times: list[float]

    @staticmethod
    def of(listed: PartsList, file: str) -> "Sites":
        problems = [
            at_cell(listed, file, row, role, problem)
            for row in listed.rows
            for role, wrong, problem in (
                ("fleet", not row.values["fleet"], "has no systems. List the bases only."),
                (
                    "local_share",
                    row.values.get("local_share") and "local_time" not in row.values,
                    'repairs some parts itself, so it needs a "Local repair time [days]".',
                ),
            )
            if wrong
        ]
        if problems:
            raise ListError(problems)
        fleets, *others = (
            [float(row.values.get(role, 0)) for row in listed.rows]
            for role in ("fleet", "ship_time", "local_share", "local_time")
        )
        return Sites(listing.labels(listed.rows), list(map(int, fleets)), *others)


class StockInputs:
    """The parts of a list, with what had to be assumed about them. Times are in hours."""

    def __init__(
        self,
        listed: PartsList,
        file: str,
        limited: Collection[str | None],
        sites: Sites | None,
        turnaround: float | None,
        usage: float | None,
    ) -> None:
        self.listed, self.file, self.sites = listed, file, sites
        self.usage = YEAR if usage is None else usage
        self.labels = listing.labels(listed.rows)
        self._turnaround, self._problems = turnaround, list[str]()
        self._assumed: dict[str, list[PartRow]] = defaultdict(list)
        if turnaround is None and not listed.roles.keys() & {"turnaround", "lead_time"}:
            remedy = 'Add a column such as "Turnaround [days]", or give --turnaround 30d.'
            raise ListError([f"{file}: there is no turnaround or lead time. {remedy}"])
        parents = self._parents()
        nested = {*parents, *parents.values()}
        self.parts = []
        for i, row in enumerate(listed.rows):
            time, scrap = self._resupply(row)
            try:
                part = StockPart(
                    name=self.labels[i],
                    turnaround=time,
                    quantity=row.quantity,
                    uses=row.uses | ({SPARES: 1.0} if SPARES in limited else {}),
                    parent=self.labels[parents[i]] if i in parents else None,
                    min_spares=row.min_spares,
                    max_spares=row.max_spares,
                    on_hand=row.on_hand,
                    # What is always thrown away is not repaired at a base either.
                    local_share=sites.local_shares if sites and scrap < 1 else 0.0,
                    local_time=sites.local_times if sites else 0.0,
                    **self._demand(row, constant=bool(sites) or i in nested),
                )
                self.parts.append(part)
            except ArgumentError as error:
                self._refuse(row, error.argument, f"cannot be stocked: {error}")
        if self._problems:
            raise ListError(self._problems)
        self.warnings = [f"{_rows(rows)}: {what}" for what, rows in self._assumed.items()]
        if usage is None and any(x.modes and "demand" not in x.values for x in listed.rows):
            self.warnings.append(
                f"the systems are taken to operate all the time. Give --usage with their hours a "
                f"year, or --usage {YEAR:g} if that is right."
            )
        if turnaround is not None and all("turnaround" in x.values for x in listed.rows):
            self.warnings.append(
                "--turnaround is not used, as every row has its own. Leave it out."
            )

    def _refuse(self, row: PartRow, role: str, problem: str) -> None:
        self._problems.append(at_cell(self.listed, self.file, row, role, problem))

    def _resupply(self, row: PartRow) -> tuple[float, float]:
        """The mean time until a failed unit is replaced on the shelf, and the share scrapped."""
        repair, lead, scrap = (
            float(row.values[x]) if x in row.values else None
            for x in ("turnaround", "lead_time", "scrap")
        )
        has_column = "turnaround" in self.listed.roles
        if repair is None and not (has_column and lead is not None and scrap is None):
            repair = self._turnaround
        if scrap is None:
            scrap = float(repair is None and lead is not None)
            if scrap and not has_column:
                what = "with no turnaround, each failed unit is taken to be bought again."
                self._assumed[f"{what} Give --turnaround, or a scrap share of 100%."].append(row)
            elif not scrap and lead is not None and "scrap" not in self.listed.roles:
                what = "with no scrap share, each failed unit is taken to be repaired, and the lead"
                self._assumed[f'{what} time is not used. Add a column "Scrap [%]".'].append(row)
        if scrap < 1 and repair is None:
            self._refuse(row, "turnaround", "has no turnaround. Fill it in, or give --turnaround.")
        if scrap > 0 and lead is None:
            self._refuse(row, "lead_time", "is sometimes scrapped, so it needs a lead time.")
        return (1 - scrap) * (repair or 0.0) + scrap * (lead or 0.0), scrap

    def _demand(self, row: PartRow, constant: bool) -> dict[str, Any]:
        if "demand" in row.values:
            if row.modes:
                what = "the demand is used, and not the life. Empty one of the two cells."
                self._assumed[what].append(row)
            return {"demand_rate": row.values["demand"]}
        if all(mode.shape in (None, 1) for mode in row.modes):
            return {"failure_rate": sum(1 / mode.mean_life for mode in row.modes)}
        if not constant:
            return {"life": listing.life_of(row)}
        what = "with a depot or in an assembly, a life is taken as a constant rate with the same"
        self._assumed[f'{what} mean. Give --column "shape=" if that is right.'].append(row)
        mean = float(listing.life_of(row).mean()) if row.other_modes else row.mean_life
        return {"failure_rate": 1 / mean}

    def _parents(self) -> dict[int, int]:
        """The parents, by their places in the list.

        A parent is given by its name or its part number.
        """
        listed, places, parents = self.listed, defaultdict(list), {}
        if "parent" not in listed.roles:
            return {}
        codes = [at for at, x in enumerate(listed.headers) if is_part_number(x)]
        for i, row in enumerate(listed.rows):
            names = row.name, self.labels[i], *(listed.cells[row.row][at] for at in codes)
            for name in {_key(x) for x in names}:
                places[name].append(i)
        for i, row in enumerate(listed.rows):
            if not (parent := _key(row.values.get("parent", ""))):
                continue
            found = [j for j in places.get(parent, ()) if j != i]
            found = [j for j in found if listed.rows[j].group == row.group] or found
            if len(found) == 1:
                parents[i] = found[0]
                continue
            header = shown(listed.headers[listed.roles["parent"]])
            which = f"the name of {len(found)} parts" if found else "no other part of the list"
            problem = f"has the parent {shown(row.values['parent'])}, which is {which}."
            self._refuse(
                row, "parent", f"{problem} Correct or empty it, or give --ignore {header}."
            )
        return parents


def at_cell(listed: PartsList, file: str, row: PartRow, role: str, problem: str) -> str:
    """The problem is worded to follow the name of a part or a site."""
    at = listed.roles.get(role)
    column = "" if at is None else f", column {shown(listed.headers[at])}"
    return f"{file}, row {row.row}{column}: {shown(row.name)} {problem}"


def _key(name: Any) -> str:
    """The name without case or spacing. A dash or "n/a" is no name."""
    text = f"{name:.15g}" if isinstance(name, float) else str(name)
    return "" if words(text) in ("", "n a", "none") else " ".join(text.casefold().split())


def _rows(rows: list[PartRow]) -> str:
    more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
    return f"row {rows[0].row} ({shown(rows[0].name)}){more}"
