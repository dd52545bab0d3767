"""Solve a table under `jit`, `vmap` and `grad`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.times import Times
from jaxrel.solver import ladder
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.chunks import Chunking
from jaxrel.solver.concrete import rungs_for, sharpen, solve_concrete
from jaxrel.solver.ladder import Rung
from jaxrel.solver.linear import Deferred, Layout
from jaxrel.solver.task import Shared, Task

_TIMES_FOR_BANDS = 12  # if the times themselves are not known


def solve(task: Task, inputs: Sequence[Any], tolerance: float) -> Estimate:
    """Values of shape (point, argument, width, component) and their errors, for any inputs."""
    if not is_traced(inputs):
        return solve_concrete(task, inputs, tolerance)
    return _differentiable(task, tolerance, list(inputs))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _differentiable(task: Task, tolerance: float, inputs: list[Array]) -> Estimate:
    return _batchable(task, tolerance, inputs)


@partial(_differentiable.defjvp, symbolic_zeros=True)
def _jvp(task: Task, tolerance: float, primals: Any, tangents: Any) -> tuple[Estimate, Estimate]:
    """Solve for each point's derivatives as further components; what is left is linear."""
    (inputs,), (dots,) = primals, tangents
    entries = tuple(
        i
        for i, dot in enumerate(dots)
        if not isinstance(dot, SymbolicZero) and jnp.issubdtype(inputs[i].dtype, jnp.floating)
    )
    layout = Layout(tuple(task.sizes(entries)), len(dots) - 1 in entries)
    moving, wider = (
        [dots[entry] for entry in entries],
        task.differentiated(entries) if entries else task,
    )
    if entries and not task.derivatives and not is_traced(inputs):
        found = solve_concrete(wider, inputs, tolerance, for_derivatives=False)

        def sharpened(weights: np.ndarray | None) -> np.ndarray:
            return sharpen(wider, inputs, tolerance, found, weights).value[..., 1:, None]  # type: ignore[return-value]

        value, error = jax.device_put((found.value[..., :1], found.error))
        change = Deferred(layout, value, sharpened)(moving)
    else:
        found = solve(wider, inputs, tolerance)
        parts = jnp.asarray(found.value).reshape(*found.error.shape, -1, task.components)
        value, error = parts[..., 0, :], jnp.asarray(found.error)
        change = layout.apply(parts[..., 1:, :], moving)
    return Estimate(value, error), Estimate(change, jnp.zeros_like(error))


def _batchable(task: Task, tolerance: float, inputs: list[Array]) -> Estimate:
    """Turn an outer `vmap` into more rows, so that chunking and refinement still apply."""
    if not is_traced(inputs):
        return jax.tree.map(jnp.asarray, solve_concrete(task, inputs, tolerance))

    known = None if is_traced(inputs[-1]) else np.asarray(inputs[-1])

    @jax.custom_batching.custom_vmap
    def compiled(inputs: list[Array]) -> Estimate:
        return _solve_compiled(task, _rungs(task, inputs[-1].shape, known), inputs, tolerance)

    @compiled.def_vmap
    def as_more_rows(size: int, batched: Any, inputs: list[Array]) -> tuple[Estimate, Any]:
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
        return unstacked, Estimate(True, True)  # type: ignore[arg-type]

    return compiled(inputs)


def _rungs(task: Task, shape: tuple[int, ...], known: np.ndarray | None) -> tuple[Rung, ...]:
    if known is not None:
        return tuple(ladder.compiled(rungs_for(task, known)))
    shared = shape[1] if shape[0] == 1 else 0
    return tuple(ladder.compiled(ladder.ladder(task, shared, shared >= _TIMES_FOR_BANDS)))


@partial(jax.jit, static_argnums=(0, 1))
def _solve_compiled(
    task: Task, rungs: tuple[Rung, ...], inputs: list[Array], tolerance: float
) -> Estimate:
    *columns, arguments = inputs
    points, count = max(len(x) for x in inputs), arguments.shape[1]
    shape = (points, count, task.width)
    found = Estimate(jnp.zeros((*shape, task.components)), jnp.full(shape, jnp.inf))
    pending = None
    for rung in rungs:
        effort = rung.effort
        if rung is not rungs[0]:
            if not rung.shared and task.microseconds(effort) > ladder.MAX_MICROSECONDS:
                break
            allowed = ladder.allowed(task, effort, found, arguments, jnp)
            missed = ladder.missing(found, allowed, tolerance)
            pending = ladder.mendable(effort, found, missed, tolerance, jnp)
        step = _in_one_pass if rung.shared else _by_pairs
        found = step(task, rung, columns, arguments, pending, found)
    return found


def _by_pairs(
    task: Task, rung: Rung, columns: list[Array], arguments: Array, pending: Any, found: Estimate
) -> Estimate:
    shape = found.error.shape[:2]
    own = jnp.broadcast_to(arguments, shape).ravel()

    def solve(pairs: Array) -> Estimate:
        rows = [*(column[pairs // shape[1]] for column in columns), own[pairs]]
        return task.on_block(rung.effort, rows, None)

    block = Chunking.of(task.microseconds(rung.effort), own.size, task.lanes(rung.effort)).block
    flat = jax.tree.map(lambda x: x.reshape(own.size, *x.shape[2:]), found)
    flat = _improved(solve, block, None if pending is None else pending.ravel(), flat)
    return jax.tree.map(lambda x, like: x.reshape(like.shape), flat, found)


def _in_one_pass(
    task: Task, rung: Rung, columns: list[Array], arguments: Array, pending: Any, found: Estimate
) -> Estimate:
    times, valid = ladder.usable_arguments(task, arguments[0], jnp)
    order, passes = jnp.argsort(times), task.for_passes()
    rising, places = Times(times[order]), jnp.argsort(order)
    shared = Shared(rising, np.int32(task.metric.column or 0)).prepared(rung.effort)
    poison = jnp.where(valid, 1.0, jnp.nan)[:, None]

    def solve(points: Array) -> Estimate:
        value, error = passes.on_block(rung.effort, [column[points] for column in columns], shared)
        return Estimate(value[:, places] * poison[..., None], error[:, places] * poison)

    microseconds = passes.microseconds(rung.effort, rising)
    block = Chunking.of(microseconds, len(found.error), task.lanes(rung.effort)).block
    enough = None if pending is None else pending.sum(axis=1) >= rung.least
    return _improved(solve, block, enough, found)


def _improved(
    solve: Callable[[Array], Estimate], block: int, pending: Any, found: Estimate
) -> Estimate:
    """Solve the `pending` rows, or all, a block at a time. Each value keeps its smaller error."""
    rows = len(found.error)
    size = min(block, rows)
    queue, length = (
        (jnp.arange(rows), rows) if pending is None else (jnp.argsort(~pending), jnp.sum(pending))
    )

    def solve_block(number: Array, found: Estimate) -> Estimate:
        chunk = queue[jnp.minimum(number * size + jnp.arange(size), length - 1)]
        value, error = solve(chunk)
        keep = found.error[chunk] < error
        return Estimate(
            found.value.at[chunk].set(jnp.where(keep[..., None], found.value[chunk], value)),
            found.error.at[chunk].set(jnp.where(keep, found.error[chunk], error)),
        )

    return jax.lax.fori_loop(0, -(-length // size), solve_block, found)
