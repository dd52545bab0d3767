"""Solve a table of known numbers: in chunks, on every core, refining the values that need it."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.grid import BAND_GRIDS, BAND_RATIO
from jaxrel.numerics.inversion import Band
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.times import Times
from jaxrel.solver.chunks import Chunking, compiler_options, in_chunks
from jaxrel.solver.model import Effort
from jaxrel.solver.task import Task

_BAND_SIZES = (16, 64)  # times are padded to one of these
_TIMES_WORTH_A_BAND = 3  # on average; a band costs about this many single times


def solve_concrete(task: Task, inputs: Sequence[Any], tolerance: float) -> Estimate:
    """`inputs` are the table's columns, then arguments of shape (1 or point, argument)."""
    *columns, arguments = (np.asarray(x) for x in inputs)
    points, count = max([len(x) for x in inputs]), arguments.shape[1]
    shape = (points, count, task.width)
    values = np.full((*shape, task.components), np.nan, real_dtype())
    errors = np.full(shape, np.inf, real_dtype())
    found = Estimate(values, errors)  # type: ignore[arg-type]

    ladder = task.ladder()
    if len(arguments) == 1 and task.shares_times():
        for members in _bands(arguments[0]):
            for level in range(len(BAND_GRIDS)):
                # A finer grid mends absolute errors; small tails need a tilt of their own.
                misses = (errors[:, members] > tolerance).any(axis=2).sum(axis=1)
                worthwhile = np.flatnonzero(misses > level * _TIMES_WORTH_A_BAND)
                if len(worthwhile):
                    band = _padded_band(tuple(arguments[0, members].tolist()), level)
                    _solve_band(task, band, level, columns, worthwhile, members, found)
    elif len(arguments) == 1 and task.passes_times_together():
        for members, times in Times.in_groups(arguments[0]):
            _solve_band(task, times, 0, columns, np.arange(points), members, found)
        ladder = ladder[1:]

    arguments = np.broadcast_to(arguments, (points, count))
    for effort in ladder:
        with np.errstate(all="ignore"):
            pending = np.flatnonzero(task.needs(effort, found, arguments, tolerance, np))
        if len(pending):
            _solve_pairs(task, effort, columns, arguments, pending, found)
        elif effort.level:
            break
    return found


def _solve_pairs(
    task: Task,
    effort: Effort,
    columns: list[np.ndarray],
    arguments: np.ndarray,
    pairs: np.ndarray,
    found: Any,
) -> None:
    chunking = Chunking.of(task.cost(effort), len(pairs))

    def solve(chunk: np.ndarray) -> None:
        index = np.divmod(chunk, arguments.shape[1])
        row = [*(column[index[0]] for column in columns), arguments[index]]
        value, error = chunking.call(_compiled(task, effort, chunking), row)
        keep = found.error[index] < error
        found.value[index] = np.where(keep[..., None], found.value[index], value)
        found.error[index] = np.where(keep, found.error[index], error)

    in_chunks(solve, pairs, chunking.size)


@lru_cache(maxsize=32)
def _padded_band(listed: tuple[float, ...], level: int) -> Band:
    times = np.array(listed, real_dtype())
    size = min(size for size in _BAND_SIZES if size >= len(times))
    return Band.of(np.pad(times, (0, size - len(times)), mode="edge"), level)


def _solve_band(
    task: Task,
    band: Band | Times,
    level: int,
    columns: list[np.ndarray],
    points: np.ndarray,
    members: np.ndarray,
    found: Any,
) -> None:
    chunking = Chunking.of(2 * task.cost(Effort(level)), len(points))

    def solve(chunk: np.ndarray) -> None:
        results = chunking.call(_compiled(task, None, chunking), [x[chunk] for x in columns], band)
        for everything, result in zip(found, results, strict=True):
            everything[chunk[:, None], members] = result[:, : len(members)]

    in_chunks(solve, points, chunking.size)


def _bands(times: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of times that can share a grid, if sharing pays."""
    order = np.argsort(-times, kind="stable")
    order = order[np.isfinite(times[order])]
    falling = times[order]
    positive = int(np.count_nonzero(falling))
    starts = [0]
    while starts[-1] < positive:
        start = starts[-1]
        end = np.searchsorted(-falling, -falling[start] / BAND_RATIO, side="right")
        # Zeros need no grid, so they join the last band.
        starts.append(min(len(order) if end == positive else int(end), start + _BAND_SIZES[-1]))
    if positive >= _TIMES_WORTH_A_BAND * (len(starts) - 1):
        for start, end in pairwise(starts):
            yield order[start:end]


@lru_cache(maxsize=512)
def _compiled(task: Task, effort: Effort | None, chunking: Chunking) -> Callable[..., Estimate]:
    """The kernel for a chunk of rows or, with no effort, for a chunk of points on a band."""
    formula = task.on_band if effort is None else partial(task.at_point, effort=effort)
    return jax.jit(chunking.kernel(formula), compiler_options=compiler_options())
