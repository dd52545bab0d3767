"""Solve a table of known numbers: in chunks, on every core, refining the values that need it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxrel.solver.interpreter import interpreted, is_small
from jaxrel.arrays.host.values import lifted

from jaxrel.numerics.times import MOST_TIMES
from jaxrel.numerics.transforms.bands import worth_bands
from jaxrel.solver import ladder
from jaxrel.solver.chunks import in_chunks, on_all_cores
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.ladder import Rung
from jaxrel.solver.model import Effort
from jaxrel.solver.runner import Runner
from jaxrel.solver.task import Shared, Task


def solve_concrete(
    task: Task, inputs: Sequence[Any], tolerance: float, for_derivatives: bool = True
) -> Solution:
    """`inputs` are the table's columns, then arguments of shape (1 or point, argument)."""
    *columns, arguments = (np.asarray(x) for x in inputs)
    found = task.blank(max(len(x) for x in inputs), arguments.shape[1], np)

    def missed(effort: Effort) -> np.ndarray:
        values = ladder.missing(task, effort, found, arguments, tolerance, np)
        sharp = for_derivatives and task.derivatives
        return values | ladder.missing_slopes(found, tolerance) if sharp else values

    first, *rest = rungs_for(task, arguments, for_derivatives)
    _solve(task, first, columns, arguments, None, found)
    _refine(task, rest, columns, arguments, found, missed, tolerance)
    return found


def sharpen(
    task: Task, inputs: Sequence[Any], tolerance: float, rough: Solution, weights: np.ndarray | None
) -> Solution:
    """Refine a solution for its derivatives: each one's, or their weighted sum at each point."""
    *columns, arguments = (np.asarray(x) for x in inputs)
    done = rungs_for(task, arguments, for_derivatives=False)[0]
    rungs = [rung for rung in rungs_for(task, arguments) if rung != done]
    found = Solution(*(x.copy() for x in rough))

    def missed(_: Effort) -> np.ndarray:
        return ladder.missing_slopes(found, tolerance, weights)

    _refine(task, rungs, columns, arguments, found, missed, tolerance)
    return found


def rungs_for(task: Task, arguments: np.ndarray, for_derivatives: bool = True) -> list[Rung]:
    shared = arguments.shape[1] if len(arguments) == 1 else 0
    bands_pay = bool(shared and task.metric.on_bands) and worth_bands(arguments[0])
    return ladder.ladder(task, shared, bands_pay, for_derivatives)


def _refine(
    task: Task,
    rungs: list[Rung],
    columns: list[np.ndarray],
    arguments: np.ndarray,
    found: Solution,
    missing: Callable[[Effort], Any],
    tolerance: float,
) -> None:
    for rung in rungs:
        with np.errstate(all="ignore"):
            missed = missing(rung.effort)
        if not missed.any():
            break
        pending = ladder.mendable(rung.effort, found, missed, tolerance, np)
        if pending.any():
            _solve(task, rung, columns, arguments, pending, found)


def _solve(
    task: Task,
    rung: Rung,
    columns: list[np.ndarray],
    arguments: np.ndarray,
    pending: np.ndarray | None,
    found: Solution,
) -> None:
    """The `pending` pairs of point and argument. None is all of them, for the first time."""
    points, count = found.error.shape[:2]

    small = is_small(points, found.error.size) and not task.in_reverse and arguments.dtype.kind == "f"

    def keep(index: Any, *arrays: np.ndarray) -> None:
        new = Solution(*arrays)
        if pending is not None:
            new = Solution(*(x[index] for x in found)).improved(new, np)
        for every, some in zip(found, new, strict=True):
            every[index] = some

    if not rung.shared:
        pairs = np.arange(points * count) if pending is None else np.flatnonzero(pending)
        own = np.broadcast_to(arguments, (points, count))
        if small:
            index = np.divmod(pairs, count)
            rows = [*(_rows(column, index[0]) for column in columns), own[index]]
            if arrays := interpreted((task, rung.effort), lambda x: task.on_block(rung.effort, x, None), rows):
                return keep(index, *arrays)
        if pending is not None and task.work(rung.effort).microseconds >= ladder.MAX_MICROSECONDS:
            return
        run = Runner(task, rung.effort, len(pairs), columns, arguments)

        def solve_pairs(chunk: np.ndarray) -> None:
            index = np.divmod(chunk, count)
            keep(index, *run([*(column[index[0]] for column in columns), own[index]]))

        return on_all_cores(in_chunks(solve_pairs, pairs, run.rows_a_call))

    def solve_points(run: Callable[..., list], members: np.ndarray, chunk: np.ndarray) -> None:
        # Rows or times in a run are a slice, which copies nothing.
        rows, times = _as_slice(chunk), _as_slice(members)
        index = (rows, times) if slice in (type(rows), type(times)) else np.ix_(chunk, members)
        # A model may have no parameters, and then something else must count the rows.
        found = run([column[rows] for column in columns] or [chunk])
        keep(index, *(x[:, : len(members)] for x in found))

    times, valid = ladder.usable_arguments(task, arguments[0], np)
    calls = []
    for members in np.array_split(np.argsort(times, kind="stable"), -(-count // MOST_TIMES)):
        rows = np.arange(points)
        if pending is not None:
            rows = np.flatnonzero(pending[:, members].sum(axis=1) >= rung.least)
        if len(rows):
            shared = Shared.of(task, rung.effort, times[members])
            if small and (arrays := interpreted((task.for_passes(), rung.effort), lambda x: task.for_passes().on_block(rung.effort, x, jax.tree.map(lifted, shared).prepared(rung.effort)), [_rows(c, rows) for c in columns] or [rows])):
                solve_points(lambda _: arrays, members, rows)
                continue
            padded = np.asarray(shared.times.times)
            run = Runner(task.for_passes(), rung.effort, len(rows), columns, padded, shared)
            calls += in_chunks(partial(solve_points, run, members), rows, run.rows_a_call)
    on_all_cores(calls)
    for array in found:
        array[:, ~valid] = np.nan


def _rows(column, rows):
    return np.broadcast_to(column[:1], (len(rows), *column.shape[1:])) if column.strides[0] == 0 or len(column) == 1 else column[rows]


def _as_slice(indices: np.ndarray) -> Any:
    return slice(indices[0], indices[-1] + 1) if np.all(np.diff(indices) == 1) else indices
