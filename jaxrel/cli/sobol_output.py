"""What `jaxrel run` shows of a sample's Sobol indices."""

from collections import Counter

import numpy as np
import typer

from jaxrel.batch.execution.solving import Columns
from jaxrel.batch.results.sobol import CONFIDENCE, ENDINGS, index_column, interval_text, note_column
from jaxrel.batch.spec.plan import Plan
from jaxrel.cli.printing import print_facts, print_table
from jaxrel.io.errors import printable
from jaxrel.report.wording import value_text

_MOST_METRICS = 4


class SobolSummary:
    """Keeps each metric's last row with indices, and counts the rows that have none."""

    def __init__(self, plan: Plan) -> None:
        assert plan.sample is not None
        self.plan, self.paths, self.rows = plan, plan.sample.paths, 0
        self.last: dict[str, tuple[str, np.ndarray]] = {}
        self.lacking: Counter[tuple[str, str]] = Counter()

    def taken_from(self, rows: Columns) -> Columns:
        """Note the indices in some rows of the summary, and give back the other columns."""
        rows, keys = dict(rows), [path for path in self.plan.paths if path not in self.paths]
        self.rows += rows["ok"].size
        for metric in self.plan.metrics:
            name = metric.column
            notes = rows.pop(note_column(name)).ravel()
            columns = [
                [rows.pop(index_column(name, x, path)) for x in ENDINGS] for path in self.paths
            ]
            self.lacking.update((name, note) for note in notes if note)
            for row in np.flatnonzero(notes == "")[-1:]:
                held = keys + ["time"] * metric.over_time
                where = ", ".join(f"{x} = {value_text(rows[x].flat[row].item())}" for x in held)
                self.last[name] = where, np.array([[x.flat[row] for x in own] for own in columns])
        return rows

    def show(self) -> None:
        names = [x.column for x in self.plan.metrics if x.column in self.last]
        header = ["Parameter", *(f"{x} ({CONFIDENCE:.0%})" for x in ("First order", "Total"))]
        for name in names[:_MOST_METRICS]:
            where, numbers = self.last[name]
            title = printable(f"Sobol indices of {name}{' at ' * bool(where)}{where}")
            typer.secho(f"\n{title}", bold=True)
            rows = [
                [self.paths[i], interval_text(*numbers[i, :3]), interval_text(*numbers[i, 3:])]
                for i in np.argsort(-numbers[:, 3])
            ]
            print_table(header, rows, text_columns=1)
        if len(names) > _MOST_METRICS or (names and self.rows > 1):
            typer.echo("\nThe summary file has the indices of every metric in every row.")
        if self.lacking:
            typer.echo()
        for (name, note), count in self.lacking.items():
            print_facts({"No Sobol indices": f"{name}, in {count:,} of {self.rows:,} rows: {note}"})
