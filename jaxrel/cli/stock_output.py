"""What `jaxrel stock` prints."""

import json
from typing import Any

import typer

from jaxrel.cli.printing import print_facts, print_table
from jaxrel.cli.warnings import print_warnings
from jaxrel.report.stock_table import stock_cells
from jaxrel.studies.listing import tidy
from jaxrel.studies.stock import StockStudy


def print_json(study: StockStudy) -> None:
    plan, sites = study.plan, study.inputs.sites

    def by_part(counts: Any) -> dict[str, int]:
        return dict(zip(study.inputs.labels, map(int, counts), strict=True))

    answer: dict[str, Any] = {
        "availability": plan.availability,
        "cannibalised_availability": plan.cannibalised_availability,
        "backorders": plan.backorders,
        "fill_rate": plan.fill_rate,
        "optimal": plan.optimal,
        "gap": plan.gap if plan.gap < float("inf") else None,
        "spares": by_part(plan.spares),
        "used": {name: tidy(amount) for name, amount in plan.used.items()},
        "warnings": list(study.warnings),
    }
    if study.has_stock:
        answer["to_buy"] = by_part(study.to_buy())
    if sites:
        answer["depot_spares"] = by_part(plan.depot_spares)
        answer["base_spares"] = dict(
            zip(sites.names, map(by_part, plan.base_spares.T), strict=True)
        )
    typer.echo(json.dumps(answer, indent=2))


def print_stock(study: StockStudy) -> None:
    header, cells = stock_cells(study)
    print_table(header, cells, text_columns=header.index("Qty"))
    typer.echo()
    print_facts(study.facts())
    print_warnings(study.warnings)
