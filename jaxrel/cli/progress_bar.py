"""The line that shows, on a terminal, how far a long list has come."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jaxrel.io.errors import printable
from jaxrel.progress import watched


@contextmanager
def showing_progress(first_stage: str) -> Iterator[None]:
    """Show the reports of the work inside on standard error, and wipe the line afterwards."""
    if os.environ.get("JAXREL_QUIET") or not sys.stderr.isatty():
        yield
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    from jaxrel.solver.notice import waiting_for

    # A copy, because standard error is diverted while a kernel loads.
    copy = os.dup(sys.stderr.fileno())
    with os.fdopen(copy, "w", encoding=sys.stderr.encoding, errors="replace") as terminal:
        bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=Console(file=terminal),
            refresh_per_second=4,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        task = bar.add_task(first_stage, total=None, count="")

        def show(stage: str, done: int, total: int | None) -> None:
            # Rich's `update` cannot take a total away, and its clock stops at a full bar.
            bar.tasks[0].total = total and max(total, done + 0.01)
            count = f"{done:,} of {total:,}" if total else ""
            bar.update(task, description=printable(stage), completed=done, count=count)

        with bar, watched(show), waiting_for(None):
            yield
