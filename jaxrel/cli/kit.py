"""`jaxrel kit`: the spares to buy for a parts list."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli.exits import RUN_FAILED, fail
from jaxrel.cli.options import named_values
from jaxrel.io.errors import SpecError, printable
from jaxrel.messages import shown

_PLAIN_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


def kit(
    parts: Annotated[Path, typer.Argument(metavar="PARTS", help="A CSV file or a workbook.")],
    mission: Annotated[
        str, Option(metavar="TIME", help="How long to last: hours, or such as 2y or 90d.")
    ],
    budget: Annotated[
        list[str] | None,
        Option(metavar="NAME=AMOUNT", help="A limit, in its column's unit. May be repeated."),
    ] = None,
    target: Annotated[
        str | None, Option(metavar="RELIABILITY", help="Reach this, such as 0.99, at least cost.")
    ] = None,
    minimize: Annotated[
        str | None, Option(metavar="NAME", help="What to spend least of for the target.")
    ] = None,
    method: Annotated[str, Option(metavar="auto|exact|gradient", help="How to search.")] = "auto",
    time_limit: Annotated[
        float, Option(metavar="SECONDS", min=0, help="For the proof of optimality.")
    ] = 5.0,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a .csv or .xlsx.", readable=False)
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a page.", readable=False)
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the table.")] = False,
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=HEADER", help="Say which column has a role. May be repeated."),
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The list's decimal mark.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of a workbook.")] = None,
) -> None:
    """Choose spares for a parts list, within budgets or for a target."""
    from jaxrel.io.parts_list import hours, read_parts_list, resource_name
    from jaxrel.io.saving import check_apart
    from jaxrel.io.sheets import check_writable, write_table
    from jaxrel.report.pages.writing import check_report_path, write_kit_report

    try:
        mission_time = hours(mission)
    except SpecError as error:
        fail(f"--mission: {error}")
    amounts = named_values("--budget", budget, "cost=50000", resource_name)
    budgets = {name: _amount(f"--budget {name}", text) for name, text in amounts.items()}
    if not budgets and target is None:
        fail("Give a budget, as in --budget cost=50000, or a target, as in --target 0.99.")
    if target is None and minimize is not None:
        fail("--minimize goes with --target. With budgets alone, the reliability is maximised.")
    least_of = None if target is None else resource_name(minimize or "cost")
    reliability = None if target is None else _reliability(target)
    roles = named_values("--column", column, '"cost=Unit price"', str.strip)
    try:
        if out is not None:
            check_writable(out)
            check_apart("--out", out, parts, "parts list")
        if report is not None:
            check_report_path(report)
            check_apart("--report", report, parts, "parts list")
        needed = list(dict.fromkeys([*budgets, *filter(None, [least_of])]))
        listed = read_parts_list(
            parts, needed, roles, decimal=decimal, encoding=encoding, sheet=sheet
        )
    except SpecError as error:
        fail(str(error))
    for note in listed.notes:
        typer.echo(printable(note), err=True)

    from jaxrel.cli.kit_output import print_json, print_kit
    from jaxrel.kits.study import KitStudy

    try:
        with _chatter_to_stderr():
            study = KitStudy.solved(
                listed, mission_time, budgets, reliability, least_of, method, time_limit
            )
    except ValueError as error:
        fail(str(error))
    (print_json if as_json else print_kit)(study)
    try:
        if out is not None:
            write_table(out, *study.table())
        if report is not None:
            with _chatter_to_stderr():  # The frontier is solved now.
                write_kit_report(study, parts, report)
    except SpecError as error:
        fail(str(error), RUN_FAILED)


def _amount(option: str, text: str) -> float:
    digits = text.strip().replace("_", "")
    if not _PLAIN_NUMBER.fullmatch(digits):
        form = "a number such as 50000 or 2.5, with no unit and no thousands marks"
        fail(f"{option} is {shown(text)}, but must be {form}.")
    return float(digits)


def _reliability(text: str) -> float:
    number = text.strip().removesuffix("%")
    value = _amount("--target", number) / (100 if number != text.strip() else 1)
    if not 0 < value < 1:
        fail(f"--target is {shown(text)}, but must be above 0 and below 1, as in 0.99 or 99%.")
    return value


@contextmanager
def _chatter_to_stderr() -> Iterator[None]:
    """HiGHS sometimes prints from C, which would spoil the JSON. Warnings get one plain line."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
    for warning in caught:
        typer.echo(f"Warning: {printable(str(warning.message))}", err=True)
