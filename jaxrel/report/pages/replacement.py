"""The report on when to replace a list of assets."""

from pathlib import Path

from jaxrel.report.figures.replacement import draw_forecast
from jaxrel.report.figures.style import new_figure, rendered
from jaxrel.report.pages.document import Document, PageTable, Picture, Section
from jaxrel.report.pages.kit import life_columns, provenance
from jaxrel.report.wording import aligned, rows_in_figures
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
    (header, rows), (year_header, years) = study.table(), study.forecast()
    plan = PageTable(header, rows_in_figures(rows, last_is_share=True), range(header.index("Qty")))
    forecast = PageTable(year_header, rows_in_figures(years), ())
    return Document(
        "Replacement report",
        source.name,
        headlines,
        [f"Warning: {warning}" for warning in study.warnings],
        [
            Section("Result", facts=facts),
            Section("When to replace", table=plan),
            Section("Yearly forecast", pictures=[picture], table=forecast),
            Section("Inputs", study.listed.notes, table=_assets_table(study)),
            Section("Provenance", facts=provenance(source, "age replacement")),
        ],
    )


def _assets_table(study: ReplacementStudy) -> PageTable:
    """The list as it was understood."""
    rows = study.listed.rows
    planned, failure = zip(*map(costs_of, rows), strict=True)
    columns = {
        "Asset": study.labels(),
        **life_columns(rows),
        study.money("Planned cost"): planned,
        study.money("Failure cost"): failure,
    }
    return PageTable(list(columns), list(zip(*map(aligned, columns.values()), strict=True)))
