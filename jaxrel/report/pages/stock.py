"""The report on a fleet's stock."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.io.saving import save
from jaxrel.report.figures.stock import draw_curve
from jaxrel.report.figures.style import new_figure, rendered
from jaxrel.report.pages.document import Document, PageTable, Picture, Section
from jaxrel.report.pages.kit import provenance
from jaxrel.report.stock_table import stock_cells
from jaxrel.report.wording import aligned, title_of
from jaxrel.studies.stock_inputs import YEAR

if TYPE_CHECKING:
    from jaxrel.studies.stock import StockStudy

_MOST_IMPROVEMENTS = 10
_CUT = 0.1
_MEANING = (
    "Availability is the mean share of the systems that lack no part, by Sherbrooke's product "
    "formula. It counts the waits for spares, and not the time that the work takes. Repairs are "
    "taken never to queue, and a system that is down to go on making demands."
)


def write_stock_report(study: "StockStudy", source: Path, page: Path) -> None:
    plan, facts = study.plan, study.facts()
    headlines = {
        name: facts[name].partition(" ")[0] for name in ("Availability", "Backorders", "Fill rate")
    }
    headlines |= {study.heading(name): f"{plan.used[name]:,.10g}" for name in study.resources}
    with new_figure(4.4) as figure:
        draw_curve(figure, study)
        curve = Picture(f"{title_of(plan.objective)} against the budget", rendered(figure, ".svg"))
    header, cells = stock_cells(study)
    sections = [
        Section("What a budget buys", pictures=[curve]),
        Section("Result", [_MEANING], facts=facts),
        Section("The stock", table=PageTable(header, cells, range(header.index("Qty")))),
        *_bases(study),
        _improvements(study),
        Section("Inputs", study.inputs.listed.notes, table=_inputs(study)),
        Section("Provenance", facts=provenance(source, plan.method)),
    ]
    warnings = [f"Warning: {warning}" for warning in study.warnings]
    warnings += [f"That this stock is the best is {facts['Optimal']}."] * (not plan.optimal)
    save(page, Document("Stock report", source.name, headlines, warnings, sections).html())


def _bases(study: "StockStudy") -> list[Section]:
    if not (sites := study.inputs.sites):
        return []
    columns = {
        "Base": sites.names,
        "Systems": sites.fleets,
        "Shipping [days]": [x / 24 for x in sites.ship_times],
        "Repaired there": [f"{x:.0%}" for x in sites.local_shares],
        "Local repair [days]": [x / 24 or None for x in sites.local_times],
        "Spares": study.plan.base_spares.sum(axis=0).tolist(),
        "Availability": [f"{x:.2%}" for x in study.plan.site_availabilities],
    }
    return [Section("The bases", table=_table(columns))]


def _improvements(study: "StockStudy") -> Section:
    plan, parts = study.plan, study.inputs.parts
    quicker = -_CUT * plan.turnaround_derivatives * [part.turnaround for part in parts]
    rarer = -_CUT * plan.failure_rate_derivatives * plan.failure_rates
    top = np.argsort(-np.maximum(abs(quicker), abs(rarer)), kind="stable")[:_MOST_IMPROVEMENTS]
    columns = {
        "Part": [parts[i].name for i in top],
        f"Turnaround {_CUT:.0%} shorter": [f"{quicker[i]:+.2g}" for i in top],
        f"Failures {_CUT:.0%} fewer": [f"{rarer[i]:+.2g}" for i in top],
    }
    what = title_of(plan.objective).lower()
    remark = f"The change in the {what} with the same stock, estimated from its derivatives."
    return Section("What to improve", [remark], table=_table(columns))


def _inputs(study: "StockStudy") -> PageTable:
    """The list as it was understood."""
    parts, demands = study.inputs.parts, study.plan.demand_rates
    columns = {
        "Part": [part.name for part in parts],
        "Parent": [part.parent for part in parts],
        "Demands a year": (demands * YEAR).tolist(),
        "Resupply [days]": [part.turnaround / 24 for part in parts],
        "On hand": [part.on_hand or None for part in parts],
        "Fewest spares": [part.min_spares or None for part in parts],
        "Most spares": [part.max_spares for part in parts],
        **{f"{study.heading(x)} each": [part.uses[x] for part in parts] for x in study.resources},
    }
    return _table(columns)


def _table(columns: dict) -> PageTable:
    """A table without the columns that are empty."""
    used = {name: aligned(x) for name, x in columns.items() if any(c is not None for c in x)}
    texts = [at for at, name in enumerate(used) if at == 0 or name == "Parent"]
    return PageTable(list(used), list(zip(*used.values(), strict=True)), texts)
