"""`jaxrel replace`: when to replace each asset of a list."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from jaxrel.cli import list_options as shared
from jaxrel.cli.delivery import deliver
from jaxrel.cli.exits import BAD_INPUT, fail
from jaxrel.cli.warnings import announce, solving
from jaxrel.io.errors import printable
from jaxrel.messages import shown

if TYPE_CHECKING:
    from jaxrel.io.parts_list import PartsList

_ROWS_NAMED = 10


def replace(
    assets: Annotated[Path, typer.Argument(metavar="ASSETS", help="A CSV file or a workbook.")],
    years: Annotated[int, Option(metavar="N", min=1, max=100, help="To forecast.")] = 10,
    usage: shared.Usage = None,
    discount: Annotated[str, Option(metavar="RATE", help="For a year, such as 4% or 0.04.")] = "0",
    new: Annotated[bool, Option("--new", help="Assets with no age are new.")] = False,
    in_years: Annotated[bool, Option("--in-years", help="Show ages in years.")] = False,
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
    as_of: shared.AsOf = None,
) -> None:
    """Find when to replace each asset, and forecast the cost."""
    from jaxrel.io.parts_list import ASSETS, RUNNING, YEAR
    from jaxrel.io.sheets import write_table
    from jaxrel.report.pages.writing import write_replacement_report

    setting = shared.setting_of(usage, as_of)
    hours = setting.usage.by_clock.get(RUNNING, YEAR)
    rate = _discount_of(discount)
    shared.check_outputs(assets, out, report, join)
    reading = shared.ListOptions(
        column, ignore, skip_unrated, rate_of, decimal, encoding, sheet, join, allow_zeros
    )
    listed = reading.read(assets, ASSETS, setting=setting)
    _refuse_free_replacements(assets, listed)
    has_usage = RUNNING in setting.usage.by_clock or RUNNING not in listed.clocks
    announced = announce(listed, _assumptions(listed, has_usage, new), strict)

    from jaxrel.cli.replace_output import print_json, print_plan
    from jaxrel.studies.replacement import ReplacementStudy

    with solving(announced, strict) as warnings:
        study = ReplacementStudy.solved(listed, years, hours, rate)
    study = study._replace(in_years=in_years, warnings=warnings)
    deliver(
        partial(print_json if as_json else print_plan, study),
        (out, lambda path: write_table(path, *study.schedule(), study.summary())),
        (report, partial(write_replacement_report, study, assets)),
    )


def _discount_of(text: str) -> float:
    number = text.strip().removesuffix("%")
    rate = shared.amount_of("--discount", number) / (100 if number != text.strip() else 1)
    if rate >= 1:
        fail(f"--discount is {shown(text)}, but must be below 1, as in 0.04 or 4%.")
    return rate


def _refuse_free_replacements(path: Path, listed: "PartsList") -> None:
    free = [row for row in listed.rows if not row.values["planned_cost"]]
    for row in free:
        problem = "the planned cost is 0, so no age is too soon. Give a cost above 0."
        typer.echo(printable(f"{path}, row {row.row} ({shown(row.name)}): {problem}"), err=True)
    if free:
        raise typer.Exit(BAD_INPUT)


def _assumptions(listed: "PartsList", has_usage: bool, new: bool) -> list[str]:
    lines = []
    if not has_usage:
        lines.append("the system is taken to run all year. Give --usage, as in --usage 8760h.")
    if not new and (ageless := [row.row for row in listed.rows if row.age is None]):
        lines.append(
            f"no age was read for {_rows(ageless, listed)}, so those assets are taken to be new. "
            "Give their ages, or --new if that is right."
        )
    unshaped = [x.row for x in listed.rows if x.modes and not any(m.shape for m in x.modes)]
    if len(unshaped) == len(listed.rows):
        lines.append(
            "no Weibull shape was read, so no asset wears out and none is worth replacing early. "
            "Give the shapes: 1 is a constant failure rate."
        )
    return lines


def _rows(numbers: list[int], listed: "PartsList") -> str:
    if len(numbers) == len(listed.rows):
        return "any row"
    more = f" and {len(numbers) - _ROWS_NAMED:,} more" * (len(numbers) > _ROWS_NAMED)
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_ROWS_NAMED]))}{more}"
