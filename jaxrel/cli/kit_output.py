"""What `jaxrel kit` prints."""

import json

import typer

from jaxrel.cli.printing import print_facts, print_titled
from jaxrel.cli.warnings import print_warnings
from jaxrel.report.list_tables import kit_table
from jaxrel.studies.kit import KitStudy
from jaxrel.studies.listing import by_part, by_row, tidy


def print_json(study: KitStudy) -> None:
    kit, listed = study.kit, study.listed
    answer = {
        "reliability": kit.reliability,
        "optimal": kit.optimal,
        "spares": by_row(listed, kit.spares.tolist()),
        "used": {name: tidy(amount) for name, amount in kit.used.items()},
        "warnings": list(study.warnings),
    }
    if study.has_stock:
        answer["to_buy"] = by_row(listed, study.to_buy())
    if any(row.number for row in listed.rows):
        answer["totals"] = by_part(listed, kit.spares.tolist())
    typer.echo(json.dumps(answer, indent=2))


def print_kit(study: KitStudy) -> None:
    print_titled(kit_table(study), with_title=False)
    print_facts(study.facts())
    print_warnings(study.warnings)
