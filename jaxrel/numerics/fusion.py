"""Ways round the slow code that XLA makes of some plain formulas on a CPU."""

from typing import TypeVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, on_host

T = TypeVar("T")

_SMALL_MATRIX = 128


def once(values: T) -> T:
    """These values, and their derivatives, as the results of a division by 1.

    XLA copies any run of cheap operations into every loop that uses its result, however long the
    run. That costs time, both to compile and to run. It does not copy a division, and on CPU it
    drops `optimization_barrier` before it fuses loops.
    """
    if on_host():
        return values
    return jax.tree.map(lambda x: x / jnp.where(x == x, 1.0, 2.0).astype(x.dtype), values)


def quick_sum(terms: Array) -> Array:
    """The sum along the last axis. XLA hands a large reduction to threads that it must wake."""
    if on_host():
        return jnp.sum(terms, axis=-1)
    # With one column, the product would be turned back into a reduction.
    return jnp.matmul(terms, np.ones((terms.shape[-1], 2), terms.dtype), precision="highest")[
        ..., 0
    ]


def mapped_by(matrix: np.ndarray, values: Array, axis: int = 0) -> Array:
    """A fixed matrix times the values' `axis`, which becomes the first."""
    rows = len(matrix)
    # XLA multiplies small matrices with plain loops, ten times slower than its library does.
    if not on_host() and max(matrix.shape) <= _SMALL_MATRIX:
        matrix = np.pad(matrix, ((0, _SMALL_MATRIX + 1 - rows), (0, 0)))
    return jnp.tensordot(matrix, values, (1, axis % values.ndim))[:rows]


def joined(first: Array, second: Array) -> Array:
    """Two arrays of one shape, end to end. XLA vectorises no loop with a concatenation in it."""
    if on_host():
        return jnp.concatenate([first, second])
    is_first = np.array([True, False]).reshape(2, *[1] * first.ndim)
    return jnp.where(is_first, first, second).reshape(-1, *first.shape[1:])
