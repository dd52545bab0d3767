"""Solve a table of known numbers: in chunks, on every core, refining the values that need it."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.grid import BAND_GRIDS, BAND_RATIO
from jaxrel.numerics.transforms.inversion import Band
from jaxrel.solver.chunks import Chunking, in_chunks, on_all_cores
from jaxrel.solver.compiling import Kernel
from jaxrel.solver.model import Effort
from jaxrel.solver.task import LAST_LEVEL_FOR_WISHES, Task

_BAND_SIZES = (16, 64)  # times are padded to one of these
_TIMES_WORTH_A_BAND = 3  # on average; a band costs about this many single times

_Group = tuple[Band | Times, np.ndarray, np.ndarray]
"""Times that are solved together, their positions, and the points to solve them for."""


def solve_concrete(
    task: Task, inputs: Sequence[Any], tolerance: float, for_derivatives: bool = True
) -> Estimate:
    """`inputs` are the table's columns, then arguments of shape (1 or point, argument)."""
    *columns, arguments = (np.asarray(x) for x in inputs)
    points, count = max([len(x) for x in inputs]), arguments.shape[1]
    shape = (points, count, task.width)
    values = np.full((*shape, task.components), np.nan, real_dtype())
    errors = np.full(shape, np.inf, real_dtype())
    found = Estimate(values, errors)  # type: ignore[arg-type]

    ladder = task.ladder(for_derivatives)
    if len(arguments) == 1 and task.shares_times():
        bands = list(_bands(arguments[0]))
        for level in range(len(BAND_GRIDS)):
            # A finer grid mends absolute errors; small tails need a tilt of their own.
            missed: Any = (errors > tolerance).any(axis=2) if level else None
            groups = []
            for members in bands:
                worthwhile = np.arange(points)
                if missed is not None:
                    worthwhile = np.flatnonzero(
                        missed[:, members].sum(axis=1) > _TIMES_WORTH_A_BAND
                    )
                if len(worthwhile):
                    band = _padded_band(tuple(arguments[0, members].tolist()), level)
                    groups.append((band, members, worthwhile))
            _solve_groups(task, level, columns, groups, found)
    elif len(arguments) == 1 and task.passes_times_together():
        passes = [
            (times, members, np.arange(points)) for members, times in Times.in_groups(arguments[0])
        ]
        _solve_groups(task, 0, columns, passes, found)
        ladder = ladder[1:]

    arguments = np.broadcast_to(arguments, (points, count))
    allowed = partial(
        task.allowed, found=found, argument=arguments, xp=np, for_derivatives=for_derivatives
    )
    _refine(task, ladder, columns, arguments, found, allowed, tolerance)
    return found


def sharpen(
    task: Task, inputs: Sequence[Any], tolerance: float, rough: Estimate, weights: np.ndarray | None
) -> Estimate:
    """Refine a solution for its derivatives: each one's, or their weighted sum at each point."""
    ladder = task.ladder()[: LAST_LEVEL_FOR_WISHES + 1]
    if task.metric.error_for_derivative is None or len(task.ladder()) == 1:
        return rough
    *columns, arguments = (np.asarray(x) for x in inputs)
    found = Estimate(rough.value.copy(), rough.error.copy())
    arguments = np.broadcast_to(arguments, found.error.shape[:2])

    def allowed(effort: Effort) -> np.ndarray:
        own = np.broadcast_to(task.allowed(effort, found, arguments, np), found.error.shape)
        if weights is None or task.in_time():
            return own
        # Each may err by its share of what the sum is allowed.
        share = np.mean(np.abs(weights) * own, axis=(1, 2), keepdims=True)
        return np.where(weights == 0, np.inf, np.fmax(own, share / np.abs(weights)))

    _refine(task, ladder, columns, arguments, found, allowed, tolerance)
    return found


def _refine(
    task: Task,
    ladder: list[Effort],
    columns: list[np.ndarray],
    arguments: np.ndarray,
    found: Estimate,
    allowed: Callable[[Effort], Any],
    tolerance: float,
) -> None:
    for effort in ladder:
        with np.errstate(all="ignore"):
            pending = np.flatnonzero(task.needs(effort, found, allowed(effort), tolerance, np))
        if len(pending):
            _solve_pairs(task, effort, columns, arguments, pending, found)
        else:
            break


def _solve_pairs(
    task: Task,
    effort: Effort,
    columns: list[np.ndarray],
    arguments: np.ndarray,
    pairs: np.ndarray,
    found: Any,
) -> None:
    chunking = Chunking.of(task.cost(effort), len(pairs))
    kernel = _compiled(task, effort, chunking).for_work(task.cost(effort) * len(pairs))

    def solve(chunk: np.ndarray) -> None:
        index = np.divmod(chunk, arguments.shape[1])
        row = [*(column[index[0]] for column in columns), arguments[index]]
        value, error = chunking.call(kernel, row)
        keep = found.error[index] < error
        found.value[index] = np.where(keep[..., None], found.value[index], value)
        found.error[index] = np.where(keep, found.error[index], error)

    on_all_cores(in_chunks(solve, pairs, chunking.size))


@lru_cache(maxsize=32)
def _padded_band(listed: tuple[float, ...], level: int) -> Band:
    times = np.array(listed, real_dtype())
    size = min(size for size in _BAND_SIZES if size >= len(times))
    return Band.of(np.pad(times, (0, size - len(times)), mode="edge"), level)


def _solve_groups(
    task: Task, level: int, columns: list[np.ndarray], groups: Sequence[_Group], found: Any
) -> None:
    if not groups:
        return
    cost, sizes = 2 * task.cost(Effort(level)), [len(points) for *_, points in groups]
    chunking = Chunking.of(cost, max(sizes))
    kernel = _compiled(task, None, chunking).for_work(cost * sum(sizes))

    def solve(band: Band | Times, members: np.ndarray, chunk: np.ndarray) -> None:
        # Rows in a run are a slice, which copies nothing.
        in_a_run = chunk[-1] - chunk[0] + 1 == len(chunk)
        rows = slice(chunk[0], chunk[-1] + 1) if in_a_run else chunk
        results = chunking.call(kernel, [x[rows] for x in columns], band)
        for everything, result in zip(found, results, strict=True):
            everything[rows if in_a_run else chunk[:, None], members] = result[:, : len(members)]

    # Groups take turns, so that those of different sizes compile side by side.
    calls = [in_chunks(partial(solve, *group[:2]), group[2], chunking.size) for group in groups]
    on_all_cores([call for turn in zip_longest(*calls) for call in turn if call])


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
def _compiled(task: Task, effort: Effort | None, chunking: Chunking) -> Kernel:
    """The kernel for a chunk of rows or, with no effort, for a chunk of points on a band."""
    formula = task.on_band if effort is None else partial(task.at_point, effort=effort)
    return Kernel(chunking.kernel(formula), threaded=chunking.blocks == 1)
