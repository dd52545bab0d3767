"""The report on a kit of spares."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from jaxrel.report.figures.kit import MOST_BARS, draw_frontier, draw_risks
from jaxrel.report.figures.style import new_figure, rendered
from jaxrel.report.list_tables import kit_table
from jaxrel.report.pages.document import Document, Picture, Section
from jaxrel.report.pages.provenance import provenance
from jaxrel.report.tables import TableColumn, TitledTable, filled, naming_columns
from jaxrel.studies.listing import tidy

if TYPE_CHECKING:
    from jaxrel.io.parts_list import PartRow
    from jaxrel.studies.kit import KitStudy


def kit_document(study: "KitStudy", source: Path) -> Document:
    kit, facts = study.kit, study.facts()
    headlines = {
        "Reliability": facts["Reliability"].partition(" ")[0],
        "Mission": facts["Mission"],
        "Spares": f"{kit.spares.sum():,}",
        **({"To buy": f"{sum(study.to_buy()):,}"} if study.has_stock else {}),
        **{study.heading(name): f"{tidy(kit.used[name]):,.12g}" for name in study.resources},
    }
    bars = min(len(kit.spares), MOST_BARS)
    pictures = [
        _picture("The probability of failure against the budget", draw_frontier, study, 4.4),
        _picture("The remaining risk by part", draw_risks, study, 1.8 + 0.2 * bars),
    ]
    return Document(
        "Spares report",
        source.name,
        headlines,
        [
            *(f"Warning: {warning}" for warning in study.warnings),
            *([] if kit.optimal else [f"That this kit is the best is {facts['Optimal']}."]),
        ],
        [
            Section("Result", facts=facts),
            Section("Figures", pictures=pictures),
            Section.of(kit_table(study)),
            Section.of(_parts_table(study)),
            Section("Provenance", facts=provenance(source, kit.method)),
        ],
    )


def life_columns(rows: list["PartRow"]) -> dict[str, list]:
    return {
        "Qty": [row.quantity for row in rows],
        "Mean life [h]": [_of_modes(row, "mean_life") if row.modes else "no end" for row in rows],
        "Weibull shape": [_of_modes(row, "shape") for row in rows],
        "Age [h]": [row.age for row in rows],
    }


def _picture(
    description: str, draw: Callable[[Figure, "KitStudy"], None], study: "KitStudy", height: float
) -> Picture:
    with new_figure(height) as figure:
        draw(figure, study)
        return Picture(description, rendered(figure, ".svg"))


def _parts_table(study: "KitStudy") -> TitledTable:
    """The list as it was understood, without the columns that it does not use."""
    rows = study.listed.rows
    columns: dict[str, list] = {
        **life_columns(rows),
        "Needed": [row.needed for row in rows],
        "Life limit [h]": [row.life_limit for row in rows],
        "On hand": [row.on_hand or None for row in rows],
        "Storage life [h]": [row.storage_life for row in rows],
        "Fewest spares": [row.min_spares or None for row in rows],
        "Most spares": [row.max_spares for row in rows],
        **{f"{study.heading(name)} each": [r.uses[name] for r in rows] for name in study.resources},
    }
    others = filled(TableColumn(*x) for x in columns.items())
    return TitledTable("Inputs", [*naming_columns(rows), *others], study.listed.notes)


def _of_modes(row: "PartRow", field: str) -> str | float | None:
    values = [getattr(mode, field) for mode in row.modes]
    return values[0] if len(values) == 1 else "; ".join(f"{x or 1:g}" for x in values) or None
