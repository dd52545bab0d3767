"""The `jaxrel` command. Its modules import the heavy packages late, to keep --help quick."""

import atexit
import gc
import io
import sys
from typing import Annotated, Any

import typer

import jaxrel
from jaxrel.cli.bench import bench
from jaxrel.cli.cache import cache
from jaxrel.cli.example import example
from jaxrel.cli.exits import RUN_FAILED
from jaxrel.cli.kit import kit
from jaxrel.cli.plant import plant
from jaxrel.cli.plot import plot
from jaxrel.cli.replace import replace
from jaxrel.cli.run import run
from jaxrel.cli.stock import stock
from jaxrel.cli.tree import tree
from jaxrel.stopping import stopping_at_once


class _Program(typer.Typer):
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if arguments or options.keys() - {"prog_name"}:
            # Another program is calling, and the process is not the command's to end.
            return super().__call__(*arguments, **options)
        # Python's last search for garbage, among all of JAX, would take a third of a second.
        atexit.register(gc.freeze)
        with stopping_at_once():
            try:
                return super().__call__(**options)
            except MemoryError as error:
                advice = str(error) or "Ask for less at once, or allow more memory."
                typer.echo(f"Out of memory. {advice}", err=True)
                sys.exit(RUN_FAILED)


app = _Program(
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
app.command()(stock)
app.command()(replace)
app.command()(plant)
app.command()(tree)
app.command()(bench)
app.command()(cache)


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
    # The console's code page may lack a letter of a file's name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
