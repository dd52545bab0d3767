"""What `jaxrel run` shows: a progress bar, then a summary of the results."""

import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.filesize import decimal
from rich.progress import MofNCompleteColumn, Progress

from jaxrel.batch.execution.devices import Workers
from jaxrel.batch.execution.forecast import forecast
from jaxrel.batch.execution.runner import Chunk
from jaxrel.batch.execution.solving import Columns
from jaxrel.batch.execution.validation import mistake_at
from jaxrel.batch.results.store import summary_path
from jaxrel.batch.spec.plan import Plan
from jaxrel.cli.printing import plain_console, print_facts, print_table
from jaxrel.cli.sobol_output import SobolSummary

# Evenly spaced rows would fall in step with the grid and repeat its inner values.
_POSITIONS = np.linspace(0, 1, 5) ** 1.1


class Summary:
    """Running totals over the chunks of one sweep."""

    def __init__(self, plan: Plan, device: str) -> None:
        self.plan, self.device, self.started = plan, device, time.perf_counter()
        self.rows_not_ok = self.invalid_points = 0
        self.resumed_points = 0.0
        self.first_mistake = ""
        self.worst_errors = {metric: 0.0 for metric in plan.metrics if metric.has_error}
        self.excerpt = _Excerpt(plan.row_count // (plan.sample.size if plan.sample else 1))
        self.sobol = SobolSummary(plan) if plan.sobol_draws else None
        console = Console(stderr=True)
        self.progress = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self._task = self.progress.add_task("Solving", total=plan.point_count)

    def watch(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Pass the chunks on, counting each."""
        for chunk in chunks:
            self._count(chunk)
            yield chunk

    def advance(self, passes: float) -> None:
        """Move the progress bar to that many passes."""
        self.progress.update(self._task, completed=passes * self.plan.pass_shape[0])

    def note_bands(self, rows: Columns) -> None:
        rows = self.sobol.taken_from(rows) if self.sobol else rows
        self.excerpt.add({name: x for name, x in rows.items() if not _is_gradient(name)})

    def show(self, out: Path) -> None:
        """Print the totals and a few rows from across the sweep."""
        seconds, solved = (
            time.perf_counter() - self.started,
            self.plan.point_count - self.resumed_points,
        )
        errors = (f"{metric.column} {error:.1e}" for metric, error in self.worst_errors.items())
        facts = {
            "Output": f"{out} ({self.plan.row_count:,} rows)",
            "Means and bands": self.plan.sample and str(summary_path(out)),
            "Points": f"{self.plan.point_count:,}",
            "Resumed": self.resumed_points and self._resumed(),
            "Device": self.device,
            "Rate": f"{solved / seconds:,.1f} points/s ({seconds:.1f} s, compilation included)",
            "Worst error estimate": ", ".join(errors),
            "Rows not ok": f"{self.rows_not_ok:,}",
            "Invalid points": self.invalid_points
            and f"{self.invalid_points:,}, first {self.first_mistake}",
        }
        print_facts({label: fact for label, fact in facts.items() if fact})
        console = plain_console()
        if self.rows_not_ok > self.invalid_points * self.plan.pass_shape[1]:
            advice = "Rows with ok = false missed the accuracy asked for. See their _error columns."
            console.print(advice, style="bold yellow")
        console.print()
        print_table(list(self.excerpt.rows[0]), (list(row.values()) for row in self.excerpt.rows))
        if self.sobol:
            self.sobol.show()

    def _resumed(self) -> str:
        if self.resumed_points % 1:
            return f"{self.resumed_points / self.plan.point_count:.0%} of the work was already done"
        return f"{self.resumed_points:,.0f} points were already solved"

    def _count(self, chunk: Chunk) -> None:
        columns, points_a_pass = chunk.columns, self.plan.pass_shape[0]
        self.rows_not_ok += columns["ok"].size - int(np.count_nonzero(columns["ok"]))
        self.resumed_points += chunk.resumed * len(chunk.valid) * points_a_pass
        if not chunk.valid.all():
            self.invalid_points += int(np.count_nonzero(~chunk.valid)) * points_a_pass
            if not self.first_mistake:
                number = chunk.first + int(np.argmin(chunk.valid))
                numbers = self.plan.numbers_at(np.array([number]))
                self.first_mistake = str(mistake_at(self.plan.job_of(number), numbers, 0))
        for metric, worst in self.worst_errors.items():
            # np.max, unlike max, keeps a NaN.
            errors = columns[metric.error_column]
            self.worst_errors[metric] = np.max(
                errors if chunk.valid.all() else errors[chunk.valid], initial=worst
            )
        if not self.plan.sample:
            hidden = {metric.error_column for metric in self.plan.metrics}
            self.excerpt.add(
                {k: x for k, x in columns.items() if k not in hidden and not _is_gradient(k)}
            )


class _Excerpt:
    """A few of the rows that pass."""

    def __init__(self, total: int) -> None:
        self.wanted = np.unique(np.round((total - 1) * _POSITIONS).astype(np.int64))
        self.rows: list[dict[str, str]] = []

    def add(self, columns: Columns) -> None:
        for row in self.wanted[(self.wanted >= 0) & (self.wanted < columns["ok"].size)]:
            self.rows.append({name: _cell(column.flat[row]) for name, column in columns.items()})
        self.wanted -= columns["ok"].size


def show_forecast(
    plan: Plan, workers: Workers, is_csv: bool, about: dict[str, Any], out: Path | None
) -> None:
    size, seconds = forecast(plan, workers, is_csv, about)
    free = decimal(shutil.disk_usage((out or Path("x")).absolute().parent).free)
    unit, length = next(
        (x for x in (("days", 86400), ("h", 3600), ("min", 60)) if seconds > 2 * x[1]), ("s", 1)
    )
    print_facts(
        {
            "Points": f"{plan.point_count:,}",
            "Rows": f"{plan.row_count:,}",
            "Size on disk": f"about {decimal(int(size))}, twice that meanwhile; {free} free",
            "Estimated time": f"about {seconds / length:,.1f} {unit} on one device",
        }
    )


def _is_gradient(name: str) -> bool:
    return "_derivative(" in name or "_elasticity(" in name


def _cell(value: np.generic) -> str:
    if isinstance(value, np.floating):
        return f"{value:.7g}"
    return str(value).lower() if isinstance(value, np.bool_) else str(value)
