"""What `jaxrel stock` prints."""

import json
import math
from typing import Any

import numpy as np
import typer

from jaxrel.cli.printing import print_facts, print_titled
from jaxrel.cli.warnings import print_warnings
from jaxrel.optimization.stocking.results import StockAssessment, StockPlan
from jaxrel.report.stock.comparisons import bases_table, stocks_table, what_if_table
from jaxrel.report.stock.facts import MEASURES, stock_facts
from jaxrel.report.stock.orders import order_tables
from jaxrel.report.stock.parts import parts_table, places_table, reorder_table
from jaxrel.studies import listing
from jaxrel.studies.stock import StockStudy
from jaxrel.studies.stocking.orders import Lot
from jaxrel.studies.stocking.what_if import CaseOutcome


def print_stock(study: StockStudy) -> None:
    for table in (
        parts_table(study),
        *([places_table(study)] if study.inputs.sites else []),
        *reorder_table(study),
        *order_tables(study),
        *bases_table(study),
        *stocks_table(study),
        *what_if_table(study),
    ):
        print_titled(table)
    print_facts(stock_facts(study))
    print_warnings(study.warnings)


def print_json(study: StockStudy) -> None:
    answer = _of_plan(study, study.plan) if study.plan else {}
    if study.today:
        answer["today"] = _of_stock(study, study.today)
    if study.orders and study.kept:
        answer["orders"] = {name: _of_lots(study, x) for name, x in study.orders._asdict().items()}
        answer["without_surplus"] = _of_stock(study, study.kept) | {
            "optimal": study.is_surplus_proven
        }
    if study.without_doubt:
        answer["without_doubt"] = _measures(study, study.without_doubt)
    if (sites := study.inputs.sites) and sites.targets:
        targets = zip(sites.names, sites.targets, strict=True)
        answer["site_targets"] = {name: target for name, target in targets if target}
    if study.cases:
        answer["what_if"] = [_of_case(study, outcome) for outcome in study.cases[1:]]
    typer.echo(json.dumps(answer | {"warnings": list(study.warnings)}, indent=2))


def _measures(study: StockStudy, stock: StockAssessment) -> dict[str, Any]:
    found = {name: getattr(stock, name) for name in MEASURES}
    if sites := study.inputs.sites:
        shares = stock.site_availabilities.tolist()
        found["site_availabilities"] = dict(zip(sites.names, shares, strict=True))
    return found


def _of_stock(study: StockStudy, stock: StockAssessment) -> dict[str, Any]:
    listed, sites = study.inputs.listed, study.inputs.sites
    found = _measures(study, stock) | {
        "spares": _by_row(study, stock.spares),
        "totals": listing.by_part(listed, stock.spares.tolist()),
        "value": study.value(stock.spares),
    }
    if sites:
        found["depot_spares"] = _by_row(study, stock.depot_spares)
        bases = zip(sites.names, stock.base_spares.T, strict=True)
        found["base_spares"] = {name: _by_row(study, counts) for name, counts in bases}
    sizes = listing.by_part(listed, [part.order_quantity for part in study.inputs.parts])
    if sizes := {name: size for name, size in sizes.items() if size > 1}:
        points = listing.by_part(listed, stock.reorder_points.tolist())
        found |= {"order_quantities": sizes, "reorder_points": {x: points[x] for x in sizes}}
    return found


def _of_plan(study: StockStudy, plan: StockPlan) -> dict[str, Any]:
    found = _of_stock(study, plan) | {
        "used": {name: listing.tidy(amount) for name, amount in plan.used.items()},
        "optimal": plan.optimal,
        "gap": plan.gap if math.isfinite(plan.gap) else None,
    }
    return found | ({"to_buy": _by_row(study, study.to_buy(plan))} if study.today else {})


def _of_lots(study: StockStudy, lots: list[Lot]) -> dict[str, Any]:
    names = list(listing.by_part(study.inputs.listed, study.inputs.parts))
    places, prices, units = study.places, study.prices, study.units(lots)

    def entry(lot: Lot) -> dict[str, Any]:
        ends = {"from": lot.source, "to": lot.destination} if study.inputs.sites else {}
        return {
            "part": names[lot.part],
            **{end: places[at] for end, at in ends.items() if at is not None},
            "units": lot.units,
            **({} if lot.source is None else {"on_hand": lot.on_hand}),
            "value": None if prices is None else listing.tidy(prices[lot.part] * lot.units),
        }

    return {"units": int(units.sum()), "value": study.value(units), "lots": list(map(entry, lots))}


def _of_case(study: StockStudy, outcome: CaseOutcome) -> dict[str, Any]:
    factors = outcome.case._asdict()
    found = {"case": factors.pop("name"), "factors": factors, "fleet": outcome.fleet}
    if outcome.today:
        found["today"] = _measures(study, outcome.today)
    if outcome.plan:
        found["plan"] = _measures(study, outcome.plan)
        found["best"] = outcome.best and _of_plan(study, outcome.best)
    return found | ({"problem": outcome.problem} if outcome.problem else {})


def _by_row(study: StockStudy, counts: np.ndarray) -> dict[str, int]:
    return listing.by_row(study.inputs.listed, counts.tolist())
