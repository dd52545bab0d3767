"""Reading and replacing parts of arrays on the host.

As in JAX, a read past the end takes the nearest entry, and a write there is dropped.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.arrays.host import shapes
from jaxrel.arrays.host.run import UnsupportedError, current
from jaxrel.arrays.host.values import (
    Batched,
    Value,
    broadcasting,
    jointly_linear,
    lifted,
    linear,
    made,
    plain,
    top_order,
)

_ALL = slice(None)
_SIMPLE = frozenset({int, slice, type(None), type(...)})


class _Index(NamedTuple):
    """An index in two steps: slices and new axes, and then arrays of places along some axes."""

    simple: tuple[Any, ...]
    axes: tuple[int, ...]
    """After the first step."""
    places: tuple[Batched, ...]

    @staticmethod
    def of(index: tuple[Any, ...], ndim: int) -> "_Index":
        entries: list[Any] = []
        for entry in index:
            if isinstance(entry, list | np.ndarray) and np.asarray(entry).dtype == bool:
                entries += np.nonzero(entry)
            else:
                entries.append(entry)
        spare = ndim - sum(entry is not None and entry is not ... for entry in entries)
        simple, axes, places = [], [], []
        for entry in entries:
            if entry is ...:
                simple += [_ALL] * spare
            elif entry is None or type(entry) is slice:
                simple.append(entry)  # type: ignore[arg-type]
            else:
                axes.append(len(simple))
                simple.append(_ALL)
                places.append(plain(shapes.array(entry)))
        if any(x.dtype.kind not in "iu" for x in places):
            raise UnsupportedError("an index that is not a whole number")
        return _Index(tuple(simple), tuple(axes), tuple(places))


def _is_simple(index: tuple[Any, ...]) -> bool:
    return all(type(entry) in _SIMPLE for entry in index)


def _wrapped(places: Batched, length: int) -> Batched:
    if not places.data.size or places.data.min() >= 0:
        return places
    return Batched(np.where(places.data < 0, places.data + length, places.data), places.depth)


@linear
def read(x: Batched, index: Any, wrap: bool = True) -> Batched:
    """`x[index]`. If `wrap`, a negative place counts from the end."""
    index = index if type(index) is tuple else (index,)
    if _is_simple(index):
        return Batched(x.data[(_ALL,) * x.depth + index], x.depth)
    simple, axes, places = _Index.of(index, x.ndim)
    x = Batched(x.data[(_ALL,) * x.depth + simple], x.depth)
    if wrap:
        places = tuple(map(_wrapped, places, (x.shape[axis] for axis in axes)))
    return _gathered(x, axes, places)


def _gathered(x: Batched, axes: tuple[int, ...], places: Sequence[Batched]) -> Batched:
    if len(axes) == 1 and math.prod(places[0].batch) == 1:
        shared = places[0].data.reshape(places[0].shape)
        current().require_room((x.data.size // max(x.shape[axes[0]], 1), shared.size))
        return made(x.data.take(shared, x.depth + axes[0], mode="clip"), x.depth)
    depth = max(x.depth, *(i.depth for i in places))
    ndim = max(i.ndim for i in places)
    data = shapes.moveaxis(x, axes, range(len(axes))).deepened(depth)
    rows = [
        np.arange(size).reshape(-1, *[1] * (depth - 1 - level + ndim))
        for level, size in enumerate(data.shape[:depth])
    ]
    inside = (
        np.minimum(np.maximum(i.deepened(depth, ndim), 0), x.shape[axis] - 1)
        for i, axis in zip(places, axes, strict=True)
    )
    index = (*rows, *inside)
    current().require_room(np.broadcast(*index).shape + data.shape[len(index) :])
    found = made(data[index], depth)
    # As in NumPy, the places' axes stand where those that they index did, if those are together.
    first = axes[0] if axes[-1] - axes[0] < len(axes) else 0
    return shapes.moveaxis(found, range(ndim), range(first, first + ndim))


def _written(arrays: Sequence[Batched], index: Any, how: Any) -> Batched:
    """`how` is a ufunc that joins old and new, or None to replace."""
    (x, new), index = arrays, index if type(index) is tuple else (index,)
    if len(index) == 1 and type(one := plain(index[0])) is Batched and _is_one_place(one):
        if not -len(x) <= one.data.item() < len(x):
            return x
        index = (one.data.item(),)
    if not _is_simple(index):
        return _scattered(x, _flat_places(x.shape, index), new, how)
    depth = max(x.depth, new.depth)
    data = _copied(x, [new], depth)
    part = (_ALL,) * depth + index
    ndim = data[part].ndim - depth
    new_data = shapes.reshape(new, new.shape[max(new.ndim - ndim, 0) :]).deepened(depth, ndim)
    data[part] = new_data if how is None else how(data[part], new_data)
    return made(data, depth)


def _is_one_place(x: Batched) -> bool:
    return not x.shape and x.data.size == 1 and x.dtype.kind in "iu"


def _copied(x: Batched, others: Sequence[Batched], depth: int) -> np.ndarray:
    """With every hidden axis that it or the others have."""
    batch = np.broadcast_shapes(*(y.batch + (1,) * (depth - y.depth) for y in (x, *others)))
    current().require_room(batch + x.shape)
    data = np.empty(batch + x.shape, x.dtype)
    data[...] = x.deepened(depth)
    return data


def _flat_places(shape: tuple[int, ...], index: tuple[Any, ...]) -> Batched:
    """Where each entry that the index picks lies in the flattened array; its size if outside."""
    size, (simple, axes, places) = math.prod(shape), _Index.of(index, len(shape))
    inside = np.arange(size).reshape(shape)[simple]
    table = np.full([n + (axis in axes) for axis, n in enumerate(inside.shape)], size)
    table[tuple(map(slice, inside.shape))] = inside

    def within(i: Batched, length: int) -> Batched:
        wrapped = _wrapped(i, length).data
        return Batched(np.where(wrapped < 0, length, wrapped), i.depth)

    lengths = [inside.shape[axis] for axis in axes]
    if len(shape) == table.ndim == len(axes) == 1:
        return within(places[0], size)
    return _gathered(Batched(table), axes, list(map(within, places, lengths)))


def _scattered(x: Batched, places: Batched, new: Batched, how: Any) -> Batched:
    depth = max(x.depth, places.depth, new.depth)
    data = _copied(x, [places, new], depth)
    batch, rows = data.shape[:depth], math.prod(data.shape[:depth])
    starts = Batched(np.arange(rows).reshape(batch) * x.size, depth)
    flat = broadcasting(np.add, starts, places).data
    values = np.broadcast_to(new.deepened(depth, places.ndim), flat.shape)
    if places.data.max(initial=0) >= x.size:
        kept = np.broadcast_to(places.deepened(depth) < x.size, flat.shape)
        flat, values = flat[kept], values[kept]
    if how is None:
        data.reshape(-1)[flat.ravel()] = values.ravel()
    else:
        how.at(data.reshape(-1), flat.ravel(), values.astype(x.dtype, copy=False).ravel())
    return made(data, depth)


_linearly_written = jointly_linear(_written)


class Place:
    """`x.at[index]`."""

    def __init__(self, x: Value, index: Any = None) -> None:
        self._x, self._index = x, index

    def __getitem__(self, index: Any) -> "Place":
        return Place(self._x, index)

    def get(self, mode: str, wrap_negative_indices: bool = True) -> Any:
        if mode not in ("clip", "promise_in_bounds"):
            raise UnsupportedError(f"get in mode {mode}")
        return read(self._x, self._index, wrap_negative_indices)

    def set(self, new: Any, mode: str = "drop") -> Any:
        return self._write(new, None, mode)

    def add(self, more: Any, mode: str = "drop", unique_indices: bool = False) -> Any:
        return self._write(more, np.add, mode)

    def min(self, other: Any, mode: str = "drop") -> Any:
        return self._write(other, np.minimum, mode)

    def max(self, other: Any, mode: str = "drop") -> Any:
        return self._write(other, np.maximum, mode)

    def _write(self, new: Any, how: Any, mode: str) -> Any:
        arrays = [self._x, shapes.array(new)]
        if mode not in ("drop", "promise_in_bounds"):
            raise UnsupportedError(f"a write in mode {mode}")
        if how not in (None, np.add) and top_order(arrays):
            raise UnsupportedError("the derivative of a scattered extreme")
        return _linearly_written(arrays, self._index, how)


def along(axis: int, ndim: int, index: Any) -> tuple[Any, ...]:
    return (_ALL,) * (axis % ndim) + (index,)


def _window(x: Any, start: Any, size: int, axis: int) -> tuple[Any, ...]:
    """The index of that many entries, moved back if they would pass the end."""
    start, length = plain(lifted(start)), np.shape(x)[axis]
    first = np.clip(np.where(start.data < 0, start.data + length, start.data), 0, length - size)
    if first.size == 1:
        return along(axis, np.ndim(x), slice(first.item(), first.item() + size))
    return along(axis, np.ndim(x), Batched(first[..., None] + np.arange(size), start.depth))


def dynamic_slice_in_dim(x: Any, start: Any, size: int, axis: int = 0) -> Any:
    return read(x, _window(x, start, size, axis))


def dynamic_update_slice_in_dim(x: Any, new: Any, start: Any, axis: int) -> Any:
    return Place(lifted(x), _window(x, start, np.shape(new)[axis], axis)).set(new)


def take_along_axis(x: Any, places: Any, axis: int) -> Any:
    index: list[Any] = list(np.indices(np.shape(x), sparse=True))
    index[axis] = places
    return read(x, tuple(index))


def rearranged(function: Any) -> Any:
    """The twin of a function of NumPy's that only moves or repeats its first argument's entries."""

    def twin(x: Any, *settings: Any, **options: Any) -> Any:
        x = shapes.array(x)
        places = function(np.arange(x.size).reshape(x.shape), *settings, **options)
        flat = shapes.ravel(x)
        return [read(flat, i) for i in places] if isinstance(places, list) else read(flat, places)

    return twin
