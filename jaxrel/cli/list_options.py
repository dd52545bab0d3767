"""What the commands that read a parts list share: their options and checks."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer
from typer import Option

from jaxrel.cli.exits import BAD_INPUT, fail
from jaxrel.cli.options import named_values
from jaxrel.io.errors import SpecError
from jaxrel.messages import shown

if TYPE_CHECKING:
    from jaxrel.io.parts_list import ListSetting, PartsList, Purpose
    from jaxrel.io.parts_list import Usage as Clocks

Budget = Annotated[
    list[str] | None,
    Option(metavar="NAME=AMOUNT", help="A limit, in its column's unit. May be repeated."),
]
Minimize = Annotated[
    str | None, Option(metavar="NAME", help="What to spend least of for the target.")
]
Method = Annotated[str, Option(metavar="auto|exact|gradient", help="How to search.")]
TimeLimit = Annotated[
    float,
    Option(
        metavar="SECONDS",
        min=0,
        help="For the whole search. It then gives the best found, and its gap.",
    ),
]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Also write a .csv or .xlsx.", readable=False)
]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Also write a page.", readable=False)
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]
Column = Annotated[
    list[str] | None,
    Option(metavar="ROLE=HEADER", help="Say which column has a role. May be repeated."),
]
Ignore = Annotated[
    list[str] | None, Option(metavar="HEADER", help="Read nothing from it. May be repeated.")
]
SkipUnrated = Annotated[bool, Option("--skip-unrated", help="Leave out rows with no rate.")]
RateOf = Annotated[
    str | None, Option(metavar="mode|part", help="Whose rate a row of a FMECA gives.")
]
Join = Annotated[
    list[str] | None,
    Option(metavar="FILE[#SHEET]", help="Add its columns, by part number. May be repeated."),
]
AllowZeros = Annotated[bool, Option("--allow-zeros", help="Rates and prices of 0 are meant.")]
Usage = Annotated[
    str | None,
    Option(metavar="AMOUNTS", help="Of a system in a year: 5000h, 200000km or 5000h,200000km."),
]
AsOf = Annotated[
    datetime | None,
    Option(metavar="DATE", formats=["%Y-%m-%d"], help="For ages from dates, such as 2026-01-31."),
]
Strict = Annotated[bool, Option("--strict", help="Take warnings and assumptions as errors.")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The list's decimal mark.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Of a workbook.")]

_MOST_ROW_NOTES = 30
# A comma between digits is a decimal or a thousands mark, unless four more follow it.
_BETWEEN_AMOUNTS = re.compile(r"(?<!\d),|,(?=\s|\d{4})")
_PLAIN_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


class ListOptions(NamedTuple):
    """The options that say how to read a list."""

    column: list[str] | None = None
    ignore: list[str] | None = None
    skip_unrated: bool = False
    rate_of: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    join: list[str] | None = None
    allow_zeros: bool = False

    def read(
        self,
        path: Path,
        purpose: "Purpose",
        needed: Collection[str] = (),
        if_listed: Collection[str] = (),
        setting: "ListSetting | None" = None,
    ) -> "PartsList":
        """Print the notes on how it was read, or all that is wrong and exit."""
        try:
            listed = self.parsed(path, purpose, needed, if_listed, setting)
        except SpecError as error:
            # Its lines are printable already, and there may be many.
            typer.echo(str(error), err=True)
            raise typer.Exit(BAD_INPUT) from None
        print_notes(listed.notes)
        return listed

    def parsed(
        self,
        path: Path,
        purpose: "Purpose",
        needed: Collection[str] = (),
        if_listed: Collection[str] = (),
        setting: "ListSetting | None" = None,
    ) -> "PartsList":
        from jaxrel.io.parts_list import read_parts_list

        options = self._asdict()
        columns = named_values("--column", options.pop("column"), '"cost=Unit price"', str.strip)
        options |= {"ignored": options.pop("ignore") or (), "if_listed": if_listed}
        options["joins"] = [source_of(text, path) for text in options.pop("join") or ()]
        return read_parts_list(path, needed, columns, purpose=purpose, setting=setting, **options)


def print_notes(notes: Sequence[str]) -> None:
    """Those on rows are cut short, since a long list may have thousands. A workbook has all."""
    on_rows = [note for note in notes if note.startswith("Row")]
    left_out = set(on_rows[_MOST_ROW_NOTES:])
    lines = [note for note in notes if note not in left_out]
    lines += [f"And {len(left_out):,} more notes on rows."] * bool(left_out)
    typer.echo("\n".join(lines), err=True)


def source_of(text: str, beside: Path) -> tuple[Path, str | None]:
    """The file and the sheet in "book.xlsx#Prices". "#Prices" is a sheet of the list's own book."""
    file, mark, sheet = text.rpartition("#")
    if not mark or Path(text).exists():
        return Path(text), None
    return Path(file) if file else beside, sheet


