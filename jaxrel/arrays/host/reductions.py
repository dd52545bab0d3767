"""Sums, extremes, orders and matrix products on the host."""

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from jaxrel.arrays.host import elementwise, indexing, shapes
from jaxrel.arrays.host.run import current
from jaxrel.arrays.host.values import (
    Batched,
    Dual,
    Function,
    lifted,
    linear,
    made,
    plain,
    split,
    top_order,
)

_PRODUCTS_A_NUMBER = 16


def _reduced(x: Batched, ufunc: Any, axis: Any, **options: Any) -> Batched:
    axes = range(x.ndim) if axis is None else normalize_axis_tuple(axis, x.ndim)
    current().numbers += x.data.size
    return made(ufunc.reduce(x.data, tuple(x.depth + i for i in axes), **options), x.depth)


@linear
def total(x: Batched, axis: Any = None, keepdims: bool = False) -> Batched:
    return _reduced(x, np.add, axis, keepdims=keepdims)


def mean(x: Any, axis: Any = None, keepdims: bool = False) -> Any:
    found = total(x, axis, keepdims)
    return found / (np.size(x) // max(found.size, 1))


def product(x: Any, axis: int | None = None) -> Any:
    if type(x) is not Dual:
        return _reduced(lifted(x), np.multiply, axis)
    factors = shapes.ravel(x) if axis is None else shapes.moveaxis(x, axis, 0)
    return functools.reduce(elementwise.multiply, factors, lifted(np.ones(factors.shape[1:])))


def logical(ufunc: Any) -> Function:
    return lambda x, axis=None, keepdims=False: _reduced(
        plain(shapes.array(x)), ufunc, axis, keepdims=keepdims
    )


def extreme(ufunc: Any) -> Function:
    join = elementwise.maximum if ufunc is np.maximum else elementwise.minimum

    def find(x: Any, axis: Any = None, keepdims: bool = False, initial: Any = None) -> Any:
        if initial is not None:
            bound = np.inf if ufunc is np.minimum else -np.inf
            if not np.size(x):
                return _reduced(plain(lifted(x)), ufunc, axis, initial=initial, keepdims=keepdims)
            found = find(x, axis, keepdims)
            return found if type(initial) is float and initial == bound else join(initial, found)
        if type(x) is not Dual:
            return _reduced(lifted(x), ufunc, axis, keepdims=keepdims)
        # As in JAX, the entries that tie share the derivative.
        ties = 1.0 * (plain(x) == find(plain(x), axis, True))
        slope = total(x.tangent * ties, axis, keepdims) / total(ties, axis, keepdims)
        return Dual(find(x.primal, axis, keepdims), slope, x.order)

    return find


def _along(x: Batched, function: Function, axis: int | None, **options: Any) -> Batched:
    x, axis = (shapes.ravel(x), 0) if axis is None else (x, axis % x.ndim)
    return made(function(x.data, axis=x.depth + axis, **options), x.depth)


def place_of(function: Function) -> Function:
    return lambda x, axis=None: _along(plain(lifted(x)), function, axis)


def argsort(x: Any, axis: int = -1) -> Batched:
    return _along(plain(lifted(x)), np.argsort, axis, kind="stable")


def sort(x: Any, axis: int = -1) -> Any:
    return indexing.take_along_axis(x, argsort(x, axis), axis)


def top_k(x: Any, k: int) -> tuple[Any, Any]:
    places = argsort(-x)[..., :k]  # type: ignore[index]
    return indexing.take_along_axis(x, places, -1), places


@linear
def cumsum(x: Batched, axis: int | None = None) -> Batched:
    return _along(x, np.cumsum, axis)


@linear
def rfft(x: Batched) -> Batched:
    current().numbers += 4 * x.data.size
    return _along(x, np.fft.rfft, -1)


@linear
def irfft(x: Batched) -> Batched:
    current().numbers += 8 * x.data.size
    return _along(x, np.fft.irfft, -1)


def diff(x: Any, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    x = shapes.array(x)
    edge = list(x.shape)
    edge[axis] = 1
    given = (y for y in (prepend, x, append) if y is not None)
    parts = [y if np.ndim(y) else shapes.broadcast_to(y, edge) for y in given]
    x = shapes.concatenate(parts, axis) if len(parts) > 1 else x
    later, earlier = (indexing.along(axis, x.ndim, part) for part in np.s_[1:, :-1])
    return x[later] - x[earlier]


def _multilinear(function: Function) -> Function:
    """Give derivatives to a function that is linear in each array of the list that it takes."""

    def applied(arrays: Any, *settings: Any) -> Any:
        if not (order := top_order(arrays)):
            return function([lifted(x) for x in arrays], *settings)
        primals, tangents = split(arrays, order)
        terms = [
            applied([*primals[:i], dot, *primals[i + 1 :]], *settings)
            for i, dot in enumerate(tangents)
            if dot is not None
        ]
        return Dual(applied(primals, *settings), functools.reduce(elementwise.add, terms), order)

    return applied


@_multilinear
def _matrix_product(arrays: list[Batched]) -> Batched:
    x, y = arrays
    depth, ndim = max(x.depth, y.depth), max(x.ndim, y.ndim)
    if y.data.ndim == 2 == y.ndim:  # one large product is far quicker than many small ones
        rows = x.data.shape[:-1]
        current().require_room((*rows, y.shape[1]))
        data = (x.data.reshape(math.prod(rows), len(y)) @ y.data).reshape(*rows, y.shape[1])
    elif x.data.ndim == 2 == x.ndim:
        return shapes.swapaxes(_matrix_product([shapes.swapaxes(y, -1, -2), x.T]), -1, -2)  # type: ignore[attr-defined]
    else:
        left, right = x.deepened(depth, ndim), y.deepened(depth, ndim)
        stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        current().require_room((*stack, x.shape[-2], y.shape[-1]))
        data = left @ right
    current().numbers += data.size * x.shape[-1] // _PRODUCTS_A_NUMBER
    return made(data, depth)


def matmul(x: Any, y: Any, precision: Any = None) -> Any:
    x, y = lifted(x), lifted(y)
    found = _matrix_product([x[None] if x.ndim == 1 else x, y[:, None] if y.ndim == 1 else y])
    found = found[..., 0, :] if x.ndim == 1 else found
    return found[..., 0] if y.ndim == 1 else found


def tensordot(x: Any, y: Any, axes: Any = 2, precision: Any = None) -> Any:
    summed = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    left, right = (normalize_axis_tuple(i, np.ndim(z)) for i, z in zip(summed, (x, y), strict=True))
    count = len(left)
    x, y = shapes.moveaxis(x, left, range(-count, 0)), shapes.moveaxis(y, right, range(count))
    rows, columns, inner = x.shape[: x.ndim - count], y.shape[count:], math.prod(y.shape[:count])
    flat = x.reshape(math.prod(rows), inner), y.reshape(inner, math.prod(columns))
    return shapes.reshape(_matrix_product(flat), rows + columns)


@_multilinear
def _contracted(arrays: list[Batched], formula: str) -> Batched:
    depth, (given, wanted) = max(x.depth for x in arrays), formula.split("->")
    hidden = "ABCDEFGHIJKLMNOP"[:depth]
    formula = ",".join(hidden + each for each in given.split(",")) + f"->{hidden}{wanted}"
    current().numbers += sum(x.data.size for x in arrays)
    datas = (x.deepened(depth) for x in arrays)
    return made(np.asarray(np.einsum(formula, *datas, optimize=len(arrays) > 2)), depth)


def einsum(formula: str, *arrays: Any, precision: Any = None) -> Any:
    """The `formula` has small letters, and names the axes of the result."""
    return _contracted(arrays, formula)


def solve(matrix: Any, right: Any) -> Any:
    if np.ndim(right) == 1:
        return solve(matrix, lifted(right)[:, None])[..., 0]
    if order := top_order((matrix, right)):
        (matrix, right), (matrix_dot, right_dot) = split((matrix, right), order)
        found = solve(matrix, right)
        change = 0.0 if right_dot is None else right_dot
        change = change if matrix_dot is None else change - matmul(matrix_dot, found)
        return Dual(found, solve(matrix, change), order)
    matrix, right = lifted(matrix), lifted(right)
    depth, ndim = max(matrix.depth, right.depth), max(matrix.ndim, right.ndim)
    data = np.linalg.solve(matrix.deepened(depth, ndim), right.deepened(depth, ndim))
    current().numbers += data.size // right.shape[-1] * matrix.shape[-1] ** 2 // _PRODUCTS_A_NUMBER
    return made(data, depth)


def interp(x: Any, nodes: Any, values: Any) -> Any:
    x, nodes, values = map(lifted, (x, nodes, values))
    after = elementwise.clip(total(nodes <= x[..., None], -1), 1, len(nodes) - 1)
    rise, run = (y[after] - y[after - 1] for y in (values, nodes))
    share = elementwise.where(run == 0, 0.0, (x - nodes[after - 1]) / run)
    inside = values[after - 1] + share * rise
    return elementwise.select([x < nodes[0], x > nodes[-1]], [values[0], values[-1]], inside)
