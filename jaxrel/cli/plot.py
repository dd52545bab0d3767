"""`jaxrel plot`: a figure from a results file."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli.exits import RUN_FAILED, fail
from jaxrel.cli.options import named_values
from jaxrel.io.errors import SpecError


def plot(
    results: Annotated[
        Path, typer.Argument(metavar="RESULTS", help="A .parquet or .csv file from `jaxrel run`.")
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A .png, .svg or .pdf. By default RESULTS.png.", readable=False
        ),
    ] = None,
    kind: Annotated[
        str | None,
        Option(metavar="NAME", help="curves, heatmap, bands, tornado, scatter or sobol."),
    ] = None,
    metric: Annotated[str | None, Option(metavar="NAME", help="The column to draw.")] = None,
    x: Annotated[
        str | None, Option("--x", metavar="PATH", help="What runs across: a swept path, or time.")
    ] = None,
    y: Annotated[
        str | None, Option("--y", metavar="PATH", help="What runs up a map, or tells curves apart.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="PATH=VALUE", help="Hold a swept path, or time. May be repeated."),
    ] = None,
) -> None:
    """Draw the results of a sweep, in the kind of figure that suits them."""
    from jaxrel.cli.printing import print_facts
    from jaxrel.io.saving import check_apart, check_destination, save
    from jaxrel.report.figures.choosing import choose_view
    from jaxrel.report.figures.drawing import headline, picture
    from jaxrel.report.figures.view import NothingToDraw
    from jaxrel.report.results.array import open_results

    held = named_values("--at", at, "time=8760", str.strip)
    try:
        with open_results(results) as opened:
            out = out or results.with_suffix(".png")
            check_destination(out, (".png", ".svg", ".pdf"))
            check_apart("--out", out, results, "results file")
            view = choose_view(opened, kind, metric, x, y, held)
            content = picture(view, out.suffix)
    except SpecError as error:
        fail(str(error))
    except NothingToDraw as reason:
        fail(f"{results}: {reason}")
    try:
        save(out, content)
    except SpecError as error:
        fail(str(error), RUN_FAILED)
    facts = {
        "Figure": f"{out} ({view.kind})",
        "Shows": headline(view),
        "Held at": view.held,
        "Notes": " ".join(view.notes),
    }
    print_facts({label: fact for label, fact in facts.items() if fact})
