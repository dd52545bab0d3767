"""What `jaxrel tree` prints."""

from typing import TYPE_CHECKING, Any

from jaxrel.cli.delivery import print_as_json
from jaxrel.cli.warnings import print_warnings
from jaxrel.report.trees.facts import caveats, tree_facts
from jaxrel.report.trees.tables import (
    CONFIDENCE,
    cut_sets_table,
    events_table,
    mean_interval,
    spread_table,
)

if TYPE_CHECKING:
    from jaxrel.studies.trees.study import TreeStudy

_MOST_EVENTS = 10


def print_tree(study: "TreeStudy", cut_sets: int) -> None:
    from jaxrel.cli.printing import print_facts, print_prose, print_titled

    print_facts(tree_facts(study))
    print_prose("")
    tables = cut_sets_table(study, cut_sets) + events_table(study, _MOST_EVENTS)
    for table in spread_table(study) + tables:
        print_titled(table)
    for caveat in caveats(study.inputs.tree):
        print_prose(caveat)
    print_warnings(study.warnings)


def print_json(study: "TreeStudy") -> None:
    inputs, tree = study.inputs, study.inputs.tree
    cut_sets = [
        {"events": list(x.events), "probability": float(x.probability)}
        for x in study.cut_sets or ()
    ]
    answer = {
        "top": tree.top,
        "probability": study.probability,
        "mission_time": inputs.mission,
        "time_unit": inputs.time_unit,
        "method": study.method,
        "cut_set_count": study.cut_set_count,
        "coherent": tree.is_coherent,
        "dynamic_modules": list(tree._dynamic_modules()),
        "common_cause_groups": list(tree.common_causes),
        **_uncertainty(study),
        "cut_sets": None if study.cut_sets is None else cut_sets,
        "events": [event._asdict() for event in study.events],
        "notes": caveats(tree),
        "warnings": list(study.warnings),
    }
    print_as_json(answer)


def _uncertainty(study: "TreeStudy") -> dict[str, Any]:
    spread, draws = study.spread, study.inputs.draws
    if spread is None or draws is None:
        return {}
    columns = (x.tolist() for x in (spread.levels, spread.quantiles, spread.low, spread.high))
    found = {
        "samples": draws.samples,
        "seed": draws.seed,
        "error_factor": draws.error_factor,
        "confidence": CONFIDENCE,
        "mean": float(spread.mean),
        "mean_interval": list(mean_interval(spread)),
        "quantiles": [
            {"level": level, "probability": value, "interval": ends}
            for level, value, *ends in zip(*columns, strict=True)
        ],
    }
    return {"uncertainty": found}
