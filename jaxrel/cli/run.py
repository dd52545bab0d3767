"""`jaxrel run`: evaluate a sweep and write its results."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from jaxrel.io.errors import SpecError, printable

_RUN_FAILED = 1
_BAD_INPUT = 2
_CHECK_FAILED = 3


def run(
    spec: Annotated[
        Path,
        typer.Argument(metavar="SPEC.toml", help="The [model], [sweep] and [output] tables."),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The .parquet or .csv file to write.", readable=False),
    ],
    check: Annotated[
        bool,
        typer.Option("--check", help="Compare a sample of the results with a simulation."),
    ] = False,
) -> None:
    """Evaluate a sweep and write one row for each point and time."""
    from jaxrel.batch.checking import Check
    from jaxrel.batch.planning import load_plan
    from jaxrel.batch.runner import solve_chunks
    from jaxrel.batch.writers import OutputError, write_results
    from jaxrel.cli.summary import Summary
    from jaxrel.cli.verdict import show_verdict

    try:
        plan, spec_text = load_plan(spec)
    except SpecError as error:
        _fail(str(error), _BAD_INPUT)

    summary, sample = Summary(plan), Check(plan) if check else None
    chunks = sample.watch(solve_chunks(plan)) if sample else solve_chunks(plan)
    try:
        with _clean_exit_on_sigterm(), summary.progress:
            write_results(summary.watch(chunks), out, spec_text)
    except OutputError as error:
        _fail(f"{out}: {error}", _BAD_INPUT)
    except OSError as error:
        _fail(f"{out}: not written: {error.strerror or error}.", _RUN_FAILED)
    summary.show(out)
    if sample:
        with summary.progress.console.status("Simulating"):
            verdict = sample.verdict()
        show_verdict(verdict)
        if verdict.disagreements:
            raise typer.Exit(_CHECK_FAILED)


def _fail(message: str, exit_code: int) -> NoReturn:
    typer.echo(printable(message), err=True)
    raise typer.Exit(exit_code)


@contextmanager
def _clean_exit_on_sigterm() -> Iterator[None]:
    """Unwind as Ctrl-C does when a scheduler ends the job, so the temporary file is removed."""
    previous = signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
