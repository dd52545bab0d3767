"""Solve a plan a chunk at a time, in order, with the next chunks under way meanwhile."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxrel.batch.execution.devices import Setting, Workers
from jaxrel.batch.execution.pieces import JobPiece, joined, pieces_of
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
    resumed: float
    """The share of it that was read from the journal."""


class _Task(NamedTuple):
    """One piece of a chunk. Most chunks have only one."""

    first: int
    passes: int
    numbers: Values
    pieces: list[JobPiece]
    piece: int

    @property
    def name(self) -> str:
        return str(self.first) + f".{self.piece + 1}-of-{len(self.pieces)}" * (len(self.pieces) > 1)

    def submit(self, workers: Workers) -> Any:
        return workers.submit(self.pieces[self.piece].job, self.numbers, self.passes)


def solve_chunks(
    plan: Plan,
    workers: Workers,
    size: int,
    journal: Journal | None = None,
    on_progress: Callable[[float], object] = lambda passes: None,
) -> Iterator[Chunk]:
    """The results of `plan` in row order. Those in the journal are read, and the rest added."""
    found, resumed = [], 0
    for task, future in _submitted(_tasks(plan, size), workers, journal):
        results = journal.load(task.name) if journal and future is None else None
        resumed += results is not None
        if results is None:
            results = (future or task.submit(workers)).result()
            if journal:
                journal.save(task.name, results)
        found.append(results)
        on_progress(task.first + task.passes * len(found) / len(task.pieces))
        if len(found) == len(task.pieces):
            whole = joined(plan.job_of(task.first), task.pieces, found)
            yield assembled(plan, task.first, task.numbers, whole, resumed / len(found))
            found, resumed = [], 0


def _tasks(plan: Plan, size: int) -> Iterator[_Task]:
    pieces = cache(pieces_of)
    for first, count in _spans(plan, size):
        numbers, own = plan.numbers_at(first + np.arange(count)), pieces(plan.job_of(first))
        yield from (_Task(first, count, numbers, own, piece) for piece in range(len(own)))


def _submitted(
    tasks: Iterator[_Task], workers: Workers, journal: Journal | None
) -> Iterator[tuple[_Task, Any]]:
    """Each piece of work with its future, or None if the journal has it, once the next few are
    under way.
    """
    under_way: deque[tuple[_Task, Any]] = deque()
    compiled = False
    for task in tasks:
        known = journal is not None and journal.has(task.name)
        under_way.append((task, None if known else task.submit(workers)))
        # The first chunk goes alone, or every thread would compile the same kernel.
        while under_way and len(under_way) >= (workers.capacity() if compiled else 1):
            yield under_way.popleft()
        compiled |= not known
    while under_way:
        yield under_way.popleft()


def assembled(
    plan: Plan, first: int, numbers: Values, results: Columns, resumed: float = 0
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
