"""The `jaxrel` command. Its modules import the heavy packages late, to keep --help quick."""

from typing import Annotated

import typer

import jaxrel
from jaxrel.cli.bench import bench
from jaxrel.cli.example import example
from jaxrel.cli.kit import kit
from jaxrel.cli.plot import plot
from jaxrel.cli.run import run

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Help drawn by Rich would double the time that --help takes.
    rich_markup_mode=None,
)
app.command()(example)
app.command()(run)
app.command()(plot)
app.command()(kit)
app.command()(bench)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxrel {jaxrel.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version),
    ] = False,
) -> None:
    """Reliability of systems with spares."""
