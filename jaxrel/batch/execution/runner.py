"""Solve a plan a chunk at a time, in order, with the next chunks under way meanwhile."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrel.batch.execution.devices import Setting, Workers
from jaxrel.batch.execution.solving import VALID, Columns
from jaxrel.batch.results.journal import Journal
from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.plan import Plan

CHUNK_PASSES = 2**18
CHUNK_ROWS = 2**18

_CHUNK_MICROSECONDS = 4e6  # a kill loses little, and the first chunk's wait is short
_ACCELERATOR_FACTOR = 16
_COPIES_OF_A_VALUE = 128  # in the chunks under way and the kernels' results, with room to spare


class Chunk(NamedTuple):
    first: int
    """The number of its first pass."""
    columns: Columns
    """All of one shape."""
    valid: np.ndarray
    """Whether each pass is a valid model."""
    resumed: bool


def solve_chunks(
    plan: Plan, workers: Workers, size: int, journal: Journal | None = None
) -> Iterator[Chunk]:
    """The results of `plan` in row order. Those in the journal are read, and the rest added."""
    under_way: deque[tuple[int, int, Values, Any]] = deque()
    compiled = False

    def finished() -> Chunk:
        first, count, numbers, future = under_way.popleft()
        results = journal.load(first) if journal and future is None else None
        resumed = results is not None
        if results is None:
            results = (future or workers.submit(plan.job_of(first), numbers, count)).result()
            if journal:
                journal.save(first, results)
        return assembled(plan, first, numbers, results, resumed)

    for first, count in _spans(plan, size):
        numbers = plan.numbers_at(first + np.arange(count))
        known = journal is not None and journal.has(first)
        under_way.append(
            (
                first,
                count,
                numbers,
                None if known else workers.submit(plan.job_of(first), numbers, count),
            )
        )
        # The first chunk goes alone, or every thread would compile the same kernel.
        while under_way and len(under_way) >= (workers.capacity() if compiled else 1):
            yield finished()
        compiled |= not known
    while under_way:
        yield finished()


def assembled(
    plan: Plan, first: int, numbers: Values, results: Columns, resumed: bool = False
) -> Chunk:
    valid = results.pop(VALID).ravel()
    shape = (len(valid), *plan.pass_shape)
    columns = {
        name: np.broadcast_to(x, shape)
        for name, x in (plan.inputs(first, numbers) | results).items()
    }
    return Chunk(first, columns, valid, resumed)


def chunk_size(plan: Plan, setting: Setting) -> int:
    """Passes in a chunk: a few seconds' work, if the device's memory allows."""
    factor, job = _ACCELERATOR_FACTOR if setting.accelerated else 1, plan.jobs[0]
    bytes_a_row = 8 * _COPIES_OF_A_VALUE * len(job.result_columns())
    rows = min(factor * CHUNK_ROWS, setting.memory // bytes_a_row)
    in_time = factor**2 * _CHUNK_MICROSECONDS / max(each.microseconds_a_pass for each in plan.jobs)
    size = max(int(min(factor * CHUNK_PASSES, rows // math.prod(plan.pass_shape), in_time)), 1)
    # Whole samples in a chunk are summarised without being put aside.
    return size - size % plan.sample.size if plan.sample and size > plan.sample.size else size


def _spans(plan: Plan, size: int) -> Iterator[tuple[int, int]]:
    """The first pass and the length of each chunk. None holds two jobs."""
    for job_start in range(0, plan.pass_count, plan.passes_a_job):
        for start in range(0, plan.passes_a_job, size):
            yield job_start + start, min(size, plan.passes_a_job - start)
