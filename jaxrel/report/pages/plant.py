"""The report on a plant."""

from pathlib import Path

from jaxrel.report.figures.plant import MOST_CAUSES, draw_causes
from jaxrel.report.figures.style import new_figure, rendered
from jaxrel.report.pages.document import Document, Picture, Section
from jaxrel.report.pages.provenance import provenance
from jaxrel.report.plants.diagram import block_diagram
from jaxrel.report.plants.facts import figures, plan_facts, plant_facts
from jaxrel.report.plants.tables import causes_table, input_tables, plan_tables
from jaxrel.studies.plants.study import PlantStudy

_KEY = (
    'The plant needs every block in the line, and a block marked "2 of 3" needs two of its three '
    "branches. A dashed wire leads to a branch on standby. Under a unit's name is its crew, and an "
    "orange bar is its share of the downtime."
)
_BLAME = (
    "A failed unit is blamed for the time in which its return alone would restore the plant, and "
    "the shares are scaled to add up to 100%."
)


def plant_document(study: PlantStudy, source: Path) -> Document:
    inputs, outcome = study.inputs, study.outcome
    headlines = {
        name: text.partition(" (")[0]
        for name, text in figures(study, outcome).items()
        if name != "Unavailability"
    }
    drawings = block_diagram(inputs.plant, outcome.shares.value.sum(axis=0))
    sections = [
        Section("Result", facts=plant_facts(study)),
        Section("Block diagram", [_KEY], drawings=drawings),
    ]
    for table in causes_table(study):
        with new_figure(1.9 + 0.3 * min(len(table.values()), MOST_CAUSES)) as figure:
            draw_causes(figure, study)
            picture = Picture("The largest shares of the downtime", rendered(figure, ".svg"))
        causes = Section.of(table)
        sections.append(causes._replace(remarks=[_BLAME, *table.remarks], pictures=[picture]))
    if study.bought:
        sections.append(Section("What to buy", facts=plan_facts(study)))
    sections += map(Section.of, [*plan_tables(study), *input_tables(study)])
    if inputs.listed:
        sections.append(Section("How the list was read", inputs.listed.notes))
    origin = provenance(source, outcome.method, "Equipment list" if inputs.listed else "Spec")
    sections.append(Section("Provenance", facts=origin, listing=inputs.text))
    warnings = [f"Warning: {warning}" for warning in study.warnings]
    return Document("Plant report", source.name, headlines, warnings, sections)
