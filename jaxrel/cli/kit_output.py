"""What `jaxrel kit` prints."""

import json

import typer

from jaxrel.cli.printing import print_facts, print_table
from jaxrel.cli.warnings import print_warnings
from jaxrel.report.wording import aligned
from jaxrel.studies.kit import KitStudy
from jaxrel.studies.listing import tidy


def print_json(study: KitStudy) -> None:
    kit = study.kit
    answer = {
        "reliability": kit.reliability,
        "optimal": kit.optimal,
        "spares": dict(zip(study.labels(), kit.spares.tolist(), strict=True)),
        "used": {name: tidy(amount) for name, amount in kit.used.items()},
        "warnings": list(study.warnings),
    }
    if study.has_stock:
        answer["to_buy"] = dict(zip(study.labels(), study.to_buy(), strict=True))
    typer.echo(json.dumps(answer, indent=2))


def print_kit(study: KitStudy) -> None:
    header, rows = study.table()
    *columns, shares = zip(*rows, strict=True)
    cells = zip(*map(aligned, columns), (f"{share:.1%}" for share in shares), strict=True)
    print_table(header, cells, text_columns=header.index("Qty"))
    typer.echo()
    print_facts(study.facts())
    print_warnings(study.warnings)
