"""`jaxrel run`: evaluate a sweep and write its results."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from jaxrel.cli.exits import CHECK_FAILED, RUN_FAILED, fail
from jaxrel.io.errors import SpecError, printable
from jaxrel.stopping import RESUME, unwinding_on_sigterm

if TYPE_CHECKING:
    from jaxrel.batch.execution.devices import Workers
    from jaxrel.batch.spec.plan import Plan


def run(
    spec: Annotated[
        Path,
        typer.Argument(metavar="SPEC.toml", help="The [model], [sweep] and [output] tables."),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The .parquet or .csv file to write.", readable=False),
    ] = None,
    check: Annotated[
        bool, Option("--check", help="Compare a sample of the results with a simulation.")
    ] = False,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a page.", readable=False)
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only estimate the size and the time.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace whatever is at --out.")] = False,
    device: Annotated[
        str | None, Option(metavar="cpu|gpu", help="By default, the best there is.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Start this many local Dask workers.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use a running Dask cluster.")
    ] = None,
    chunk: Annotated[
        int | None,
        Option(metavar="POINTS", min=1, max=2**24, help="Points to solve and save at a time."),
    ] = None,
) -> None:
    """Evaluate a sweep and write one row for each point and time.

    If it is stopped, the same command resumes.
    """
    if out is None and not dry_run:
        fail("Give the file to write, as in --out results.parquet.")
    from jaxrel.batch.execution.cluster import workers_for
    from jaxrel.batch.execution.devices import SetupError, own_device
    from jaxrel.batch.results.journal import OutputError
    from jaxrel.batch.results.store import origin_of
    from jaxrel.batch.results.writers import ResultsFile
    from jaxrel.batch.spec.planning import first_invalid_point, load_plan
    from jaxrel.cli.summary import show_forecast
    from jaxrel.solver.arguments.checks import ArgumentError

    try:
        with unwinding_on_sigterm(), own_device(device, scheduler):
            plan, spec_text = load_plan(spec)
            is_csv = out is not None and ResultsFile(out).is_csv
            if report is not None:
                from jaxrel.report.pages.writing import check_report_path

                check_report_path(report)
            if mistake := first_invalid_point(plan):
                warning = f"Warning: {spec}: {mistake} Such points get ok = false."
                typer.echo(printable(warning), err=True)
            if plan.caveat:
                typer.echo(printable(f"Warning: {spec}: {plan.caveat}"), err=True)
            with workers_for(device, workers, scheduler) as crew:
                about = origin_of(plan, spec_text, crew.setting)
                if out is None or dry_run:
                    return show_forecast(plan, crew, is_csv, about, out)
                agrees = _solve(plan, out, about, crew, check, force, chunk)
    except (SpecError, SetupError, ArgumentError) as error:
        fail(str(error))
    except OutputError as error:
        fail(f"{out}: {error}")
    except OSError as error:
        fail(f"{out}: not written: {error.strerror or error}. {RESUME}", RUN_FAILED)
    except KeyboardInterrupt:
        fail(f"Stopped. {RESUME}", 128 + signal.SIGINT)
    if report is not None:
        _write_report(out, about, report)
    if not agrees:
        raise typer.Exit(CHECK_FAILED)


def _solve(
    plan: "Plan",
    out: Path,
    about: dict[str, Any],
    workers: "Workers",
    check: bool,
    force: bool,
    chunk: int | None,
) -> bool:
    """Whether the simulator, if asked, agrees."""
    from jaxrel.batch.results.store import drop_leftovers, is_complete, relabel, run_into
    from jaxrel.cli.summary import Summary

    if not force and not check and is_complete(plan, out, about):
        drop_leftovers(out, about)
        labels = ", and now has the new labels" if relabel(plan, out, about) else ""
        message = f"{out} already holds these results{labels}. --force solves them again."
        typer.echo(printable(message))
        return True
    summary, sample = Summary(plan, workers.description), None
    if check:
        from jaxrel.batch.checking.spot_check import Check
        from jaxrel.cli.check_output import show_check

        sample = Check(plan)
    with summary.progress:
        run_into(
            out,
            plan,
            about,
            workers,
            force=force,
            points_a_chunk=chunk,
            watch=lambda chunks: summary.watch(sample.watch(chunks) if sample else chunks),
            on_summary=summary.note_bands,
            on_progress=summary.advance,
        )
    summary.show(out)
    if sample is None:
        return True
    with summary.progress.console.status("Simulating"):
        outcome = sample.outcome()
    show_check(outcome)
    return not outcome.disagreements


def _write_report(out: Path, about: dict[str, Any], page: Path) -> None:
    from jaxrel.report.pages.writing import write_sweep_report

    try:
        write_sweep_report(out, about, page)
    except SpecError as error:
        fail(str(error), RUN_FAILED)
