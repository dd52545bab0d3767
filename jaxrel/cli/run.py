"""`jaxrel run`: evaluate a sweep and write its results."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from jaxrel.cli.exits import CHECK_FAILED, RUN_FAILED, fail
from jaxrel.io.errors import SpecError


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
        fail(str(error))

    summary, sample = Summary(plan), Check(plan) if check else None
    chunks = sample.watch(solve_chunks(plan)) if sample else solve_chunks(plan)
    try:
        with _clean_exit_on_sigterm(), summary.progress:
            write_results(summary.watch(chunks), out, spec_text)
    except OutputError as error:
        fail(f"{out}: {error}")
    except OSError as error:
        fail(f"{out}: not written: {error.strerror or error}.", RUN_FAILED)
    summary.show(out)
    if sample:
        with summary.progress.console.status("Simulating"):
            verdict = sample.verdict()
        show_verdict(verdict)
        if verdict.disagreements:
            raise typer.Exit(CHECK_FAILED)


@contextmanager
def _clean_exit_on_sigterm() -> Iterator[None]:
    """Unwind as Ctrl-C does when a scheduler ends the job, so the temporary file is removed."""
    previous = signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
