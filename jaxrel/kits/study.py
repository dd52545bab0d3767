"""Spares allocation for a parts list in a file, and the tables that present the kit."""

import math
from collections import Counter
from typing import NamedTuple

from jaxrel.io.parts_list import PartRow, PartsList
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.optimization.allocation.parts import Part
from jaxrel.optimization.allocation.results import Kit
from jaxrel.optimization.allocation.spares import allocate_spares
from jaxrel.solver.arguments.checks import ArgumentError


class KitStudy(NamedTuple):
    listed: PartsList
    mission_time: float
    budgets: dict[str, float]
    target: float | None
    kit: Kit

    @staticmethod
    def solved(
        listed: PartsList,
        mission_time: float,
        budgets: dict[str, float],
        target: float | None,
        minimize: str | None,
        method: str,
        time_limit: float,
    ) -> "KitStudy":
        kit = allocate_spares(
            [_part(row) for row in listed.rows],
            mission_time,
            budgets,
            target,
            minimize=minimize,
            method=method,
            time_limit=time_limit,
        )
        return KitStudy(listed, mission_time, budgets, target, kit)

    def labels(self) -> list[str]:
        """A name for each part that no other has."""
        rows = self.listed.rows
        names = [f"{row.group} / {row.name}" if row.group else row.name for row in rows]
        repeated = {name for name, times in Counter(names).items() if times > 1}
        numbered = [f"{name} (row {row.row})" for name, row in zip(names, rows, strict=True)]
        labels = [b if a in repeated else a for a, b in zip(names, numbered, strict=True)]
        return labels if len(set(labels)) == len(labels) else numbered

    def heading(self, resource: str) -> str:
        unit = self.listed.units.get(resource)
        return resource.capitalize() + (f" [{unit}]" if unit else "")

    def table(self) -> tuple[list[str], list[list]]:
        """The header, and a row for each part with what its spares use in all."""
        grouped, resources = any(row.group for row in self.listed.rows), list(self.kit.used)
        header = [*["Group"] * grouped, "Part", "Qty", "Spares"]
        header += [
            *(f"Total {name[0].lower()}{name[1:]}" for name in map(self.heading, resources)),
            "Risk share",
        ]
        return header, [
            [
                *[row.group] * grouped,
                *(row.name, row.quantity, int(spares)),
                *(tidy(spares * row.uses[name]) for name in resources),
                float(f"{share:.6g}"),
            ]
            for row, spares, share in zip(
                self.listed.rows, self.kit.spares, self.kit.risk_shares, strict=True
            )
        ]

    def facts(self) -> dict[str, str]:
        """The headline numbers, in words."""
        kit = self.kit
        nines = -math.floor(math.log10(max(kit.unreliability, 1e-12)))
        facts = {
            "Mission": f"{self.mission_time:,.10g} h",
            "Reliability": f"{kit.reliability:.{max(6, nines + 3)}g}"
            + (f" (target {self.target:.12g})" if self.target else ""),
            "Chance of failure": f"{kit.unreliability:.6g} (estimated error {kit.error:.0e})",
            "Spares": f"{kit.spares.sum():,}",
        }
        for name, used in kit.used.items():
            limit = f" of {self.budgets[name]:,.12g}" if name in self.budgets else ""
            gain = kit.marginal_values.get(name, 0)
            worth = f"; one more buys about {gain:.2g} in reliability" if gain > 0 else ""
            facts[self.heading(name)] = f"{tidy(used):,.12g}{limit}{worth}"
        better = "cheaper" if self.target else "more reliable"
        unproven = f"not proven; no kit is {better} by more than {100 * kit.gap:.2g}%"
        return facts | {"Optimal": "proven" if kit.optimal else unproven}


def tidy(amount: float) -> float:
    """Without the rounding that sums of decimals gather."""
    return float(f"{amount:.13g}")


def _part(row: PartRow) -> Part:
    try:
        return Part(
            Exponential(rate=1 / row.mean_life)
            if row.shape is None
            else Weibull(
                shape=row.shape, scale=row.mean_life * math.exp(-math.lgamma(1 + 1 / row.shape))
            ),
            row.quantity,
            row.uses,
            storage=None if row.storage_life is None else Exponential(rate=1 / row.storage_life),
            min_spares=row.min_spares,
            max_spares=row.max_spares,
            name=row.name,
        )
    except ArgumentError as error:
        raise ArgumentError(error.argument, f'row {row.row} ("{row.name}"): {error}') from None
