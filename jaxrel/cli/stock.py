"""`jaxrel stock`: the spares for a fleet whose failed parts are repaired or bought again."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli import list_options as shared
from jaxrel.cli.delivery import deliver
from jaxrel.cli.exits import fail, refusing
from jaxrel.cli.site_options import SiteColumn, SiteIgnore, read_sites
from jaxrel.cli.warnings import announce, solving
from jaxrel.cli.what_if import factors_of
from jaxrel.messages import shown

_OBJECTIVES = ("availability", "backorders", "fill_rate")


def stock(
    parts: Annotated[Path, typer.Argument(metavar="PARTS", help="A CSV file or a workbook.")],
    fleet: Annotated[
        int | None, Option(metavar="N", min=1, max=10**6, help="The number of systems.")
    ] = None,
    sites: Annotated[
        Path | None,
        Option(metavar="FILE", help="A depot's bases: their fleets and shipping times."),
    ] = None,
    budget: shared.Budget = None,
    target: Annotated[
        str | None, Option(metavar="VALUE", help="Reach this, such as 0.95, at least cost.")
    ] = None,
    objective: Annotated[
        str, Option(metavar="|".join(_OBJECTIVES), help="A target for backorders is a ceiling.")
    ] = "availability",
    turnaround: Annotated[
        str | None, Option(metavar="TIME", help="Of a repair, such as 30d, for rows with none.")
    ] = None,
    usage: shared.Usage = None,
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
    error_factor: Annotated[
        float, Option(metavar="FACTOR", min=1, help="The doubt in each rate, for rows with none.")
    ] = 1.0,
    site_column: SiteColumn = None,
    site_ignore: SiteIgnore = None,
    evaluate: Annotated[
        bool, Option("--evaluate", help="Only say what today's stock achieves.")
    ] = False,
    what_if: Annotated[
        list[str] | None,
        Option(
            metavar="CHANGES",
            help="Such as fleet=+20% or rates=1.5,turnarounds=0.8. May be repeated.",
        ),
    ] = None,
) -> None:
    """Choose the stock for a fleet with repair and resupply."""
    from jaxrel.io.parts_list import STOCK, resource_name
    from jaxrel.io.saving import check_apart

    budgets, doubts = shared.budgets_of(budget)
    objective = objective.replace("-", "_")
    if objective not in _OBJECTIVES:
        fail(f"--objective is {shown(objective)}, but must be {' or '.join(_OBJECTIVES)}.")
    if fleet is None and sites is None:
        fail("Give the number of systems, as in --fleet 20, or a list of bases with --sites.")
    wanted = None if target is None else _target_of(target, objective)
    changes = {text: factors_of(text) for text in what_if or ()}
    repair_time = None if turnaround is None else shared.time_of("--turnaround", turnaround)
    setting = shared.setting_of(usage)._replace(fleet=fleet or 1)
    shared.check_outputs(parts, out, report, join)
    with refusing():
        for option, path in (("--out", out), ("--report", report)):
            if path is not None and sites is not None:
                check_apart(option, path, shared.source_of(str(sites), parts)[0], "list of sites")
    bases = None
    if sites is not None:
        reading = shared.ListOptions(site_column, site_ignore, decimal=decimal, encoding=encoding)
        bases, setting, of_sites = read_sites(sites, parts, fleet, reading, setting)
        doubts += of_sites
    for_targets = target is not None or bool(bases and bases.targets and (minimize or not budgets))
    if not (budgets or for_targets or evaluate):
        fail(
            "Give a budget, as in --budget cost=250000, or a target, as in --target 0.95. For what "
            "today's stock achieves, give --evaluate."
        )
    if minimize is not None and not for_targets:
        fail("--minimize goes with --target. With budgets alone, the objective is made best.")
    listed = shared.ListOptions(
        column, ignore, skip_unrated, rate_of, decimal, encoding, sheet, join, allow_zeros
    ).read(
        parts,
        STOCK._replace(supplied=("turnaround",) * (turnaround is not None)),
        needed=[*budgets, *([resource_name(minimize)] if minimize else [])],
        if_listed=["cost"] if evaluate or (for_targets and not minimize) else [],
        setting=setting,
    )
    least_of, assumed = (
        shared.least_of(minimize, listed) if for_targets and not evaluate else (None, [])
    )

    from jaxrel.cli.stock_output import print_json, print_stock
    from jaxrel.report.pages.writing import write_stock_report
    from jaxrel.report.stock.workbook import write_stock_table
    from jaxrel.studies.stock import StockStudy
    from jaxrel.studies.stock_inputs import StockInputs
    from jaxrel.studies.stocking.question import StockGoal, StockQuestion
    from jaxrel.studies.stocking.what_if import WhatIf

    with refusing():
        inputs = StockInputs(
            listed,
            str(parts),
            {*budgets, least_of},
            bases,
            repair_time,
            setting.usage,
            error_factor,
        )
    if evaluate and inputs.holdings is None:
        fail(
            f"--evaluate needs today's stock, and none was read from {parts}. Add a column "
            '"On hand", name one with --column "on_hand=HEADER", or --join a file that has one.'
        )
    announced = announce(listed, [*doubts, *assumed, *inputs.warnings], strict)
    with solving(announced, strict) as warnings:
        goal = StockGoal(budgets, wanted, objective, least_of, method)
        question = StockQuestion.of(inputs, setting.fleet, goal)
        cases = [WhatIf(name, **factors) for name, factors in changes.items()]
        study = StockStudy.solved(inputs, question, cases, time_limit, evaluate)
    study = study._replace(warnings=warnings)
    deliver(
        partial(print_json if as_json else print_stock, study),
        (out, partial(write_stock_table, study)),
        (report, partial(write_stock_report, study, parts)),
    )


def _target_of(text: str, objective: str) -> float:
    if objective != "backorders":
        return shared.chance_of("--target", text)
    if not (ceiling := shared.amount_of("--target", text)):
        fail("--target is 0, but some backorders always remain. Give a number above 0.")
    return ceiling
