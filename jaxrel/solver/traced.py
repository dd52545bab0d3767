"""Solve a table under `jit`, `vmap` and `grad`."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxrel.numerics.times import Times
from jaxrel.solver import ladder
from jaxrel.solver.accuracy_warning import warn
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.chunks import Chunking
from jaxrel.solver.concrete import Solver, solve_concrete
from jaxrel.solver.derivatives import Solution, is_jump
from jaxrel.solver.ladder import rungs_for
from jaxrel.solver.linear import Deferred, Directions
from jaxrel.solver.methods.base import Rung
from jaxrel.solver.task import KEPT_TRACES, Shared, Task

_TIMES_FOR_BANDS = 12  # if the times themselves are not known


def solve(task: Task, inputs: Sequence[Any], tolerance: float, label: str | None) -> Solution:
    """With the axes (point, argument, width), for any inputs.

    A derivative that misses warns under the `label`, if there is one.
    """
    if not is_traced(inputs):
        return solve_concrete(task, inputs, tolerance)
    return _differentiable(task, tolerance, label, list(inputs))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _differentiable(
    task: Task, tolerance: float, label: str | None, inputs: list[Array]
) -> Solution:
    return _batchable(task, tolerance, inputs)


@partial(_differentiable.defjvp, symbolic_zeros=True)
def _jvp(
    task: Task, tolerance: float, label: str | None, primals: Any, tangents: Any
) -> tuple[Solution, Solution]:
    """Solve for each point's derivatives as further components; what is left is linear."""
    (inputs,), (dots,) = primals, tangents
    entries = tuple(
        i
        for i, dot in enumerate(dots)
        if not isinstance(dot, SymbolicZero) and jnp.issubdtype(inputs[i].dtype, jnp.floating)
    )
    layout = Directions(tuple(task.sizes(entries)), len(dots) - 1 in entries)
    moving, wider = (
        [dots[entry] for entry in entries],
        task.differentiated(entries) if entries else task,
    )
    if entries and not task.derivatives and not is_traced(inputs):
        solver = Solver(wider, inputs, tolerance)
        found = solver.solution(for_derivatives=False)

        def sharpened(weights: np.ndarray | None) -> Solution:
            weights = None if wider.in_time else weights
            sharp = solver.sharpened(found, weights)
            if label is not None:
                _warn_of_misses(label, sharp, tolerance, weights)
            return sharp

        value, error = jax.device_put((found.value[..., :1], found.error))
        change = Deferred(layout, value, sharpened)(moving)
    else:
        found = solve(wider, inputs, tolerance, None)
        parts = jnp.asarray(found.value).reshape(*found.error.shape, -1, task.components)
        value, error, slopes = parts[..., 0, :], jnp.asarray(found.error), parts[..., 1:, :]
        if not task.derivatives and label is not None:
            slopes = jnp.where(found.slope_error[..., None] == jnp.inf, jnp.nan, slopes)
        change = layout.apply(slopes, moving)
    kept = (jnp.asarray(x[..., : task.directions]) for x in found[2:])
    primal = Solution(value, error, *kept)
    return primal, Solution(change, *(SymbolicZero(jax.typeof(x)) for x in primal[1:]))


def _warn_of_misses(label: str, found: Solution, tolerance: float, weights: Any) -> None:
    with np.errstate(all="ignore"):
        if weights is not None:
            sizes = np.abs(weights)[..., None]
            summed = (
                np.where(sizes > 0, factor * x, 0).sum(axis=(1, 2), keepdims=True)
                for factor, x in zip(
                    (weights[..., None], sizes, sizes), (found.value, *found[2:]), strict=True
                )
            )
            found = Solution(next(summed), None, *summed)
        missed = ladder.beyond(found.slope_error, found.slope_allowed, tolerance)
        # Such a derivative speaks for itself, and may be in an entry that is not being moved.
        missed &= ~is_jump(found.value[..., 1:])
    if missed.any():
        slope, error = found.value[..., 1:][missed][0], found.slope_error[missed][0]
        warn(
            f"{label}: {missed.sum():,} of {missed.size:,} derivatives miss the accuracy contract. "
            f"The first is {slope:.6g} with an estimated error of {error:.2g}. A sweep's "
            "`gradients` give each one's error."
        )


