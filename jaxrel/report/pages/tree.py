"""The report on a fault tree."""

from typing import TYPE_CHECKING

from jaxrel.lifetimes.base import Lifetime
from jaxrel.report.pages.document import Document, Section
from jaxrel.report.pages.provenance import provenance
from jaxrel.report.trees.drawing import EventNote, TreeDrawing
from jaxrel.report.trees.facts import caveats, chance_text, headlines, tree_facts
from jaxrel.report.trees.tables import cut_sets_table, events_table, spread_table
from jaxrel.report.wording import life_text
from jaxrel.systems.trees.tree import FaultTree

if TYPE_CHECKING:
    from jaxrel.studies.trees.study import TreeStudy

_MOST_EVENTS = 200
_KEY = (
    "Beside an event is its chance, and an orange bar is its Fussell-Vesely importance. A shaded "
    "box feeds several gates. Each gate is drawn once, and a triangle links to it from elsewhere. "
    "Inputs are numbered where their order matters. Point at a box for its whole text."
)
_GROUPED = "CC marks a member of a common-cause group, with its total chance and no bar."
_SHARES = "A share is of the top event's chance. Cut sets overlap, so shares may sum to over 100%."
_IMPORTANCES = (
    "Fussell-Vesely is the share of the top event's chance that would go if the event never "
    "occurred, and Birnbaum is the derivative of that chance in the event's own. The chance is "
    "multiplied by the achievement worth if the event is certain, and divided by the reduction "
    "worth if it is impossible."
)


def tree_document(study: "TreeStudy") -> Document:
    tree, (first, *others) = study.inputs.tree, study.inputs.files
    result = Section("Result", caveats(tree), facts=tree_facts(study))
    sections = [result, *map(Section.of, spread_table(study))]
    for table in cut_sets_table(study):
        remarks = [_SHARES] * ("Share" in table.header) + [*table.remarks]
        sections.append(Section.of(table._replace(remarks=remarks)))
    for table in events_table(study, _MOST_EVENTS):
        sections.append(Section.of(table._replace(remarks=[_IMPORTANCES, *table.remarks])))
    drawing = TreeDrawing(tree.top, tree.gates, _event_notes(study), tree.labels)
    # A small tree is best seen first. A large one would bury the tables.
    sections.insert(1 if len(drawing.sheets) <= 3 else len(sections), _section_of(drawing))
    origin = provenance(first, study.method, "File")
    if others:
        origin["Other files"] = ", ".join(file.name for file in others)
    sections.append(Section("Provenance", facts=origin))
    warnings = [f"Warning: {warning}" for warning in study.warnings]
    return Document("Fault tree report", first.name, headlines(study), warnings, sections)


def _section_of(drawing: TreeDrawing) -> Section:
    remarks = [_KEY + f" {_GROUPED}" * any(x.is_grouped for x in drawing.events.values())]
    if rest := len(drawing.gates) - len(drawing.homes):
        remarks.append(
            f"The {rest:,} gates that are farthest from the top are not drawn. To see what lies "
            "under a gate, give it as --top."
        )
    return Section("The tree", remarks, drawings=[("", drawing.key()), *drawing.titled_sheets()])


def _event_notes(study: "TreeStudy") -> dict[str, EventNote]:
    tree, ranked = study.inputs.tree, {event.name: event for event in study.events}
    groups = {x: name for name, group in tree.common_causes.items() for x in group.members}
    events, notes = tree.events, {}
    totals: dict[str | None, float] = {
        name: float(FaultTree(name, {}, {name: life}).probability(study.inputs.mission))
        for name, group in tree.common_causes.items()
        if isinstance(life := events[group.members[0]], Lifetime)
    }
    for name, event in events.items():
        if isinstance(event, bool):
            notes[name] = EventNote(str(event).lower(), is_house=True)
            continue
        # A member's variable, if it has its name, is only the part in which it fails alone.
        own, group = None if name in groups else ranked.get(name), groups.get(name)
        hints = [f"in the common-cause group {group}"] * (name in groups)
        if isinstance(event, Lifetime):
            hints.insert(0, life_text(event))
            # An event inside a dynamic module has no chance of its own.
            chance = own.probability if own else totals.get(group)
        else:
            chance = float(event)
        value = "" if chance is None else chance_text(chance, 3)
        share = own.fussell_vesely if own else 0.0
        notes[name] = EventNote(value, "; ".join(hints), share, is_grouped=name in groups)
    return notes
