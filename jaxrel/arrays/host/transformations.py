"""Batching, derivatives and loops on the host."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxrel.arrays.host import elementwise, shapes
from jaxrel.arrays.host.run import current
from jaxrel.arrays.host.values import (
    Batched,
    Dual,
    Function,
    filled,
    lifted,
    linear,
    plain,
    split,
    top_order,
    zeros_like,
)


@linear
def _hidden(x: Batched, level: int) -> Batched:
    """With its first axis as the hidden one of that `vmap`."""
    data = x.deepened(level)
    # What a broadcast has only repeated is computed once.
    repeats = data.strides[level] == 0
    return Batched(data[(slice(None),) * level + (slice(1),)] if repeats else data, level + 1)


@linear
def _shown(x: Batched, level: int, size: int) -> Batched:
    if x.depth <= level:
        return shapes.broadcast_to(x, (size, *x.shape))
    return shapes.broadcast_to(Batched(x.data, level), (size, *x.shape))


@linear
def _unmapped(x: Batched, level: int) -> Batched:
    return x if x.depth <= level else Batched(x.data.squeeze(level), level)


def _by_axes(function: Callable[[Any, Any], Any], axes: Any, tree: Any) -> Any:
    """`axes` is a prefix of the tree, with an axis or None for each of its branches."""

    def on_branch(axis: int | None, branch: Any) -> Any:
        return jax.tree.map(lambda x: function(x, axis), branch)

    return jax.tree.map(on_branch, axes, tree, is_leaf=lambda axis: axis is None)


def vmap(
    function: Function, in_axes: Any = 0, out_axes: Any = 0, axis_size: int | None = None
) -> Function:
    def mapped(*arguments: Any) -> Any:
        run, sizes = current(), {axis_size} - {None}
        level = run.batches

        def hide(x: Any, axis: int | None) -> Any:
            if axis is None:
                return x
            sizes.add(np.shape(x)[axis])
            return _hidden(shapes.moveaxis(x, axis, 0) if axis else x, level)

        def show(x: Any, axis: int | None) -> Any:
            if axis is None:
                return _unmapped(x, level)
            return (
                shapes.moveaxis(_shown(x, level, size), 0, axis) if axis else _shown(x, level, size)
            )

        inner = _by_axes(hide, tuple(in_axes) if isinstance(in_axes, list) else in_axes, arguments)
        (size,) = sizes
        run.batches += 1
        results = function(*inner)
        run.batches -= 1
        return _by_axes(show, out_axes, results)

    return mapped


def vectorize(function: Function) -> Function:
    def vectorized(*arguments: Any) -> Any:
        arrays = shapes.broadcast_arrays(*arguments)
        found = vmap(function)(*map(shapes.ravel, arrays))
        return jax.tree.map(lambda x: x.reshape(arrays[0].shape + x.shape[1:]), found)

    return vectorized


def paired(primal: Any, tangent: Any, order: int) -> Any:
    primal = lifted(primal)
    if primal.dtype.kind not in "fc":
        return primal
    return Dual(primal, shapes.broadcast_to(tangent, primal.shape), order)


def jvp(function: Function, primals: Any, tangents: Any, has_aux: bool = False) -> tuple[Any, ...]:
    run = current()
    order = run.orders = run.orders + 1
    found = function(
        *jax.tree.map(lambda x, dot: paired(x, dot, order), tuple(primals), tuple(tangents))
    )
    run.orders -= 1

    def parts(tree: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(tree)
        values, slopes = split([lifted(x) for x in leaves], order)
        return jax.tree.unflatten(structure, values), jax.tree.unflatten(
            structure, filled(values, slopes)
        )

    return (*parts(found[0]), parts(found[1])[0]) if has_aux else parts(found)


def value_and_grad(function: Function) -> Function:
    """For one vector, and in forward mode."""

    def both(x: Any) -> tuple[Any, Any]:
        current().require_room(plain(x).batch + 2 * x.shape)
        return vmap(lambda dot: jvp(function, (x,), (dot,)), out_axes=(None, 0))(np.eye(len(x)))

    return both


def grad(function: Function) -> Function:
    return lambda x: value_and_grad(function)(x)[1]


def by_rule(function: Function, rule: Function, fixed: Sequence[int], arguments: Any) -> Any:
    """Call a function that has a `custom_jvp` rule, in which some arguments are `fixed`."""
    leaves, structure = jax.tree.flatten(
        tuple(x for i, x in enumerate(arguments) if i not in fixed)
    )
    if not (order := top_order(leaves)):
        return function(*arguments)
    primals, tangents = split([lifted(x) for x in leaves], order)
    moving = map(
        functools.partial(jax.tree.unflatten, structure), (primals, filled(primals, tangents))
    )
    found, slopes = rule(*(arguments[i] for i in fixed), *moving)
    return jax.tree.map(lambda x, dot: paired(x, dot, order), found, slopes)


def stop_gradient(tree: Any) -> Any:
    return jax.tree.map(lambda x: plain(lifted(x)), tree)


def checkpoint(function: Function) -> Function:
    return function


def eval_shape(function: Function, *arguments: Any) -> Any:
    """The results themselves, which have the shapes."""
    return function(*arguments)


def while_loop(goes_on: Function, step: Function, carry: Any) -> Any:
    carry = jax.tree.map(lifted, carry)
    for _ in current().turns():
        going = plain(lifted(goes_on(carry)))
        if not going.data.any():
            break
        new = jax.tree.map(lifted, step(carry))
        if not going.data.all():
            new = jax.tree.map(functools.partial(elementwise.where, going), new, carry)
        carry = new
    return carry


def fori_loop(first: Any, end: Any, step: Function, carry: Any, unroll: Any = None) -> Any:
    def counted(state: tuple[Any, Any]) -> tuple[Any, Any]:
        return state[0] + 1, step(*state)

    # One count serves the whole batch, which keeps reads and writes by it simple.
    first, end, carry = plain(lifted(first)), plain(lifted(end)), jax.tree.map(lifted, carry)
    if first.data.size > 1 or not end.data.size:
        return while_loop(lambda state: state[0] < end, counted, (first, carry))[1]
    least = end.data.min()
    for _, i in zip(current().turns(), range(first.data.item(), end.data.max()), strict=False):
        new = jax.tree.map(lifted, step(Batched(np.asarray(i, end.dtype)), carry))
        if i >= least:
            new = jax.tree.map(functools.partial(elementwise.where, end > i), new, carry)
        carry = new
    return carry


def scan(
    step: Function,
    carry: Any,
    rows: Any = None,
    length: int | None = None,
    reverse: bool = False,
    unroll: Any = None,
) -> tuple[Any, Any]:
    (leaves, structure), carry = jax.tree.flatten(rows), jax.tree.map(lifted, carry)
    leaves = [lifted(x) for x in leaves]
    length = len(leaves[0]) if length is None else length
    if not length:
        row = [zeros_like(np.empty(x.shape[1:], x.dtype)) for x in leaves]
        like = step(carry, jax.tree.unflatten(structure, row))[1]
        return carry, jax.tree.map(lambda x: lifted(x)[None][:0], like)
    results, way = [], slice(None, None, -1 if reverse else 1)
    for _, i in zip(current().turns(), range(length)[way], strict=False):
        carry, result = step(carry, jax.tree.unflatten(structure, [x[i] for x in leaves]))
        carry = jax.tree.map(lifted, carry)
        results.append(result)
    return carry, jax.tree.map(lambda *x: shapes.stack(x), *results[way])


def in_turn(function: Function, rows: Any) -> Any:
    """`lax.map`."""
    return scan(lambda _, row: (None, function(row)), None, rows)[1]


def switch(index: Any, branches: Sequence[Function], *operands: Any) -> Any:
    index, found = elementwise.clip(plain(lifted(index)), 0, len(branches) - 1), None
    for number in np.unique(index.data).tolist():
        new = jax.tree.map(lifted, branches[number](*operands))
        chosen = functools.partial(elementwise.where, index == number)
        found = new if found is None else jax.tree.map(chosen, new, found)
    return found
