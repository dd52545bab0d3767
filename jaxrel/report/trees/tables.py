"""A fault tree's tables: its cut sets, its events' importances, and the spread of its chance."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING

from jaxrel.report.tables import TableColumn, TitledTable, filled
from jaxrel.report.trees.facts import caveats, chance_text, ratio_text, tree_facts
from jaxrel.report.wording import short_share_text

if TYPE_CHECKING:
    from jaxrel.studies.trees.study import TreeStudy
    from jaxrel.systems.trees.uncertainty.spread import SampleSpread

CONFIDENCE = 0.95


def cut_sets_table(study: "TreeStudy", most: int | None = None) -> list[TitledTable]:
    if not (sets := (study.cut_sets or [])[:most]):
        return []
    tree, chances = study.inputs.tree, [float(x.probability) for x in sets]
    label_of = tree.labels
    labels = [
        "; ".join(label_of.get(name, name) for name in x.events)
        * any(name in label_of for name in x.events)
        for x in sets
    ]
    columns = [
        # The name of a common-cause event has commas of its own.
        TableColumn("Events", [" & ".join(x.events) or "(none: it is certain)" for x in sets]),
        *filled([TableColumn("Labels", labels)]),
        TableColumn("Order", [len(x.events) for x in sets]),
        _numbers("Probability", chances, chance_text),
    ]
    if tree.is_coherent and study.probability > 0:
        shares = [min(chance / study.probability, 1.0) for chance in chances]
        columns.append(_numbers("Share", shares, short_share_text))
    rest = (study.cut_set_count or 0) - len(sets)
    remarks = [f"And {rest:,} more. --largest N lists N of them."] * (rest > 0)
    return [TitledTable("Largest minimal cut sets", columns, remarks, is_prose=True)]


def events_table(study: "TreeStudy", most: int | None = None) -> list[TitledTable]:
    if not (events := study.events[:most]):
        return []
    columns = [
        TableColumn("Event", [x.name for x in events]),
        *filled([TableColumn("Label", [x.label for x in events])]),
        _numbers("Probability", [x.probability for x in events], chance_text),
        _numbers("Fussell-Vesely", [x.fussell_vesely for x in events], chance_text),
        _numbers("Birnbaum", [x.birnbaum for x in events], chance_text),
        _numbers("Achievement worth", [x.achievement_worth for x in events], ratio_text),
        _numbers("Reduction worth", [x.reduction_worth for x in events], ratio_text),
    ]
    rest = len(study.events) - len(events)
    remarks = [f"And {rest:,} more. --out and --json give them all."] * (rest > 0)
    return [TitledTable("Most important events", columns, remarks, is_prose=True)]


def spread_table(study: "TreeStudy") -> list[TitledTable]:
    spread, draws = study.spread, study.inputs.draws
    if spread is None or draws is None:
        return []
    low, high = mean_interval(spread)
    columns = [
        TableColumn("Figure", ["Mean", *(f"{level:.0%} quantile" for level in spread.levels)]),
        _numbers("Probability", [float(spread.mean), *spread.quantiles.tolist()], chance_text),
        _numbers("From", [low, *spread.low.tolist()], chance_text),
        _numbers("To", [high, *spread.high.tolist()], chance_text),
    ]
    source = "the file's distributions"
    if draws.error_factor is not None:
        source = f"lognormals with an error factor of {draws.error_factor:g}"
    remark = (
        f"Of {draws.samples:,} samples from {source}, with the seed {draws.seed}. From and To "
        f"give each figure's {CONFIDENCE:.0%} confidence interval."
    )
    return [TitledTable("Uncertainty", columns, [remark])]


def mean_interval(spread: "SampleSpread") -> tuple[float, float]:
    margin = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * float(spread.standard_error)
    return max(float(spread.mean) - margin, 0.0), min(float(spread.mean) + margin, 1.0)


def _numbers(name: str, values: Sequence[float], text: Callable[[float], str]) -> TableColumn:
    return TableColumn(name, values, list(map(text, values)))


def write_tree_table(study: "TreeStudy", path: Path) -> None:
    """A CSV file has every event with its importances. A workbook has the other tables too."""
    from jaxrel.io.sheets import write_table

    (events,) = events_table(study) or [TitledTable("", [TableColumn("Event", [])])]
    summary: list[list] = [[*x] for x in tree_facts(study).items()]
    summary.append(["Probability, in full", study.probability])
    summary += [["Warning", x] for x in study.warnings]
    remarks = [*caveats(study.inputs.tree), *(x for y in spread_table(study) for x in y.remarks)]
    summary += [["Note", x] for x in remarks]
    others = {x.title: (x.header, x.values()) for x in cut_sets_table(study) + spread_table(study)}
    write_table(path, events.header, events.values(), summary, sheets=others)
