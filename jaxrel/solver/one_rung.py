"""Solve some known values on one rung: at once on the host, or in chunks on every core."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.arrays import jnp
from jaxrel.numerics.times import MOST_TIMES, Times
from jaxrel.solver import ladder
from jaxrel.solver.chunks import in_chunks, on_all_cores
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.interpreter import interpreted, on_the_host
from jaxrel.solver.methods.base import InOnePass, Rung
from jaxrel.solver.model import Effort
from jaxrel.solver.runner import Runner
from jaxrel.solver.task import Shared, Task


class Problem(NamedTuple):
    """A task with its numbers."""

    task: Task
    columns: list[np.ndarray]
    arguments: np.ndarray
    """Of shape (1 or point, argument)."""
    points: int
    small: bool
    """Whether to try it on the host before compiling it."""

    def blank(self) -> Solution:
        return self.task.blank(self.points, self.arguments.shape[1], np)

    def at(self, points: np.ndarray) -> "Problem":
        """Some of its points."""
        own = self.arguments if len(self.arguments) == 1 else self.arguments[points]
        columns = [rows_of(column, points) for column in self.columns]
        return self._replace(columns=columns, arguments=own, points=len(points))


def solve_rung(problem: Problem, rung: Rung, pending: np.ndarray | None, found: Solution) -> None:
    """Improve the `pending` pairs of point and argument. None is all, for the first time."""

    if not rung.shared:
        # With one axis for the pairs, a run of them is a slice. These are views.
        found = Solution(*(x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]) for x in found))

    def keep(index: Any, *arrays: np.ndarray) -> None:
        new = Solution(*arrays)
        if pending is not None:
            new = Solution(*(x[index] for x in found)).improved(new, np)
        for every, some in zip(found, new, strict=True):
            every[index] = some

    if not rung.shared:
        return _by_pairs(problem, rung.effort, pending, keep)
    valid = _in_passes(problem, rung, pending, keep)
    for array in found:
        array[:, ~valid] = np.nan


def rows_of(column: np.ndarray, rows: Any, count: int | None = None) -> np.ndarray:
    """Some rows: a slice of `count`, or a list. A column that repeats one entry stays a view."""
    if len(column) == 1 or column.strides[0] == 0:
        return np.broadcast_to(column[:1], (count or len(rows), *column.shape[1:]))
    return column[rows]


def _by_pairs(
    problem: Problem, effort: Effort, pending: np.ndarray | None, keep: Callable[..., None]
) -> None:
    task, columns, arguments, points, small = problem
    count = arguments.shape[1]
    pairs = np.arange(points * count) if pending is None else np.flatnonzero(pending)
    own = np.broadcast_to(arguments, (points, count))

    def solve(run: Callable[..., Any], chunk: np.ndarray) -> bool:
        index = np.divmod(chunk, count) if count > 1 else (as_slice(chunk), 0)
        rows = [rows_of(column, index[0], len(chunk)) for column in columns]
        if arrays := run([*rows, own[index]]):
            keep(as_slice(chunk), *arrays)
        return bool(arrays)

    on_block = partial(task.on_block, effort, shared=None)
    if small and solve(partial(interpreted, (task, effort), on_block), pairs):
        return
    if pending is None or task.work(effort).microseconds < ladder.MAX_MICROSECONDS:
        run = Runner(task, effort, len(pairs), columns, arguments)
        on_all_cores(in_chunks(partial(solve, run), pairs, run.rows_a_call))


def _in_passes(
    problem: Problem, rung: Rung, pending: np.ndarray | None, keep: Callable[..., None]
) -> np.ndarray:
    """Returns which of the arguments are allowed."""
    (task, columns, arguments, points, small), effort = problem, rung.effort
    passes = task.for_passes(effort)

    def solve(run: Callable[..., Any], members: np.ndarray, chunk: np.ndarray) -> bool:
        # Rows or times in a run are a slice, which copies nothing.
        rows, times = as_slice(chunk), as_slice(members)
        index = (rows, times) if slice in (type(rows), type(times)) else np.ix_(chunk, members)
        # A model may have no parameters, and then something else must count the rows.
        if arrays := run([rows_of(column, rows, len(chunk)) for column in columns] or [chunk]):
            keep(index, *(x[:, : len(members), : task.width] for x in arrays))
        return bool(arrays)

    times, valid = ladder.usable_arguments(task, arguments[0], np)
    calls = []
    for members in np.array_split(np.argsort(times, kind="stable"), -(-len(times) // MOST_TIMES)):
        rows = np.arange(points)
        if pending is not None:
            rows = np.flatnonzero(pending[:, members].sum(axis=1) >= rung.least)
        if not len(rows):
            continue
        shared = Shared.of(task, effort, times[members])
        on_block = partial(pass_on_host, passes, effort, shared)
        if small and solve(partial(interpreted, (passes, effort), on_block), members, rows):
            continue
        run = Runner(passes, effort, len(rows), columns, np.asarray(shared.times.times), shared)
        calls += in_chunks(partial(solve, run, members), rows, run.rows_a_call)
    on_all_cores(calls)
    return valid


def pass_on_host(task: Task, effort: Effort, shared: Shared, rows: list[Any]) -> Solution:
    times, method = shared.times, task.metric.method(effort.method)
    assert isinstance(times, Times)
    prepared = _prepared(method, times.times.tobytes(), times.first_step, effort)
    return task.on_block(effort, rows, jax.tree.map(jnp.asarray, shared._replace(times=prepared)))


@lru_cache(maxsize=8)
def _prepared(method: InOnePass, times: bytes, first_step: int | None, effort: Effort) -> Any:
    """All of a structure's parts have the same times."""
    return on_the_host(
        lambda x: method.prepared(x, effort), Times(np.frombuffer(times), first_step)
    )


def as_slice(indices: np.ndarray) -> Any:
    """The indices as a slice, if they are a run."""
    is_run = indices[-1] - indices[0] == len(indices) - 1 and np.all(np.diff(indices) == 1)
    return slice(indices[0], indices[-1] + 1) if is_run else indices
