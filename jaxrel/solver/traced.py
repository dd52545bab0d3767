"""Solve a table under `jit`, `vmap` and `grad`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.checks import is_traced
from jaxrel.solver.chunks import Chunking
from jaxrel.solver.concrete import sharpen, solve_concrete
from jaxrel.solver.linear import Deferred, Layout
from jaxrel.solver.model import Effort
from jaxrel.solver.task import Task

_COMPILED_LEVELS = (0, 2)  # each is one more kernel to compile, needed or not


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

    @jax.custom_batching.custom_vmap
    def compiled(inputs: list[Array]) -> Estimate:
        return _solve_compiled(task, inputs, tolerance)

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


@partial(jax.jit, static_argnums=0)
def _solve_compiled(task: Task, inputs: list[Array], tolerance: float) -> Estimate:
    *columns, arguments = inputs
    shape = (max(len(x) for x in inputs), arguments.shape[1])
    pairs = math.prod(shape)
    arguments = jnp.broadcast_to(arguments, shape).ravel()

    def refine(found: Estimate, effort: Effort) -> Estimate:
        size = min(Chunking.of(task.cost(effort), pairs).block, pairs)
        if effort.level:
            pending = task.needs(
                effort, found, task.allowed(effort, found, arguments, jnp), tolerance, jnp
            )
            queue, length = jnp.argsort(~pending), jnp.sum(pending)
        else:
            queue, length = jnp.arange(pairs), jnp.asarray(pairs)

        def solve_chunk(number: Array, found: Estimate) -> Estimate:
            chunk = queue[jnp.minimum(number * size + jnp.arange(size), length - 1)]
            rows = [*(column[chunk // shape[1]] for column in columns), arguments[chunk]]
            value, error = jax.vmap(partial(task.at_point, effort=effort))(rows)
            keep = found.error[chunk] < error
            return Estimate(
                found.value.at[chunk].set(jnp.where(keep[..., None], found.value[chunk], value)),
                found.error.at[chunk].set(jnp.where(keep, found.error[chunk], error)),
            )

        return jax.lax.fori_loop(0, -(-length // size), solve_chunk, found)

    found = Estimate(
        jnp.zeros((pairs, task.width, task.components)), jnp.full((pairs, task.width), jnp.inf)
    )
    for effort in task.ladder():
        if effort.level in _COMPILED_LEVELS:
            found = refine(found, effort)
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), found)
