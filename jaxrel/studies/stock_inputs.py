"""From a parts list and a list of sites to the arguments of `allocate_stock`."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from jaxrel.io.parts_list import (
    RUNNING,
    SPARES,
    YEAR,
    ListError,
    PartRow,
    PartsList,
    Usage,
    rows_named,
)
from jaxrel.optimization.stocking.parts import StockPart
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.studies import listing
from jaxrel.studies.holdings import holdings_of
from jaxrel.studies.listing import at_cell
from jaxrel.studies.sites import Sites


class StockInputs:
    """The parts of a list, with what had to be assumed about them. Times are in hours."""

    def __init__(
        self,
        listed: PartsList,
        file: str,
        limited: Collection[str | None],
        sites: Sites | None,
        turnaround: float | None,
        usage: Usage,
        error_factor: float = 1.0,
    ) -> None:
        """`usage` is the fleet's mean. `error_factor` serves for the rows that have none."""
        self.listed, self.file, self.sites = listed, file, sites
        self.every_usage, self.usage = usage, usage.hours
        self.duty = [x / YEAR for x in sites.usages] if sites else usage.hours / YEAR
        self.holdings, unplaced = holdings_of(listed, file, len(sites.names) if sites else 0)
        self.labels = listing.labels(listed.rows)
        self._turnaround, self._problems = turnaround, list[str]()
        self._assumed: dict[str, list[PartRow]] = defaultdict(list)
        if turnaround is None and not listed.roles.keys() & {"turnaround", "lead_time"}:
            remedy = 'Add a column such as "Turnaround [days]", or give --turnaround 30d.'
            raise ListError([f"{file}: there is no turnaround or lead time. {remedy}"])
        places = {row.row: i for i, row in enumerate(listed.rows)}
        parents = {i: places[x.parent] for i, x in enumerate(listed.rows) if x.parent is not None}
        owned = self.holdings.owned.sum(axis=1).tolist() if self.holdings else [0] * len(places)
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
                    on_hand=owned[i],
                    needed=row.needed,
                    error_factor=row.values.get("error_factor", error_factor),
                    order_quantity=int(row.values.get("order_quantity") or 1),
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
        self.warnings = unplaced + [
            f"{rows_named([(x.row, x.name) for x in rows])}: {what}"
            for what, rows in self._assumed.items()
        ]
        has_lives = any((x.modes or x.life_limit) and "demand" not in x.values for x in listed.rows)
        if has_lives and RUNNING in listed.clocks and RUNNING not in usage.by_clock:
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
        repair, lead, scrap = map(row.values.get, ("turnaround", "lead_time", "scrap"))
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
        time = (1 - scrap) * (repair or 0.0) + scrap * (lead or 0.0)
        return time + row.values.get("ship_time", 0.0), scrap

    def _demand(self, row: PartRow, constant: bool) -> dict[str, Any]:
        """The arguments of a `StockPart` that say how often it is needed."""
        if "demand" in row.values:
            if row.modes or row.life_limit:
                what = "the demand is used, and not the life. Empty one of the two cells."
                self._assumed[what].append(row)
            return {"demand_rate": row.values["demand"]}
        wears = any(mode.shape not in (None, 1) for mode in row.modes)
        if wears and not constant:
            return {"life": listing.life_of(row), "life_limit": row.life_limit}
        if wears:
            what = (
                "with a depot or in an assembly, a life is taken as a constant rate with the same"
            )
            self._assumed[f'{what} mean. Give --column "shape=" if that is right.'].append(row)
        paces = self._paces(row.clock)
        if not wears and paces is None:
            rate = sum(1 / mode.mean_life for mode in row.modes)
            return {"failure_rate": rate, "life_limit": row.life_limit}
        rate = 1 / listing.time_in_place(row)
        if paces is None:
            return {"failure_rate": rate}
        return {"demand_rate": [rate * row.quantity * pace for pace in paces]}

    def _paces(self, clock: str) -> list[float] | None:
        """Each base's running hours for each calendar hour, as a life on this clock feels them.

        None if they are just the bases' own hours, as for a life in hours.
        """
        if not self.sites:
            return None
        each = self.every_usage.hours_for(clock) or 1
        hours = [each * (usage.a_year(clock) or 0) for usage in self.sites.own_usages]
        if all(map(math.isclose, hours, self.sites.usages)):
            return None
        return [n * x / YEAR for n, x in zip(self.sites.fleets, hours, strict=True)]
