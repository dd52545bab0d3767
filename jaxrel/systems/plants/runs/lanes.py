"""Arrays with a run in each lane, the last axis, in the forms that XLA vectorises on a CPU."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrel.numerics.fusion import once

_UNROLLED = 16  # rows
_OFFSET = 2**30


def held(values: Array) -> Array:
    """`once`, also for whole numbers. Without it, each is worked out again for every row."""
    if values.dtype.kind == "f":
        return once(values)
    # With this offset, their bits are those of ordinary floats.
    bits = lax.bitcast_convert_type(values + _OFFSET, np.float32)
    return lax.bitcast_convert_type(once(bits), np.int32) - _OFFSET


def _is_short(rows: Any) -> bool:
    """Whether to choose among them by masks, which is then quicker than a gather."""
    return len(rows) <= _UNROLLED // 2


def chosen(rows: Array, at: np.ndarray) -> Array:
    """`rows[at]`, for places that are known."""
    first, flat = at.flat[0], at.T.ravel()
    if np.array_equal(flat, first + np.arange(at.size)):
        return rows[first : first + at.size].reshape(*at.T.shape, -1).swapaxes(0, at.ndim - 1)
    if not _is_short(used := np.unique(at)) or at.size > _UNROLLED:
        return rows[at]
    found = jnp.broadcast_to(rows[used[0]], (*at.shape, rows.shape[1]))
    for row in used[1:]:
        found = jnp.where((at == row)[..., None], rows[row], found)
    return found


def rows_of(rows: Array) -> list[Array]:
    return [lax.index_in_dim(rows, i, keepdims=False) for i in range(len(rows))]


def folded(join: Callable[[Array, Array], Array], rows: Array) -> Array:
    """The rows joined into one. XLA's own reduction would work across the lanes."""
    if (size := len(rows)) <= _UNROLLED:
        return held(reduce(join, rows_of(rows)))
    whole = size - size % 8
    found = folded(join, held(reduce(join, rows_of(rows[:whole].reshape(8, -1, *rows.shape[1:])))))
    return held(reduce(join, rows_of(rows[whole:]), found)) if whole < size else found


def row_numbers(size: int) -> Array:
    return lax.broadcasted_iota(np.int32, (size, 1), 0)


def looked_up(table: Sequence[int] | Array, at: Array) -> Array:
    """For each lane, an entry of a table. A place beyond an end gets the entry at that end."""
    if isinstance(table, Sequence):
        if len(changes := np.flatnonzero(np.diff(table)) + 1) <= _UNROLLED:
            found = jnp.full(at.shape, table[0], np.int32)
            for i in changes.tolist():
                found = lax.select(at >= i, jnp.full_like(found, int(table[i])), found)
            return found
        table = jnp.asarray(table, np.int32)
    if _is_short(table):
        found, *others = rows_of(table)
        at = at.reshape(-1, *[1] * found.ndim)
        for i, entry in enumerate(others, 1):
            found = jnp.where(at >= i, entry, found)
        return jnp.broadcast_to(found, (len(at), *table.shape[1:]))
    return table.at[at].get(mode="clip", wrap_negative_indices=False)


def own_row(rows: Array, at: Array) -> Array:
    """For each lane, its entry in the row that it names; 0 if there is no such row."""
    if len(rows) <= _UNROLLED:
        return folded(lax.add, jnp.where(row_numbers(len(rows)) == at, rows, 0))
    lanes = rows.shape[1]
    found = looked_up(rows.ravel(), at * lanes + row_numbers(lanes)[:, 0])
    return jnp.where((at >= 0) & (at < len(rows)), found, 0)


def replaced(rows: Array, at: Array, value: Any) -> Array:
    """The rows with each lane's entry replaced in the row that it names, if there is one."""
    return jnp.where(row_numbers(len(rows)) == at, value, rows)
