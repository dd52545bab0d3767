"""Stock allocation for a parts list in a file, and the tables that present the stock."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.io.parts_list import SPARES
from jaxrel.optimization.stocking.allocate import allocate_stock
from jaxrel.optimization.stocking.fleet import PartError
from jaxrel.optimization.stocking.parts import FREE_ON_HAND
from jaxrel.optimization.stocking.results import StockPlan
from jaxrel.solver.accuracy_warning import warn
from jaxrel.studies import listing
from jaxrel.studies.listing import at_cell, tidy
from jaxrel.studies.stock_inputs import StockInputs


class StockStudy(NamedTuple):
    inputs: StockInputs
    fleet: int
    budgets: dict[str, float]
    target: float | None
    plan: StockPlan
    warnings: Sequence[str] = ()

    @staticmethod
    def solved(
        inputs: StockInputs,
        fleet: int,
        budgets: dict[str, float],
        target: float | None,
        **options: Any,
    ) -> "StockStudy":
        """The options are those of `allocate_stock`."""
        sites, listed = inputs.sites, inputs.listed
        try:
            plan = allocate_stock(
                inputs.parts,
                sites.fleets if sites else fleet,
                budgets,
                target,
                usage=inputs.duty,
                ship_time=sites.ship_times if sites else None,
                **options,
            )
        except PartError as error:
            row = listed.rows[error.index]
            raise ValueError(
                at_cell(listed, inputs.file, row, error.field, error.problem)
            ) from None
        if plan.objective == "availability" and plan.availability == 0:
            worst = inputs.labels[int(np.argmax(plan.part_backorders))]
            warn(f"the availability is 0, with most backorders for {worst!r}. Raise the budget.")
        return StockStudy(inputs, fleet, budgets, target, plan)

    def heading(self, resource: str) -> str:
        return listing.heading(self.inputs.listed, resource)

    @property
    def has_stock(self) -> bool:
        return "on_hand" in self.inputs.listed.roles

    @property
    def resources(self) -> list[str]:
        """The resources that the list has columns for."""
        return [name for name in self.plan.used if name != SPARES]

    def to_buy(self) -> list[int]:
        return np.maximum(self.plan.spares - [x.on_hand for x in self.inputs.parts], 0).tolist()

    def table(self) -> tuple[list[str], list[list]]:
        """The header, and a row for each part."""
        plan, rows, sites = self.plan, self.inputs.listed.rows, self.inputs.sites
        spares, bought = plan.spares.tolist(), self.to_buy()
        columns: list[tuple[str, list]] = [
            *[("Group", [row.group for row in rows])] * any(row.group for row in rows),
            ("Part", [row.name for row in rows]),
            ("Qty", [row.quantity for row in rows]),
            ("Spares", spares),
            *[("To buy", bought)] * self.has_stock,
        ]
        if sites:
            columns.append(("At the depot", plan.depot_spares.tolist()))
            columns += zip(
                (f"At {x}" for x in sites.names), plan.base_spares.T.tolist(), strict=True
            )
        for name in self.resources:
            counts, title = bought if name in FREE_ON_HAND else spares, self.heading(name)
            amounts = [tidy(n * row.uses[name]) for n, row in zip(counts, rows, strict=True)]
            columns.append((f"Total {title[0].lower()}{title[1:]}", amounts))
        for title, values in (
            ("Backorders", plan.part_backorders),
            ("Fill rate", plan.part_fill_rates),
        ):
            columns.append((title, [float(f"{x:.6g}") for x in values]))
        header, cells = zip(*columns, strict=True)
        return list(header), list(map(list, zip(*cells, strict=True)))

    def order(self) -> tuple[list[str], list[list]]:
        """The table with the list's own columns, to order from."""
        return listing.with_own_columns(self.inputs.listed, *self.table())

    def summary(self) -> list[list]:
        return listing.summary(self.facts(), self.warnings, self.inputs.listed)

    def facts(self) -> dict[str, str]:
        """The headline numbers, in words."""
        plan, sites = self.plan, self.inputs.sites
        where = (
            f" at {len(sites.names)} base{'s' * (len(sites.names) > 1)}, with a depot"
            if sites
            else ""
        )
        facts = {
            "Fleet": f"{self.fleet:,}{where}, each operating {self.inputs.usage:,.10g} h a year",
            "Availability": _share(plan.availability, plan.unavailability),
            "If cannibalised": _share(plan.cannibalised_availability, plan.unavailability),
            "Backorders": f"{plan.backorders:.6g}",
            "Fill rate": _share(plan.fill_rate, plan.unfilled),
            "Mean wait": f"{plan.mean_wait:,.4g} h"
            if plan.mean_wait < 1e3
            else f"{plan.mean_wait:,.0f} h",
            "Spares": f"{plan.spares.sum():,}"
            + f", {sum(self.to_buy()):,} to buy" * self.has_stock,
        }
        if self.target is not None:
            facts[plan.objective.replace("_", " ").capitalize()] += f" (target {self.target:.12g})"
        for name, used in plan.used.items():
            limit = f" of {self.budgets[name]:,.12g}" if name in self.budgets else ""
            facts["Spares to buy" if name == SPARES else self.heading(name)] = (
                f"{tidy(used):,.12g}{limit}"
            )
        better = "cheaper" if self.target else "better"
        unproven = f"not proven; no stock is {better} by more than {100 * plan.gap:.2g}%"
        return facts | {"Optimal": "proven" if plan.optimal else unproven}


def _share(share: float, rest: float) -> str:
    """A share with enough digits to show what it lacks of 1."""
    return f"{share:.{max(6, 3 - math.floor(math.log10(max(rest, 1e-12))))}g}"