def setting_of(usage: str | None, as_of: datetime | None = None) -> "ListSetting":
    from jaxrel.io.parts_list import RUNNING, YEAR, ListSetting, Usage
    from jaxrel.io.parts_list.clocks import LEAP_YEAR

    try:
        found = Usage.of(() if usage is None else _BETWEEN_AMOUNTS.split(usage))
    except SpecError as error:
        fail(f"--usage: {error}")
    if not 1 < (hours := found.by_clock.get(RUNNING, YEAR)) <= LEAP_YEAR:
        fail(f"--usage is {hours:g} h, but must be hours a year: above 1, and a year at most.")
    return ListSetting(found, as_of and as_of.date())


def check_outputs(
    source: Path,
    out: Path | None,
    report: Path | None,
    join: list[str] | None = None,
    noun: str = "parts list",
) -> None:
    if out is None and report is None:
        return
    from jaxrel.io.saving import check_apart
    from jaxrel.io.sheets import check_writable
    from jaxrel.report.pages.writing import check_report_path

    try:
        for option, path, check in (
            ("--out", out, check_writable),
            ("--report", report, check_report_path),
        ):
            if path is not None:
                check(path)
                check_apart(option, path, source, noun)
                for text in join or ():
                    check_apart(option, path, source_of(text, source)[0], "file to be joined")
    except SpecError as error:
        fail(str(error))


def time_of(option: str, text: str, usage: "Clocks | None" = None) -> float:
    """The time in hours: with `usage`, in running hours."""
    from jaxrel.io.parts_list import hours

    try:
        return hours(text) if usage is None else usage.running_hours(text)
    except SpecError as error:
        fail(f"{option}: {error}")


def amount_of(option: str, text: str) -> float:
    digits = text.strip().replace("_", "")
    if not _PLAIN_NUMBER.fullmatch(digits):
        form = "a number such as 50000 or 2.5, with no unit and no thousands marks"
        fail(f"{option} is {shown(text)}, but must be {form}.")
    return float(digits)


def chance_of(option: str, text: str) -> float:
    number = text.strip().removesuffix("%")
    value = amount_of(option, number) / (100 if number != text.strip() else 1)
    if not 0 < value < 1:
        fail(f"{option} is {shown(text)}, but must be above 0 and below 1, as in 0.99 or 99%.")
    return value


def budgets_of(texts: list[str] | None) -> tuple[dict[str, float], list[str]]:
    """The budgets, and a warning for each that has two readings."""
    from jaxrel.io.parts_list import resource_name

    amounts = named_values("--budget", texts, "cost=50000", resource_name)
    budgets = {name: amount_of(f"--budget {name}", text) for name, text in amounts.items()}
    return budgets, [
        f"--budget {name}={text.strip()} is read as {budgets[name]:g}, not as "
        f"{1000 * budgets[name]:.0f}. Write {1000 * budgets[name]:.0f} or {budgets[name]:.4f}."
        for name, text in amounts.items()
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text.strip())
    ]


def least_of(minimize: str | None, listed: "PartsList") -> tuple[str, list[str]]:
    """The resource to spend least of for a target, and a warning if that was assumed."""
    from jaxrel.io.parts_list import SPARES, resource_name

    if minimize is not None or "cost" in listed.units:
        return resource_name(minimize or "cost"), []
    return SPARES, [
        "no cost was read, so the fewest spares are found. Give "
        f'--column "cost=HEADER", or --minimize {SPARES} if that is right.'
    ]
