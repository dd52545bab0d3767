"""`jaxrel example`: the studies that come with jaxrel."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.cli.exits import RUN_FAILED, fail
from jaxrel.io.errors import SpecError
from jaxrel.messages import shown, suggestion

_PACKAGE = Path(__file__).resolve().parents[1]
_INPUTS = {
    "parts": (
        "A parts list of 20 parts, to choose spares for.",
        "kit parts.csv --mission 1y --budget cost=50000 --report kit.html",
    ),
    "fleet": (
        "The parts of a fleet of trams, with their turnarounds, to choose stock for.",
        "stock fleet.csv --fleet 20 --usage 5000 --budget cost=250000 --report stock.html",
    ),
    "sites": (
        "Three bases for that fleet, with a depot behind them.",
        "stock fleet.csv --sites sites.csv --usage 5000 --target 0.95",
    ),
    "trains": (
        "The parts of a fleet of trains, some redundant and some with an uncertain rate.",
        "stock trains.csv --fleet 20 --usage 5000 --target 0.97",
    ),
    "holdings": (
        "The stock that those trains own today, at the depot and the three bases.",
        "stock trains.csv --sites sites.csv --join holdings.csv --usage 5000 --evaluate",
    ),
    "assets": (
        "A plant's assets with their ages, to plan replacements for.",
        "replace assets.csv --usage 8760h --report plan.html",
    ),
    "plant": (
        "The equipment of a station, with its crews and spares, to find its availability.",
        "plant plant.csv --budget 30000 --report plant.html",
    ),
    "tree": (
        "A fault tree of a reactor's emergency cooling, in Open-PSA XML.",
        "tree tree.xml --mission 24h --samples 10000 --report tree.html",
    ),
}
"""What each file that is not a sweep is, and a command for it."""


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave it out for the list.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file of that name.")] = False,
) -> None:
    """List the bundled studies, or write one into this folder."""
    from jaxrel.io.saving import save

    studies = _bundled()
    if name is None:
        width = max(map(len, studies))
        for title, source in studies.items():
            typer.echo(f"{title:<{width}}  {_summary(source)}")
        typer.echo("\nWrite one into this folder, as in: jaxrel example curves")
        return
    matches = [source for source in studies.values() if name in (source.stem, source.name)]
    if not matches:
        fail(f"There is no example {shown(name)}. {suggestion(name, studies)}")
    (source,) = matches
    copy = Path(source.name)
    if (copy.exists() or copy.is_symlink()) and not force:
        fail(f"{copy}: already exists. Add --force to replace it.")
    try:
        save(copy, source.read_bytes())
    except SpecError as error:
        fail(str(error), RUN_FAILED)
    typer.echo(f"Wrote {copy}. Next:\n")
    if copy.stem in _INPUTS:
        typer.echo(f"  jaxrel {_INPUTS[copy.stem][1]}")
    else:
        typer.echo(f"  jaxrel run {copy} --out {copy.stem}.parquet")
        typer.echo(f"  jaxrel plot {copy.stem}.parquet")


def _bundled() -> dict[str, Path]:
    # A wheel carries the folder inside the package, and a checkout beside it.
    inside = _PACKAGE / "sweeps"
    folder = inside if inside.is_dir() else _PACKAGE.parent / "sweeps"
    sources = [x for x in sorted(folder.iterdir()) if x.suffix in (".toml", ".csv", ".xml")]
    return {path.stem: path for path in sources}


def _summary(source: Path) -> str:
    """A study says what it is in its first line."""
    if source.stem in _INPUTS:
        return _INPUTS[source.stem][0]
    return source.read_text("utf-8").partition("\n")[0].removeprefix("# ")
