"""What `jaxrel kit` prints."""

import json

import typer

from jaxrel.cli.printing import print_facts, print_table
from jaxrel.kits.study import KitStudy, tidy


def print_json(study: KitStudy) -> None:
    kit = study.kit
    answer = {
        "reliability": kit.reliability,
        "optimal": kit.optimal,
        "spares": dict(zip(study.labels(), kit.spares.tolist(), strict=True)),
        "used": {name: tidy(amount) for name, amount in kit.used.items()},
    }
    typer.echo(json.dumps(answer, indent=2))


def print_kit(study: KitStudy) -> None:
    header, rows = study.table()
    cells = [
        [*(x if isinstance(x, str) else f"{x:,.10g}" for x in row[:-1]), f"{row[-1]:.1%}"]
        for row in rows
    ]
    print_table(header, cells, text_columns=header.index("Qty"))
    typer.echo()
    print_facts(study.facts())
