"""Arrays with a run in each lane, the last axis, in the forms that XLA vectorises on a CPU."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

_UNROLLED = 24  # rows


def folded(join: Callable[[Array, Array], Array], rows: Array) -> Array:
    """The rows joined into one. XLA's own reduction would work across the lanes."""
    while (size := len(rows)) > _UNROLLED:
        step = -(-size // 16)
        whole = reduce(join, (rows[i : i + step] for i in range(0, size - step + 1, step)))
        rows = jnp.concatenate([whole, rows[size - size % step :]]) if size % step else whole
    return reduce(join, (rows[i] for i in range(len(rows))))


def row_numbers(size: int) -> np.ndarray:
    return np.arange(size, dtype=np.int32)[:, None]


def looked_up(table: Sequence[int] | Array, at: Array) -> Array:
    """For each lane, an entry of a short table."""
    if isinstance(table, Sequence):
        if len(set(table)) == 1:
            return jnp.full(at.shape, table[0], np.int32)
        table = jnp.asarray(table, np.int32)
    return table.at[at].get(mode="clip", wrap_negative_indices=False)


def own_row(rows: Array, at: Array) -> Array:
    """For each lane, its entry in the row that it names; 0 if there is no such row."""
    return folded(jnp.add, jnp.where(row_numbers(len(rows)) == at, rows, 0))


def replaced(rows: Array, at: Array, value: Any) -> Array:
    """The rows with each lane's entry replaced in the row that it names, if there is one."""
    return jnp.where(row_numbers(len(rows)) == at, value, rows)
