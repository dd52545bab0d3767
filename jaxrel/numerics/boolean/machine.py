"""The kernel that runs a list of `instructions`.

A number is a tuple of arrays: one float, or a *wide* pair whose sum has about 22 digits. The first
of a pair has only 26 bits, so products of those are exact even if XLA fuses them into a sum.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax import numpy as jnp

from jaxrel.numerics.boolean.sweeps import exact_sum

Number = tuple[Any, ...]

WIDE_EPSILON = 2.0**-72
_HIGH_BITS = -(2**27)


def run(
    table: Array,
    count: Array | int,
    blocks: Array | int,
    given: Number,
    results: Array,
    slots: int,
    lanes: int,
) -> Number:
    """The `results` after `count` instructions, for the first `blocks` of the `given` slots."""
    combined: Callable[..., Number] = _plain if len(given) == 1 else _wide
    read = partial(lax.dynamic_index_in_dim, allow_negative_indices=False)
    write = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)

    def instruction(number: Array, carry: tuple[Number, Number]) -> tuple[Number, Number]:
        # A result is stored in the next turn: XLA vectorises no loop that reads what it writes.
        w = tuple(write(x, new, table[number - 1, 0]) for x, new in zip(*carry, strict=True))
        return w, combined(*(tuple(read(x, table[number, i]) for x in w) for i in range(1, 6)))

    def block(number: Array, carry: tuple[Number, Number]) -> tuple[Number, Number]:
        def loaded(w: Array, own: Array) -> Array:
            some = lax.dynamic_slice_in_dim(own, number * lanes, lanes, 1)
            return lax.dynamic_update_slice_in_dim(w, some, 0, 0)

        def stored(found: Array, w: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(found, w[results], number * lanes, 1)

        w, zero = jax.tree.map(loaded, carry[0], given), (jnp.zeros((1, lanes)),) * len(given)
        w = lax.fori_loop(1, count + 1, instruction, (w, zero))[0]
        return w, jax.tree.map(stored, carry[1], w)

    shapes = (slots, lanes), (len(results), given[0].shape[1])
    start: Any = tuple((jnp.zeros(shape),) * len(given) for shape in shapes)
    return lax.fori_loop(0, blocks, block, start)[1]


def _plain(a: Number, b: Number, c: Number, d: Number, e: Number) -> Number:
    return (a[0] * b[0] + c[0] * d[0] + e[0],)


def _wide(a: Number, b: Number, c: Number, d: Number, e: Number) -> Number:
    partial_sum, lost = exact_sum(a[0] * b[0], c[0] * d[0])
    total, also_lost = exact_sum(partial_sum, e[0])
    products = a[0] * b[1] + a[1] * (b[0] + b[1]) + c[0] * d[1] + c[1] * (d[0] + d[1])
    rest = lost + also_lost + products + e[1]
    bits = lax.bitcast_convert_type(total + rest, jnp.int64) & _HIGH_BITS
    high = lax.bitcast_convert_type(bits, jnp.float64)
    return high, (total - high) + rest


def widened(own: np.ndarray, complement: np.ndarray) -> Number:
    """A chance as a pair. Of it and its complement, the smaller has the digits."""
    large, lost = exact_sum(np.ones(()), -complement)
    large, lost = np.where(own <= complement, own, large), np.where(own <= complement, 0.0, lost)
    high = (large.view(np.int64) & _HIGH_BITS).view(np.float64)
    return high, (large - high) + lost
