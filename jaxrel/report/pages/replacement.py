"""The report on when to replace a list of assets."""

from pathlib import Path

from jaxrel.report.figures.replacement import draw_forecast
from jaxrel.report.figures.style import new_figure, rendered
from jaxrel.report.list_tables import forecast_table, replacement_table
from jaxrel.report.pages.document import Document, Picture, Section
from jaxrel.report.pages.kit import life_columns
from jaxrel.report.pages.provenance import provenance
from jaxrel.report.tables import TableColumn, TitledTable, filled, naming_columns
from jaxrel.studies.replacement import ReplacementStudy, costs_of


def replacement_document(study: ReplacementStudy, source: Path) -> Document:
    facts = study.facts()
    headlines = {
        **{
            x: facts[x].split()[0].rstrip(",")
            for x in map(study.money, ("Cost a year", "Saving a year"))
        },
        "Overdue": facts["Overdue"].partition(", which")[0],
    }
    with new_figure(4.2) as figure:
        draw_forecast(figure, study)
        picture = Picture("The mean cost of replacements in each year", rendered(figure, ".svg"))
    return Document(
        "Replacement report",
        source.name,
        headlines,
        [f"Warning: {warning}" for warning in study.warnings],
        [
            Section("Result", facts=facts),
            Section.of(forecast_table(study))._replace(pictures=[picture]),
            Section.of(replacement_table(study)),
            Section.of(_assets_table(study)),
            Section("Provenance", facts=provenance(source, "age replacement")),
        ],
    )


def _assets_table(study: ReplacementStudy) -> TitledTable:
    """The list as it was understood."""
    rows = study.listed.rows
    planned, failure = zip(*map(costs_of, rows), strict=True)
    columns = {
        **life_columns(rows),
        study.money("Planned cost"): planned,
        study.money("Failure cost"): failure,
    }
    others = filled(TableColumn(*x) for x in columns.items())
    return TitledTable("Inputs", [*naming_columns(rows, "Asset"), *others], study.listed.notes)
