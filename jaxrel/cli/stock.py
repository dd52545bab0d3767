"""`jaxrel stock`: the spares for a fleet whose failed parts are repaired or bought again."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli import list_options as shared
from jaxrel.cli.exits import BAD_INPUT, RUN_FAILED, fail
from jaxrel.cli.site_options import SiteColumn, SiteIgnore, read_sites
from jaxrel.cli.warnings import announce, solving
from jaxrel.io.errors import SpecError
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
) -> None:
    """Choose the stock for a fleet with repair and resupply."""
    from jaxrel.io.parts_list import STOCK, resource_name
    from jaxrel.io.saving import check_apart
    from jaxrel.io.sheets import write_table

    budgets, doubts = shared.budgets_of(budget)
    objective = objective.replace("-", "_")
    if objective not in _OBJECTIVES:
        fail(f"--objective is {shown(objective)}, but must be {' or '.join(_OBJECTIVES)}.")
    if fleet is None and sites is None:
        fail("Give the number of systems, as in --fleet 20, or a list of bases with --sites.")
    if not budgets and target is None:
        fail("Give a budget, as in --budget cost=250000, or a target, as in --target 0.95.")
    if target is None and minimize is not None:
        fail("--minimize goes with --target. With budgets alone, the objective is made best.")
    goal = None if target is None else _target_of(target, objective)
    repair_time = None if turnaround is None else shared.time_of("--turnaround", turnaround)
    setting = shared.setting_of(usage)._replace(fleet=fleet or 1)
    shared.check_outputs(parts, out, report, join)
    with _refusing():
        for option, path in (("--out", out), ("--report", report)):
            if path is not None and sites is not None:
                check_apart(option, path, shared.source_of(str(sites), parts)[0], "list of sites")
    bases = None
    if sites is not None:
        reading = shared.ListOptions(site_column, site_ignore, decimal=decimal, encoding=encoding)
        bases, setting, of_sites = read_sites(sites, parts, fleet, reading, setting)
        doubts += of_sites
    listed = shared.ListOptions(
        column, ignore, skip_unrated, rate_of, decimal, encoding, sheet, join, allow_zeros
    ).read(
        parts,
        STOCK._replace(supplied=("turnaround",) * (turnaround is not None)),
        needed=[*budgets, *([resource_name(minimize)] if minimize else [])],
        if_listed=["cost"] if target and not minimize else [],
        setting=setting,
    )
    least_of, assumed = (None, []) if target is None else shared.least_of(minimize, listed)

    from jaxrel.cli.stock_output import print_json, print_stock
    from jaxrel.studies.stock import StockStudy
    from jaxrel.studies.stock_inputs import StockInputs

    with _refusing():
        inputs = StockInputs(
            listed,
            str(parts),
            {*budgets, least_of},
            bases,
            repair_time,
            setting.usage,
            error_factor,
        )
    warnings = announce(listed, [*doubts, *assumed, *inputs.warnings], strict)
    with solving(strict) as misses:
        study = StockStudy.solved(
            inputs,
            setting.fleet,
            budgets,
            goal,
            objective=objective,
            minimize=least_of,
            method=method,
            time_limit=time_limit,
        )
    study = study._replace(warnings=[*warnings, *misses])
    (print_json if as_json else print_stock)(study)
    try:
        if out is not None:
            write_table(out, *study.order(), study.summary())
        if report is not None:
            from jaxrel.report.pages.stock import write_stock_report

            with solving():  # The frontier is solved now.
                write_stock_report(study, parts, report)
    except SpecError as error:
        fail(str(error), RUN_FAILED)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        # Its lines are printable already, and there may be many.
        typer.echo(str(error), err=True)
        raise typer.Exit(BAD_INPUT) from None


def _target_of(text: str, objective: str) -> float:
    if objective != "backorders":
        return shared.chance_of("--target", text)
    if not (ceiling := shared.amount_of("--target", text)):
        fail("--target is 0, but some backorders always remain. Give a number above 0.")
    return ceiling
