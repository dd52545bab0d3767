"""The bases behind a depot, from a list of sites."""

from typing import NamedTuple

from jaxrel.io.parts_list import RUNNING, ListError, PartsList, Usage
from jaxrel.io.parts_list.clocks import LEAP_YEAR
from jaxrel.studies import listing


class Sites(NamedTuple):
    """The bases. Times are in hours."""

    names: list[str]
    fleets: list[int]
    ship_times: list[float]
    local_shares: list[float]
    local_times: list[float]
    own_usages: list[Usage]
    targets: list[float | None] | None
    """Each base's least availability, if any has one."""

    @staticmethod
    def of(listed: PartsList, file: str, usage: Usage) -> "Sites":
        """`usage` serves where a site has none of its own."""
        rows = listed.rows
        own = [{row.clock: row.values["usage"]} if "usage" in row.values else {} for row in rows]
        usages = [Usage({**usage.by_clock, **x}) for x in own]
        clocks = {clock for x in usages for clock in x.by_clock}
        problems = [
            listing.at_cell(listed, file, row, role, problem)
            for row, used in zip(rows, usages, strict=True)
            for role, wrong, problem in (
                ("fleet", not row.values["fleet"], "has no systems. List the bases only."),
                (
                    "local_share",
                    row.values.get("local_share") and "local_time" not in row.values,
                    'repairs some parts itself, so it needs a "Local repair time [days]".',
                ),
                (
                    "usage",
                    used.by_clock.get(RUNNING, 0) > LEAP_YEAR,
                    "runs more hours than a year has. Give those of one system.",
                ),
                (
                    "usage",
                    clocks - used.by_clock.keys(),
                    "has no usage. Fill it in, or give --usage.",
                ),
                ("target", row.values.get("target", 0) >= 1, "has a target of 100%. Give less."),
            )
            if wrong
        ]
        if problems:
            raise ListError(problems)
        fleets, ship_times, shares, times, targets = (
            [float(row.values.get(role, 0)) for row in rows]
            for role in ("fleet", "ship_time", "local_share", "local_time", "target")
        )
        wanted = [x or None for x in targets] if any(targets) else None
        names = listing.labels(rows)
        return Sites(names, list(map(int, fleets)), ship_times, shares, times, usages, wanted)

    @property
    def usages(self) -> list[float]:
        """Each base's running hours in a year."""
        return [usage.hours for usage in self.own_usages]

    @property
    def mean_usage(self) -> Usage:
        return Usage.mean(self.own_usages, self.fleets)
