"""Spares allocation for a parts list in a file, and the tables that present the kit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxrel.io.parts_list import SPARES, PartsList
from jaxrel.optimization.allocation.results import Kit
from jaxrel.optimization.allocation.spares import allocate_spares
from jaxrel.optimization.stocking.parts import FREE_ON_HAND
from jaxrel.studies import listing
from jaxrel.studies.kit_inputs import part_of
from jaxrel.studies.listing import tidy


class KitStudy(NamedTuple):
    listed: PartsList
    mission_time: float
    budgets: dict[str, float]
    target: float | None
    kit: Kit
    warnings: Sequence[str] = ()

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
            [part_of(row, {*budgets, minimize} - {None}) for row in listed.rows],
            mission_time,
            budgets,
            target,
            minimize=minimize,
            method=method,
            time_limit=time_limit,
        )
        return KitStudy(listed, mission_time, budgets, target, kit)

    def labels(self) -> list[str]:
        return listing.labels(self.listed.rows)

    def heading(self, resource: str) -> str:
        return listing.heading(self.listed, resource)

    @property
    def has_stock(self) -> bool:
        return "on_hand" in self.listed.roles

    @property
    def resources(self) -> list[str]:
        """The resources that the list has columns for."""
        return [name for name in self.kit.used if name != SPARES]

    def to_buy(self) -> list[int]:
        spares = self.kit.spares.tolist()
        return [max(n - row.on_hand, 0) for n, row in zip(spares, self.listed.rows, strict=True)]

    def table(self) -> tuple[list[str], list[list]]:
        """The header, and a row for each part with what its spares use in all."""
        grouped = any(row.group for row in self.listed.rows)
        header = [*["Group"] * grouped, "Part", "Qty", "Spares", *["To buy"] * self.has_stock]
        header += [f"Total {x[0].lower()}{x[1:]}" for x in map(self.heading, self.resources)]
        return [*header, "Risk share"], [
            [
                *[row.group] * grouped,
                *(row.name, row.quantity, int(spares)),
                *[bought] * self.has_stock,
                *(
                    tidy((bought if name in FREE_ON_HAND else spares) * row.uses[name])
                    for name in self.resources
                ),
                float(f"{share:.6g}"),
            ]
            for row, spares, bought, share in zip(
                self.listed.rows, self.kit.spares, self.to_buy(), self.kit.risk_shares, strict=True
            )
        ]

    def order(self) -> tuple[list[str], list[list]]:
        """The table with the list's own columns, to order from."""
        return listing.with_own_columns(self.listed, *self.table())

    def summary(self) -> list[list]:
        return listing.summary(self.facts(), self.warnings, self.listed)

    def facts(self) -> dict[str, str]:
        """The headline numbers, in words."""
        kit = self.kit
        nines = -math.floor(math.log10(max(kit.unreliability, 1e-12)))
        facts = {
            "Mission": f"{self.mission_time:,.10g} h",
            "Reliability": f"{kit.reliability:.{max(6, nines + 3)}g}"
            + (f" (target {self.target:.12g})" if self.target else ""),
            "Chance of failure": f"{kit.unreliability:.6g} (estimated error {kit.error:.0e})",
            "Spares": f"{kit.spares.sum():,}"
            + f", with {sum(self.to_buy()):,} to buy" * self.has_stock,
        }
        for name, used in kit.used.items():
            limit = f" of {self.budgets[name]:,.12g}" if name in self.budgets else ""
            gain = kit.marginal_values.get(name, 0)
            unit = "spare" if name == SPARES else self.listed.units.get(name) or f"unit of {name}"
            worth = f"; each further {unit} of budget adds about {gain:.2g} to the reliability"
            label = "Spares to buy" if name == SPARES else self.heading(name)
            facts[label] = f"{tidy(used):,.12g}{limit}" + worth * bool(gain > 0)
        better = "cheaper" if self.target else "more reliable"
        unproven = f"not proven; no kit is {better} by more than {100 * kit.gap:.2g}%"
        return facts | {"Optimal": "proven" if kit.optimal else unproven}
