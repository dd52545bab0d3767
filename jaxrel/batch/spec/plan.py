"""A checked sweep, which can make any stretch of its points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxrel.batch.execution.job import Job
from jaxrel.batch.spec.axes import Axis, Values
from jaxrel.batch.spec.metrics import Request
from jaxrel.batch.spec.sampling import SampledAxis
from jaxrel.lifetimes.base import Lifetime


@dataclass(frozen=True)
class Plan:
    """The Cartesian product of some axes, which is never held whole.

    The kernel solves all values of the `shared` axis in one pass. So the grid is cut into passes,
    one for each combination of the other axes, numbered with the last of the `loops` fastest.
    """

    axes: tuple[Axis, ...]
    """The axes in the order given."""
    loops: tuple[Axis, ...]
    """Alternatives first, a sample last, and without the shared axis."""
    shared: Axis | None
    jobs: tuple[Job, ...]
    """One for each combination of alternatives."""
    fingerprint: str
    """A digest, equal for specs that differ only in comments, spacing and labels."""
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    """What figures call its paths and columns, and their units."""

    @property
    def times(self) -> np.ndarray | None:
        return self.jobs[0].times

    @property
    def metrics(self) -> tuple[Request, ...]:
        return self.jobs[0].metrics

    @property
    def caveat(self) -> str | None:
        return next((job.caveat for job in self.jobs if job.caveat), None)

    @property
    def paths(self) -> list[str]:
        return [path for axis in self.axes for path in axis.paths]

    @property
    def sample(self) -> SampledAxis | None:
        return next((axis for axis in self.loops if isinstance(axis, SampledAxis)), None)

    @property
    def sobol_draws(self) -> int:
        """The draws in each block of a sample for Sobol indices. 0 if none are asked for."""
        return self.sample.count if self.sample and self.sample.for_indices else 0

    @property
    def pass_count(self) -> int:
        return math.prod(axis.size for axis in self.loops)

    @property
    def passes_a_job(self) -> int:
        return self.pass_count // len(self.jobs)

    @property
    def pass_shape(self) -> tuple[int, int]:
        """How many points one pass solves, and how many rows each of them has."""
        return (
            1 if self.shared is None else self.shared.size,
            1 if self.times is None else self.times.size,
        )

    @property
    def point_count(self) -> int:
        return self.pass_count * self.pass_shape[0]

    @property
    def row_count(self) -> int:
        return self.point_count * self.pass_shape[1]

    def job_of(self, number: int) -> Job:
        return self.jobs[number // self.passes_a_job]

    def numbers_at(self, passes: Int[np.ndarray, " passes"]) -> Values:
        """The numeric loops' values for passes of one job."""
        slots, values = self.job_of(passes[0]).slots, values_at(self.loops, passes)
        return {
            path: column.astype(np.int64) if slots[path].domain.whole else column
            for path, column in values.items()
            if column.dtype.kind != "U"
        }

    def inputs(self, first: int, numbers: Values) -> Values:
        """The inputs of the passes from `first`. They broadcast to (pass, shared value, time)."""
        labels = values_at(
            [x for x in self.loops if x.kind == "choice"], np.array([first // self.passes_a_job])
        )
        columns = {path: x[:, None, None] for path, x in (numbers | labels).items()}
        columns |= {path: x[:, None] for path, x in self.job_of(first).shared.items()}
        timed = {} if self.times is None else {"time": self.times}
        return {path: columns[path] for path in self.paths} | timed

    def model_at(self, passes: Int[np.ndarray, " passes"]) -> Lifetime:
        return self.job_of(passes[0]).model_at(self.numbers_at(passes))

    def layout(self) -> dict[str, Any]:
        """How the rows and columns are arranged, as plain data."""
        loops = [*self.loops, *filter(None, [self.shared])]
        return {
            "axes": [{"kind": x.kind, "paths": list(x.paths), "size": x.size} for x in loops],
            "times": 0 if self.times is None else self.times.size,
            "metrics": [{"column": x.column, "over_time": x.over_time} for x in self.metrics],
            "gradients": list(self.jobs[0].gradients),
            "percentiles": list(self.sample.percentiles) if self.sample else [5, 50, 95],
        } | ({"sobol_draws": self.sobol_draws} if self.sobol_draws else {})


def values_at(loops: Sequence[Axis], passes: np.ndarray) -> Values:
    values: Values = {}
    for axis in reversed(loops):
        passes, positions = np.divmod(passes, axis.size)
        values = axis.at(positions) | values
    return values
