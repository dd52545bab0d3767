"""What `jaxrel plant` prints."""

from typing import Any

import typer

from jaxrel.cli.delivery import print_as_json
from jaxrel.cli.printing import print_facts, print_titled
from jaxrel.cli.warnings import print_warnings
from jaxrel.report.plants.facts import plan_facts, plant_facts
from jaxrel.report.plants.tables import causes_table, plan_tables
from jaxrel.studies.plants.outcome import CONFIDENCE, Measured, PlantOutcome
from jaxrel.studies.plants.study import PlantStudy

_MOST_CAUSES = 10
_PIECES = ("repair", "waiting_for_crew", "waiting_for_spare")


def print_plant(study: PlantStudy) -> None:
    print_facts(plant_facts(study))
    typer.echo()
    for table in (*causes_table(study, _MOST_CAUSES), *plan_tables(study)):
        print_titled(table)
    print_facts(plan_facts(study))
    if study.inputs.costs and not study.bought:
        typer.echo("To see what one more spare or repairer would buy, give --budget or --target.")
    print_warnings(study.warnings)


def print_json(study: PlantStudy) -> None:
    plant, is_exact = study.inputs.plant, study.outcome.shares.is_exact
    answer: dict[str, Any] = _figures(study, study.outcome) | {
        "time_unit": study.inputs.time_unit,
        "stop_when_down": plant.stop_when_down,
        "crews": {name: int(size) for name, size in plant.crews.items()},
        "spares": {name: int(store.spares) for name, store in plant.stores.items()},
        "causes": [
            {"name": x.equipment.label, "units": len(x.equipment.units)}
            | _entry("share", x.share, is_exact)
            | dict(zip(_PIECES, x.pieces, strict=True))
            for x in study.largest_causes()
        ],
    }
    if study.bought:
        plan, outcome, buys = study.bought
        answer["plan"] = _figures(study, outcome) | {
            name: getattr(plan, name)
            for name in ("crews", "spares", "cost", "optimal", "gap", "statement")
        }
        answer["plan"]["choice_confidence"] = plan.confidence
        answer["one_more"] = [
            {"kind": x.kind, "name": x.name, "cost": x.cost}
            | _entry("gain", Measured(x.gain, x.low, x.high), x.low == x.high)
            for x in buys
        ]
    print_as_json(answer | {"warnings": list(study.warnings)})


def _figures(study: PlantStudy, outcome: PlantOutcome) -> dict[str, Any]:
    def entry(name: str, found: Measured, metric: str) -> dict[str, Any]:
        return _entry(name, found, metric not in outcome.runs)

    down, year = outcome.unavailability, study.inputs.year
    answer = {
        "availability": 1 - down.value,
        **entry("unavailability", down, "steady_unavailability"),
        **entry("failure_frequency", outcome.frequency, "failure_frequency"),
        **entry("mean_down_time", outcome.mean_stop, "mean_down_time"),
        "hours_down_a_year": year and 8760 * down.value,
        "stops_a_year": year and year * outcome.frequency.value,
    }
    if (risk := outcome.mission_risk) is not None:
        answer |= {"mission_time": study.mission, "reliability": 1 - risk.value}
        answer |= entry("unreliability", risk, "unreliability")
    answer |= {"method": outcome.method, "methods": outcome.methods}
    if outcome.runs:
        answer |= {"confidence": CONFIDENCE, "runs": outcome.runs, "seed": study.sampling.seed}
    return answer


def _entry(name: str, found: Measured, is_exact: bool) -> dict[str, Any]:
    return {name: found.value} | ({} if is_exact else {f"{name}_interval": [found.low, found.high]})
