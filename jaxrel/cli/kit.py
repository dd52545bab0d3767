"""`jaxrel kit`: the spares to buy for a parts list."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli import list_options as shared
from jaxrel.cli.delivery import deliver
from jaxrel.cli.exits import fail
from jaxrel.cli.warnings import announce, solving


def kit(
    parts: Annotated[Path, typer.Argument(metavar="PARTS", help="A CSV file or a workbook.")],
    mission: Annotated[
        str, Option(metavar="TIME", help="How long to last: hours, or such as 2y or 90d.")
    ],
    budget: shared.Budget = None,
    target: Annotated[
        str | None, Option(metavar="RELIABILITY", help="Reach this, such as 0.99, at least cost.")
    ] = None,
    minimize: shared.Minimize = None,
    method: shared.Method = "auto",
    time_limit: shared.TimeLimit = 5.0,
    out: shared.Out = None,
    report: shared.Report = None,
    as_json: shared.AsJson = False,
    column: shared.Column = None,
    ignore: shared.Ignore = None,
    skip_unrated: shared.SkipUnrated = False,
    rate_of: shared.RateOf = None,
    strict: shared.Strict = False,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    join: shared.Join = None,
    allow_zeros: shared.AllowZeros = False,
    usage: shared.Usage = None,
    as_of: shared.AsOf = None,
) -> None:
    """Choose spares for a parts list, within budgets or for a target."""
    from jaxrel.io.parts_list import KIT, resource_name
    from jaxrel.io.sheets import write_table
    from jaxrel.report.pages.writing import write_kit_report

    setting = shared.setting_of(usage, as_of)
    mission_time = shared.time_of("--mission", mission, setting.usage)
    budgets, doubts = shared.budgets_of(budget)
    if not budgets and target is None:
        fail("Give a budget, as in --budget cost=50000, or a target, as in --target 0.99.")
    if target is None and minimize is not None:
        fail("--minimize goes with --target. With budgets alone, the reliability is maximised.")
    reliability = None if target is None else shared.chance_of("--target", target)
    shared.check_outputs(parts, out, report, join)
    listed = shared.ListOptions(
        column, ignore, skip_unrated, rate_of, decimal, encoding, sheet, join, allow_zeros
    ).read(
        parts,
        KIT,
        needed=[*budgets, *([resource_name(minimize)] if minimize else [])],
        if_listed=["cost"] if target and not minimize else [],
        setting=setting,
    )
    least_of, assumed = (None, []) if target is None else shared.least_of(minimize, listed)
    announced = announce(listed, [*doubts, *assumed], strict)

    from jaxrel.cli.kit_output import print_json, print_kit
    from jaxrel.studies.kit import KitStudy

    with solving(announced, strict) as warnings:
        study = KitStudy.solved(
            listed, mission_time, budgets, reliability, least_of, method, time_limit
        )
    study = study._replace(warnings=warnings)
    deliver(
        partial(print_json if as_json else print_kit, study),
        (out, lambda path: write_table(path, *study.order(), study.summary())),
        (report, partial(write_kit_report, study, parts)),
    )
