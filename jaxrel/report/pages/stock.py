"""The report on a fleet's stock."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.io.parts_list import YEAR
from jaxrel.report.figures.stock import draw_curve
from jaxrel.report.figures.style import new_figure, rendered
from jaxrel.report.pages.document import Document, Picture, Section
from jaxrel.report.pages.provenance import provenance
from jaxrel.report.stock.comparisons import bases_table, stocks_table, what_if_table
from jaxrel.report.stock.facts import MEASURES, measure_text, stock_facts
from jaxrel.report.stock.orders import order_tables
from jaxrel.report.stock.parts import parts_table, places_table, reorder_table
from jaxrel.report.tables import TableColumn, TitledTable, filled, naming_columns
from jaxrel.report.wording import amount_text, title_of
from jaxrel.studies.listing import tidy

if TYPE_CHECKING:
    from jaxrel.optimization.stocking.results import StockPlan
    from jaxrel.studies.stock import StockStudy

_MOST_IMPROVEMENTS = 10
_CUT = 0.1
_MEANING = (
    "Availability is the mean share of the systems that lack no part that they need. It counts the "
    "waits for spares, and not the time that the work takes. Repairs are taken never to queue, and "
    "a system that is down to go on making demands. Backorders are the demands that are waiting, "
    "and the fill rate is the share that are met at once."
)


def stock_document(study: "StockStudy", source: Path) -> Document:
    plan, sites, facts = study.plan, study.inputs.sites, stock_facts(study)
    headlines = {
        MEASURES[name]: measure_text(study, study.subject, name)
        for name in ("availability", "backorders", "fill_rate")
    }
    warnings = [f"Warning: {warning}" for warning in study.warnings]
    if plan:
        headlines |= {study.heading(x): amount_text(tidy(plan.used[x]), x) for x in study.resources}
        warnings += [f"That this stock is the best is {facts['Optimal']}."] * (not plan.optimal)
    overview = *stocks_table(study), *bases_table(study), *what_if_table(study)
    details = (
        *order_tables(study),
        parts_table(study),
        *([places_table(study)] if sites else []),
        *reorder_table(study),
        _improvements(study),
        _inputs(study),
        *_bases(study),
    )
    sections = [
        Section("Result", [_MEANING], facts=facts),
        *([_curve(study, plan)] if plan else []),
        *map(Section.of, (*overview, *details)),
        Section("Provenance", facts=provenance(source, plan.method if plan else "evaluation")),
    ]
    kind = "Stock report" if plan else "Today's stock"
    return Document(kind, source.name, headlines, warnings, sections)


def _curve(study: "StockStudy", plan: "StockPlan") -> Section:
    with new_figure(4.4) as figure:
        draw_curve(figure, study, plan)
        curve = Picture(f"{title_of(plan.objective)} against the budget", rendered(figure, ".svg"))
    return Section("What a budget buys", pictures=[curve])


def _improvements(study: "StockStudy") -> TitledTable:
    stock, parts = study.subject, study.inputs.parts
    quicker = -_CUT * stock.turnaround_derivatives * [part.turnaround for part in parts]
    rarer = -_CUT * stock.failure_rate_derivatives * stock.failure_rates
    top = np.argsort(-np.maximum(abs(quicker), abs(rarer)), kind="stable")[:_MOST_IMPROVEMENTS]
    is_share = stock.objective != "backorders"
    columns = naming_columns([study.inputs.listed.rows[i] for i in top])
    for name, changes in (
        (f"Turnaround {_CUT:.0%} shorter", quicker[top]),
        (f"Failures {_CUT:.0%} fewer", rarer[top]),
    ):
        values = (changes * (100 if is_share else 1) + 0.0).tolist()
        columns.append(TableColumn(name, values, [f"{x:+.3f}" for x in values]))
    what = title_of(stock.objective).lower() + ", in percentage points," * is_share
    remark = f"The change in the {what} with the same stock, estimated from its derivatives."
    return TitledTable("What to improve", columns, [remark])


def _inputs(study: "StockStudy") -> TitledTable:
    """The list as it was understood."""
    parts, listed, holdings = study.inputs.parts, study.inputs.listed, study.inputs.holdings
    columns: dict[str, list] = {
        "Parent": [part.parent for part in parts],
        "Needed": [None if x.needed == x.quantity else x.needed for x in parts],
        "Demands a year": [float(f"{x:.4g}") for x in study.subject.demand_rates * YEAR],
        "Error factor": [None if x.error_factor == 1 else x.error_factor for x in parts],
        "Life limit [h]": [part.life_limit for part in parts],
        "Resupply [days]": [round(part.turnaround / 24, 2) for part in parts],
        "Fewest spares": [part.min_spares or None for part in parts],
        "Most spares": [part.max_spares for part in parts],
        **{f"{study.heading(x)} each": [part.uses[x] for part in parts] for x in study.resources},
    }
    if holdings:
        states = {"On hand": holdings.on_hand, "In repair": holdings.in_repair}
        states["On order"] = holdings.on_order
        columns |= {name: x.sum(axis=1).tolist() for name, x in states.items() if x.any()}
    others = filled(TableColumn(*x) for x in columns.items())
    return TitledTable("Inputs", [*naming_columns(listed.rows), *others], listed.notes)


def _bases(study: "StockStudy") -> list[TitledTable]:
    if not (sites := study.inputs.sites):
        return []
    shares = sites.local_shares
    columns = [
        TableColumn("Base", sites.names),
        TableColumn("Systems", sites.fleets),
        TableColumn("Hours a year", sites.usages),
        TableColumn("Shipping [days]", [x / 24 for x in sites.ship_times]),
        TableColumn("Repaired there", shares, [f"{100 * x:g}%" for x in shares]),
        TableColumn("Local repair [days]", [x / 24 or None for x in sites.local_times]),
    ]
    return [TitledTable("The bases", filled(columns))]
