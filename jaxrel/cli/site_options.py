"""Reading the list of sites of `jaxrel stock`, which has options of its own."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from jaxrel.cli.exits import BAD_INPUT, fail
from jaxrel.cli.list_options import ListOptions, print_notes, source_of
from jaxrel.io.errors import SpecError

if TYPE_CHECKING:
    from jaxrel.io.parts_list import ListSetting
    from jaxrel.studies.sites import Sites

SiteColumn = Annotated[
    list[str] | None, Option(metavar="ROLE=HEADER", help="As --column, for the list of sites.")
]
SiteIgnore = Annotated[
    list[str] | None, Option(metavar="HEADER", help="As --ignore, for the list of sites.")
]

_FORM = (
    "A list of sites has a row for each base, under headers such as: Site,Fleet,Shipping time "
    "[days]. Change the file itself, or name its columns with --site-column."
)


def read_sites(
    given: Path, parts: Path, fleet: int | None, reading: ListOptions, setting: "ListSetting"
) -> tuple["Sites", "ListSetting", list[str]]:
    """The bases, the setting with their fleet and mean usage, and the warnings."""
    from jaxrel.io.parts_list import SITES
    from jaxrel.studies.sites import Sites

    path, sheet = source_of(str(given), parts)
    try:
        listed = reading._replace(sheet=sheet).parsed(path, SITES)
        sites = Sites.of(listed, str(path), setting.usage)
    except SpecError as error:
        text = _for_sites(str(error), path)
        typer.echo(text + f"\n{_FORM}" * ("header" in text), err=True)
        raise typer.Exit(BAD_INPUT) from None
    print_notes(listed.notes)
    if fleet not in (None, sum(sites.fleets)):
        fail(f"--fleet is {fleet}, but {path} has {sum(sites.fleets)} systems. Leave out --fleet.")
    setting = setting._replace(usage=sites.mean_usage, fleet=sum(sites.fleets), bases=sites.names)
    return sites, setting, [f"{path}: {_for_sites(line, path)}" for line in listed.warnings]


def _for_sites(message: str, path: Path) -> str:
    """The message with the remedies that act on the list of sites."""
    message = message.replace("Part,Qty,MTBF [h],Unit cost", "Site,Fleet,Shipping time [days]")
    message = message.replace("or give --skip-unrated", "or make it a footnote")
    message = re.sub(r'--sheet "([^"]*)"', lambda x: f'--sites "{path}#{x[1]}"', message)
    return re.sub(r"--(column|ignore)\b", r"--site-\1", message)
