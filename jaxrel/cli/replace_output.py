"""What `jaxrel replace` prints."""

import json
import math

import typer

from jaxrel.cli.printing import print_facts, print_titled
from jaxrel.cli.warnings import print_warnings
from jaxrel.report.list_tables import forecast_table, replacement_table
from jaxrel.studies.replacement import ReplacementStudy


def print_json(study: ReplacementStudy) -> None:
    assets = {
        label: {
            "replace_at": None if math.isinf(plan.replace_at) else plan.replace_at,
            "overdue": overdue,
            "saving": plan.saving,
            "yearly_cost": plan.yearly_cost,
            "yearly_saving": plan.yearly_saving,
            "present_value": plan.present_value if study.discount else None,
            "failures": plan.failures.tolist(),
            "planned": plan.planned.tolist(),
            "ok": plan.ok,
        }
        for label, plan, overdue in zip(study.labels(), study.plans, study.overdue(), strict=True)
    }
    answer = {
        "assets": assets,
        "yearly_cost": study.total("yearly_cost"),
        "yearly_saving": study.total("yearly_saving"),
        "present_value": study.total("present_value") if study.discount else None,
        "forecast": [
            {"year": x.year, "failures": x.failures, "planned": x.planned, "cost": x.cost}
            for x in study.years()
        ],
        "warnings": list(study.warnings),
    }
    typer.echo(json.dumps(answer, indent=2))


def print_plan(study: ReplacementStudy) -> None:
    for table in (replacement_table(study), forecast_table(study)):
        print_titled(table, with_title=False)
    print_facts(study.facts())
    print_warnings(study.warnings)
