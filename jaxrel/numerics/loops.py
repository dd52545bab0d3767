"""Loops whose compiled size does not depend on their length."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.numerics.estimate import select
from jaxrel.numerics.work import microseconds_of

T = TypeVar("T")

_UNROLLED_TERMS = 9
_MICROSECONDS_AT_ONCE = 1000  # this bounds the memory


def chunked_map(function: Callable[[Any], T], inputs: Any, chunk: int | None = None) -> T:
    """`vmap`, at most `chunk` rows at a time. By default, costly rows go a few at a time.

    `lax.map` would compile the function a second time for the rows left over; this pads instead.
    """
    rows = len(jax.tree.leaves(inputs)[0])
    if chunk is None:
        row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), inputs)
        function = jitted = jax.jit(function, inline=True)
        chunk = max(
            int(_MICROSECONDS_AT_ONCE / (microseconds_of(jitted.trace(row).jaxpr) + 1e-3)), 1
        )
    if rows <= chunk:
        return jax.vmap(function)(inputs)
    chunks = -(-rows // chunk)
    index = jnp.minimum(jnp.arange(chunks * -(-rows // chunks)), rows - 1).reshape(chunks, -1)
    padded = jax.tree.map(lambda x: jnp.asarray(x)[index], inputs)
    outputs = jax.lax.map(jax.vmap(function), padded)
    return jax.tree.map(lambda y: y.reshape(-1, *y.shape[2:])[:rows], outputs)


def when(condition: Array, compute: Callable[[], T], otherwise: T) -> T:
    """`compute()` if needed. Under `vmap`, `lax.cond` would compute it even if no row did."""
    return jax.lax.while_loop(
        lambda carry: carry[0], lambda _: (jnp.zeros((), bool), compute()), (condition, otherwise)
    )[1]


def running_sum(terms: T) -> T:
    """Cumulative sums along the first axis; several times faster on CPU than `jnp.cumsum`."""
    count, *row = jax.tree.leaves(terms)[0].shape
    # A few long rows are added quicker without a loop, but that takes longer to compile.
    if 0 < count <= _UNROLLED_TERMS and math.prod(row) >= 16:
        return jax.tree.map(lambda x: jnp.stack(list(accumulate(jnp.asarray(x)))), terms)
    zero = jax.tree.map(lambda x: jnp.zeros_like(x[0]), terms)
    return jax.lax.scan(lambda total, x: (jax.tree.map(jnp.add, total, x),) * 2, zero, terms)[1]


def power(multiply: Callable[[T, T], T], base: T, exponent: Array, identity: T) -> T:
    """`base` multiplied by itself `exponent` times, by squaring. The exponent may be traced."""
    exponent = jnp.maximum(exponent, 0).astype(jnp.int32)

    def square(carry: tuple[Array, T]) -> tuple[Array, T]:
        bit, result = carry
        result = multiply(result, result)
        return bit - 1, select((exponent >> bit) & 1 == 1, multiply(result, base), result)

    below_top_bit = 30 - jax.lax.clz(exponent)
    _, result = jax.lax.while_loop(lambda carry: carry[0] >= 0, square, (below_top_bit, base))
    return select(exponent == 0, identity, result)