def _batchable(task: Task, tolerance: float, inputs: list[Array]) -> Solution:
    """Turn an outer `vmap` into more rows, so that chunking and refinement still apply."""
    if not is_traced(inputs):
        return jax.tree.map(jnp.asarray, solve_concrete(task, inputs, tolerance))

    known = None if is_traced(inputs[-1]) else np.asarray(inputs[-1])

    @jax.custom_batching.custom_vmap
    def compiled(inputs: list[Array]) -> Solution:
        return _jitted(task, _rungs(task, inputs[-1].shape, known))(inputs, tolerance)

    @compiled.def_vmap
    def as_more_rows(size: int, batched: Any, inputs: list[Array]) -> tuple[Solution, Any]:
        (batched,) = batched
        points = max(x.shape[int(mapped)] for x, mapped in zip(inputs, batched, strict=True))

        def stacked(x: Array, mapped: bool) -> Array:
            event = x.shape[1 + mapped :]
            return jnp.broadcast_to(x, (size, points, *event)).reshape(size * points, *event)

        rows = [stacked(x, mapped) for x, mapped in zip(inputs, batched, strict=True)]
        if not batched[-1] and len(inputs[-1]) == 1:
            rows[-1] = inputs[-1]
        found = _batchable(task, tolerance, rows)
        unstacked = jax.tree.map(lambda x: x.reshape(size, points, *x.shape[1:]), found)
        return unstacked, Solution(True, True, True, True)

    return compiled(inputs)


def _rungs(task: Task, shape: tuple[int, ...], known: np.ndarray | None) -> tuple[Rung, ...]:
    if known is not None:
        return tuple(ladder.compiled(rungs_for(task, known)))
    shared = shape[1] if shape[0] == 1 else 0
    return tuple(ladder.compiled(ladder.ladder(task, shared, shared >= _TIMES_FOR_BANDS)))


@lru_cache(maxsize=KEPT_TRACES)
def _jitted(task: Task, rungs: tuple[Rung, ...]) -> Callable[..., Solution]:
    return jax.jit(partial(_solve_compiled, task, rungs))


def _solve_compiled(
    task: Task, rungs: tuple[Rung, ...], inputs: list[Array], tolerance: float
) -> Solution:
    *columns, arguments = inputs
    found = task.blank(max(len(x) for x in inputs), arguments.shape[1], jnp)
    pending = None
    for rung in rungs:
        effort = rung.effort
        if rung is not rungs[0]:
            if not rung.shared and task.work(effort).microseconds > ladder.MAX_MICROSECONDS:
                break
            missed = ladder.missing(task, effort, found, arguments, tolerance, jnp)
            missed |= ladder.missing_slopes(found, tolerance)
            pending = ladder.mendable(effort, found, missed, tolerance, jnp)
        step = _in_one_pass if rung.shared else _by_pairs
        found = step(task, rung, columns, arguments, pending, found)
    return found


def _by_pairs(
    task: Task, rung: Rung, columns: list[Array], arguments: Array, pending: Any, found: Solution
) -> Solution:
    shape = found.error.shape[:2]
    own = jnp.broadcast_to(arguments, shape).ravel()

    def solve(pairs: Array) -> Solution:
        rows = [*(column[pairs // shape[1]] for column in columns), own[pairs]]
        return task.on_block(rung.effort, rows, None)

    work = task.work(rung.effort)
    block = Chunking.of(work, own.size, task.lanes(rung.effort, work)).block
    flat = jax.tree.map(lambda x: x.reshape(own.size, *x.shape[2:]), found)
    flat = _improved(solve, block, None if pending is None else pending.ravel(), flat)
    return jax.tree.map(lambda x, like: x.reshape(like.shape), flat, found)


def _in_one_pass(
    task: Task, rung: Rung, columns: list[Array], arguments: Array, pending: Any, found: Solution
) -> Solution:
    times, valid = ladder.usable_arguments(task, arguments[0], jnp)
    order, passes = jnp.argsort(times), task.for_passes(rung.effort)
    rising, places = Times(times[order]), jnp.argsort(order)
    shared = Shared(rising, task.column(rung.effort)).prepared(task, rung.effort)
    poison = jnp.where(valid, 1.0, jnp.nan)

    def in_order(x: Array) -> Array:
        return x[:, places] * poison.reshape(-1, *[1] * (x.ndim - 2))

    def solve(points: Array) -> Solution:
        rows = [column[points] for column in columns] or [points]
        return jax.tree.map(in_order, passes.on_block(rung.effort, rows, shared))

    work = passes.work(rung.effort, rising)
    block = Chunking.of(work, len(found.error), task.lanes(rung.effort, work)).block
    enough = None if pending is None else pending.sum(axis=1) >= rung.least
    return _improved(solve, block, enough, found)


def _improved(
    solve: Callable[[Array], Solution], block: int, pending: Any, found: Solution
) -> Solution:
    """Solve the `pending` rows, or all, a block at a time. Each value keeps its smaller error."""
    rows = len(found.error)
    size = min(block, rows)
    queue, length = (
        (jnp.arange(rows), rows) if pending is None else (jnp.argsort(~pending), jnp.sum(pending))
    )

    def solve_block(number: Array, found: Solution) -> Solution:
        chunk = queue[jnp.minimum(number * size + jnp.arange(size), length - 1)]
        new = jax.tree.map(lambda x: x[chunk], found).improved(solve(chunk), jnp)
        return jax.tree.map(lambda every, some: every.at[chunk].set(some), found, new)

    return jax.lax.fori_loop(0, -(-length // size), solve_block, found)
