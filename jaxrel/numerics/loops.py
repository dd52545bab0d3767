"""Loops whose compiled size does not depend on their length."""

import contextlib
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jit, jnp, lax, on_host, vmap
from jaxrel.numerics.estimate import select
from jaxrel.numerics.work import microseconds_of

S = TypeVar("S")
T = TypeVar("T")

_UNROLLED_TERMS = 9
_RUN = 32
_MICROSECONDS_AT_ONCE = 1000  # this bounds the memory


class Lengths(NamedTuple):
    """Bounds on the loops whose lengths depend on the data, where the host has seen the data.

    A GPU waits for the host in each turn of a loop whose length is not known when it compiles.
    """

    count_bits: int | None = None
    """In any of a model's counts."""
    bands: int | None = None
    doublings: int | None = None
    """Of the time step of a dense Markov chain."""


_LENGTHS: ContextVar[Lengths | None] = ContextVar("lengths", default=None)


@contextlib.contextmanager
def knowing(lengths: Lengths | None) -> Iterator[None]:
    token = _LENGTHS.set(lengths)
    try:
        yield
    finally:
        _LENGTHS.reset(token)


def known_lengths() -> Lengths:
    return _LENGTHS.get() or Lengths()


def repeat(times: Array, most: int | None, step: Callable[[Array, T], T], start: T) -> T:
    """`lax.fori_loop`, with a fixed length if `most` is known. Turns past `times` do nothing.

    A bound that is too small gives NaN.
    """
    if most is None:
        return lax.fori_loop(0, times, step, start)
    end = lax.fori_loop(0, most, lambda i, x: select(i < times, step(i, x), x), start)
    return jax.tree.map(lambda x: jnp.where(times <= most, x, jnp.nan), end)


def first_turns(turns: Array, most: int, step: Callable[[S], tuple[S, T]], start: S) -> T:
    """The results of `most` turns of `lax.scan`, of which only the first `turns` need be right.

    A batch takes as many as any of its rows needs, since a choice for each row would copy all the
    results in each turn.
    """
    if known_lengths().count_bits is not None:
        return lax.scan(lambda carry, _: step(carry), start, None, length=most)[1]
    if on_host():
        taken = max(int(turns.data.max()), 1)  # type: ignore[attr-defined]
        found = lax.scan(lambda carry, _: step(carry), start, None, length=taken)[1]
        return jax.tree.map(lambda x: x[np.minimum(np.arange(most), taken - 1)], found)
    stepped = jit(step)

    def fill(turn: Array, carry: tuple[S, T]) -> tuple[S, T]:
        following, found = stepped(carry[0])
        return following, jax.tree.map(
            lambda every, x: lax.dynamic_update_index_in_dim(every, x, turn, 0), carry[1], found
        )

    shapes = stepped.eval_shape(start)[1]
    blank = jax.tree.map(lambda x: jnp.zeros((most, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, _largest_in_batch(turns), fill, (start, blank))[1]


@jax.custom_batching.custom_vmap
def _largest_in_batch(count: Array) -> Array:
    return count


@_largest_in_batch.def_vmap
def _over_a_batch(size: int, batched: Any, counts: Array) -> tuple[Array, bool]:
    return _largest_in_batch(jnp.max(counts)), False


def chunked_map(function: Callable[[Any], T], inputs: Any, chunk: int | None = None) -> T:
    """`vmap`, at most `chunk` rows at a time. By default, costly rows go a few at a time.

    `lax.map` would compile the function a second time for the rows left over; this pads instead.
    """
    if on_host():
        return vmap(function)(inputs)
    rows = len(jax.tree.leaves(inputs)[0])
    if chunk is None:
        row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), inputs)
        function = jitted = jit(function, inline=True)
        chunk = max(
            int(_MICROSECONDS_AT_ONCE / (microseconds_of(jitted.trace(row).jaxpr) + 1e-3)), 1
        )
    if rows <= chunk:
        return vmap(function)(inputs)
    chunks = -(-rows // chunk)
    index = jnp.minimum(jnp.arange(chunks * -(-rows // chunks)), rows - 1).reshape(chunks, -1)
    padded = jax.tree.map(lambda x: jnp.asarray(x)[index], inputs)
    outputs = lax.map(vmap(function), padded)
    return jax.tree.map(lambda y: y.reshape(-1, *y.shape[2:])[:rows], outputs)


def when(condition: Array, compute: Callable[[], T], otherwise: T) -> T:
    """`compute()` if needed. Under `vmap`, `lax.cond` would compute it even if no row did."""
    return lax.while_loop(
        lambda carry: carry[0], lambda _: (jnp.zeros((), bool), compute()), (condition, otherwise)
    )[1]


def running_sum(terms: T) -> T:
    """Cumulative sums along the first axis; several times faster on CPU than `jnp.cumsum`."""
    if on_host():
        return jax.tree.map(lambda x: jnp.cumsum(x, axis=0), terms)
    count, *row = jax.tree.leaves(terms)[0].shape
    # A few long rows are added quicker without a loop, but that takes longer to compile.
    if 0 < count <= _UNROLLED_TERMS and math.prod(row) >= 16:
        return jax.tree.map(lambda x: jnp.stack(list(accumulate(jnp.asarray(x)))), terms)
    if count > 4 * _RUN:
        return jax.tree.map(_running_sum_in_runs, terms)
    zero = jax.tree.map(lambda x: jnp.zeros_like(x[0]), terms)
    return lax.scan(lambda total, x: (jax.tree.map(jnp.add, total, x),) * 2, zero, terms)[1]


@jit  # A pool takes many sums of one shape, which are then traced once.
def _running_sum_in_runs(terms: Array) -> Array:
    """Each turn of a loop has a cost of its own, so the runs are added side by side."""
    count, *row = terms.shape
    padded = jnp.pad(terms, [(0, -count % _RUN)] + [(0, 0)] * len(row))
    within = running_sum(padded.reshape(-1, _RUN, *row).swapaxes(0, 1))
    before = running_sum(jnp.concatenate([jnp.zeros_like(within[-1, :1]), within[-1, :-1]]))
    return (within + before).swapaxes(0, 1).reshape(-1, *row)[:count]


def power(
    multiply: Callable[[T, T], T], base: T, exponent: Array, identity: T, is_count: bool = False
) -> T:
    """`base` multiplied by itself `exponent` times, by squaring. The exponent may be traced.

    If it `is_count`, it is at most one of the model's own counts.
    """
    exponent = jnp.maximum(exponent, 0).astype(jnp.int32)
    below_top_bit, bits = 31 - lax.clz(exponent), known_lengths().count_bits

    def square(turn: Array, result: T) -> T:
        result, bit = multiply(result, result), (below_top_bit - 1 - turn).astype(jnp.int32)
        return select((exponent >> bit) & 1 == 1, multiply(result, base), result)

    result = repeat(below_top_bit, bits - 1 if bits and is_count else None, square, base)
    return select(exponent == 0, identity, result)
