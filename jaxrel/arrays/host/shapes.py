"""Rearranging arrays on the host."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from jaxrel.arrays.host.run import UnsupportedError, current
from jaxrel.arrays.host.values import Batched, Value, jointly_linear, lifted, linear, made


def as_shape(shape: Any) -> tuple[int, ...]:
    return tuple(map(int, shape)) if np.iterable(shape) else (int(shape),)


def array(x: Any) -> Any:
    """Nested lists of values and numbers too."""
    if isinstance(x, list | tuple) and any(isinstance(y, Value | list | tuple) for y in x):
        return stack([array(y) for y in x])
    return lifted(x)


@linear
def reshape(x: Batched, shape: Any) -> Batched:
    return Batched(x.data.reshape(x.batch + as_shape(shape)), x.depth)


@linear
def transpose(x: Batched, axes: Sequence[int] | None = None) -> Batched:
    order = range(x.ndim)[::-1] if axes is None else [axis % x.ndim for axis in axes]
    return Batched(x.data.transpose(*range(x.depth), *(x.depth + i for i in order)), x.depth)


@linear
def broadcast_to(x: Batched, shape: Any) -> Batched:
    if (shape := as_shape(shape)) == x.shape:
        return x
    current().require_room(x.batch + shape)
    return Batched(np.broadcast_to(x.deepened(x.depth, len(shape)), x.batch + shape), x.depth)


@jointly_linear
def concatenate(arrays: Sequence[Batched], axis: int = 0) -> Batched:
    depth, axis = max(x.depth for x in arrays), normalize_axis_index(axis, arrays[0].ndim)
    datas = [x.deepened(depth) for x in arrays]
    if len(batches := {data.shape[:depth] for data in datas}) == 1:
        return made(np.concatenate(datas, depth + axis), depth)
    shape = [*np.broadcast_shapes(*batches), *arrays[0].shape]
    shape[depth + axis] = sum(x.shape[axis] for x in arrays)
    current().require_room(tuple(shape))
    joined, start = np.empty(shape, np.result_type(*datas)), 0
    for data in datas:
        end = start + data.shape[depth + axis]
        joined[(slice(None),) * (depth + axis) + (slice(start, end),)], start = data, end
    return made(joined, depth)


@jointly_linear
def _stack(arrays: Sequence[Batched], axis: int) -> Batched:
    depth, shape = max(x.depth for x in arrays), arrays[0].shape
    if any(x.shape != shape for x in arrays):
        raise ValueError("All arrays must have the same shape.")
    datas = [x.deepened(depth) for x in arrays]
    whole = np.broadcast_shapes(*{data.shape for data in datas})
    current().require_room((len(datas), *whole))
    # Each keeps its own run of memory, since NumPy is slow along a short last axis.
    stacked = np.empty((len(datas), *whole), np.result_type(*{data.dtype for data in datas}))
    for i, data in enumerate(datas):
        stacked[i] = data
    place = depth + normalize_axis_index(axis, len(shape) + 1)
    return made(stacked.transpose(*range(1, place + 1), 0, *range(place + 1, stacked.ndim)), depth)


def stack(arrays: Any, axis: int = 0) -> Any:
    return _stack(list(arrays), axis)


def moveaxis(x: Any, source: Any, destination: Any) -> Any:
    sources, places = (normalize_axis_tuple(axes, np.ndim(x)) for axes in (source, destination))
    if sources == places:
        return lifted(x)
    order = [axis for axis in range(np.ndim(x)) if axis not in sources]
    for place, axis in sorted(zip(places, sources, strict=True)):
        order.insert(place, axis)
    return transpose(x, order)


def swapaxes(x: Any, first: int, second: int) -> Any:
    order = list(range(np.ndim(x)))
    order[first], order[second] = order[second], order[first]
    return transpose(x, order)


def ravel(x: Any) -> Any:
    return reshape(x, math.prod(np.shape(x)))


def squeeze(x: Any, axis: Any = None) -> Any:
    return reshape(x, np.squeeze(_shaped(x), axis).shape)


def expand_dims(x: Any, axis: Any) -> Any:
    return reshape(x, np.expand_dims(_shaped(x), as_shape(axis)).shape)


def at_least(x: Any, ndim: int) -> Any:
    return reshape(x, (1,) * (ndim - np.ndim(x)) + np.shape(x))


def append(x: Any, more: Any, axis: int | None = None) -> Any:
    return concatenate([ravel(x), ravel(more)]) if axis is None else concatenate([x, more], axis)


def hstack(arrays: Any) -> Any:
    arrays = [at_least(x, 1) for x in arrays]
    return concatenate(arrays, int(arrays[0].ndim > 1))


def broadcast_arrays(*arrays: Any) -> list[Any]:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return [broadcast_to(x, shape) for x in arrays]


def pad(x: Any, widths: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    if mode != "constant" or np.ndim(constant_values):
        raise UnsupportedError(f"pad in mode {mode}")
    x = lifted(x)
    fill = constant_values if isinstance(constant_values, Value) else x.dtype.type(constant_values)
    for axis, ends in enumerate(np.broadcast_to(widths, (x.ndim, 2)).tolist()):
        if any(ends):
            before, after = (
                broadcast_to(fill, (*x.shape[:axis], end, *x.shape[axis + 1 :])) for end in ends
            )
            x = concatenate([before, x, after], axis)
    return x


def _shaped(x: Any) -> np.ndarray:
    """A stand-in with no numbers of its own, from which NumPy can work out a shape."""
    return np.broadcast_to(False, np.shape(x))
