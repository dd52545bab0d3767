"""What `jaxrel run` shows: a progress bar, then a summary of the results."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import jax
import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from jaxrel.batch.plan import Plan
from jaxrel.batch.runner import Chunk
from jaxrel.cli.printing import plain_console, print_facts, print_table

# Evenly spaced rows would fall in step with the grid and repeat its inner values.
_SAMPLE_POSITIONS = np.linspace(0, 1, 5) ** 1.1


class Summary:
    """Running totals over the chunks of one sweep."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.started = time.perf_counter()
        self.rows = 0
        self.rows_not_ok = 0
        self.worst_errors = {metric: 0.0 for metric in plan.metrics if metric.has_error}
        self.sample: list[dict[str, str]] = []
        last_row = plan.point_count * plan.pass_shape[1] - 1
        self.sample_rows = np.unique(np.round(last_row * _SAMPLE_POSITIONS).astype(np.int64))
        console = Console(stderr=True)
        self.progress = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )

    def watch(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Pass the chunks on, counting each and moving the progress bar."""
        task = self.progress.add_task("Solving", total=self.plan.point_count)
        for chunk in chunks:
            self._count(chunk)
            yield chunk
            self.progress.advance(task, chunk["ok"][..., 0].size)

    def show(self, out: Path) -> None:
        """Print the totals and a few rows from across the sweep."""
        seconds = time.perf_counter() - self.started
        points = self.plan.point_count
        errors = (f"{metric.column} {error:.1e}" for metric, error in self.worst_errors.items())
        facts = {
            "Output": f"{out} ({self.rows:,} rows)",
            "Points": f"{points:,}",
            "Device": jax.devices()[0].device_kind,
            "Rate": f"{points / seconds:,.1f} points/s ({seconds:.1f} s, compilation included)",
            "Worst error estimate": ", ".join(errors),
            "Rows not ok": f"{self.rows_not_ok:,}",
        }
        print_facts(facts)
        console = plain_console()
        if self.rows_not_ok:
            advice = "Rows with ok = false missed the accuracy asked for. See their _error columns."
            console.print(advice, style="bold yellow")
        console.print()
        print_table(list(self.sample[0]), (list(row.values()) for row in self.sample))

    def _count(self, chunk: Chunk) -> None:
        size = chunk["ok"].size
        self.rows_not_ok += size - int(np.count_nonzero(chunk["ok"]))
        for metric, worst in self.worst_errors.items():
            # np.max, unlike max, keeps a NaN.
            self.worst_errors[metric] = np.max(chunk[metric.error_column], initial=worst)
        error_columns = {metric.error_column for metric in self.plan.metrics}
        names = [name for name in chunk if name not in error_columns]
        for row in self.sample_rows - self.rows:
            if 0 <= row < size:
                self.sample.append({name: _cell(chunk[name].flat[row]) for name in names})
        self.rows += size


def _cell(value: np.generic) -> str:
    return f"{value:.7g}" if isinstance(value, np.floating) else str(value).lower()
