"""Transient solution of a small Markov chain: the matrix exponential, by scaling and squaring.

The step is a Taylor series of the uniformised chain. No term is negative and nothing is
subtracted, so small chances keep their digits at any stiffness.
"""

import math
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.chains.checkpointing import loop
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.loops import known_lengths, repeat
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.times import Times

_TERMS, _BLOCK = 20, 4
_EVENTS_A_STEP = 0.7  # with 20 terms, the chance of the jumps left out is under 4e-22
_INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(_TERMS)])


def propagate(
    rates: Float[Array, "state state"],
    start: Float[Array, " state"],
    earning: Float[Array, "state kind"],
    times: Times,
    reverse: bool,
    columns: Float[Array, "state column"] | None = None,
) -> Estimate:
    """At each time, the states' chances and then the totals earned; or the means of `columns`.

    `rates` has a diagonal of 0, and no earning or column is negative.
    """
    size, kinds = earning.shape
    leaving = jnp.sum(rates, axis=1)
    speed = lax.stop_gradient(jnp.maximum(jnp.max(leaving), tiny() ** 0.25))
    jumps = jnp.pad(jnp.hstack([rates, earning]), ((0, kinds), (0, 0))) / speed
    jumps += jnp.diag(1 - jnp.pad(leaving, (0, kinds)) / speed)
    start = jnp.pad(start, (0, kinds))
    if times.first_step is None:
        rows = _at_any_times(jumps, size, start, speed * times.times, reverse)
    else:
        rows = _at_even_times(jumps, size, start, speed * times.times, times.first_step)

    events = lax.stop_gradient(speed * times.times)[:, None]
    squarings = 2 + jnp.log2(1 + jnp.max(events)) + len(events) / 8
    rounding = 4 * epsilon() * (8 + size**0.5) * squarings
    rows = rows if columns is None else _dot(rows, columns)
    largest = 1.0 if columns is None else jnp.max(columns, axis=0)
    return Estimate(rows, rounding * rows + _left_out(rows, largest, events, size))


def _left_out(rows: Array, largest: Any, events: Array, size: int) -> Array:
    """Paths with too many jumps in one step. They count only while the steps are few."""
    error = jnp.minimum(events, _EVENTS_A_STEP) ** _TERMS / float(math.factorial(_TERMS)) * largest
    if (spare_terms := _TERMS - size) > 0:
        error = jnp.minimum(error, _EVENTS_A_STEP**spare_terms / math.factorial(spare_terms) * rows)
    return jnp.where(events < 2 * size + _TERMS, error, 0.0)


def _at_any_times(jumps: Array, size: int, start: Array, events: Array, reverse: bool) -> Array:
    """The part of a step by a series of vectors, and the whole steps by their binary digits."""
    steps = lax.stop_gradient(jnp.floor(events / _EVENTS_A_STEP))
    rest = jnp.where(steps < 0.1 / epsilon(), events - steps * _EVENTS_A_STEP, 0.0)
    _, after_jumps = lax.scan(lambda v, _: (_dot(v, jumps), v), start, length=_TERMS)
    powers = jnp.stack([rest**k for k in range(_TERMS)], axis=1)
    rows = _dot(powers * _INVERSE_FACTORIALS, after_jumps)
    # Not exp(-rest): after so large a cancellation, XLA may round `rest` differently in each use.
    rows *= jnp.sum(start) / jnp.maximum(
        jnp.sum(rows[:, :size], axis=1, keepdims=True), tiny() ** 0.5
    )
    move = _short_step(jumps, size, jnp.asarray(_EVENTS_A_STEP))
    return after_steps(rows, move, size, steps, reverse)


def after_steps(rows: Array, move: Array, size: int, steps: Array, reverse: bool) -> Array:
    """Each row times its own power of `move`, whose first `size` states keep all their chance."""

    def take_digit(_: Any, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, rows, move = carry
        halves = jnp.floor(steps / 2)
        rows = jnp.where((steps > 2 * halves)[:, None], _dot(rows, move), rows)
        return halves, rows, _squared(move, size)

    def digits_left(_: Any, carry: tuple[Array, Array, Array]) -> Array:
        return jnp.any((carry[0] > 0) & (carry[0] < jnp.inf))

    if (most := known_lengths().doublings) is None:
        steps, rows, _ = loop(digits_left, take_digit, (), (steps, rows, move), reverse)
    else:
        steps, rows, _ = lax.fori_loop(0, most, take_digit, (steps, rows, move))
    return jnp.where(steps[:, None] == 0, rows, jnp.nan)


def _at_even_times(jumps: Array, size: int, start: Array, events: Array, first: int) -> Array:
    """Each last squaring doubles the times done. These are too few to leak much."""
    spacing = events[1 - first]
    squarings = jnp.clip(jnp.ceil(jnp.log2(spacing / _EVENTS_A_STEP)), 0, 1000).astype(jnp.int32)
    move = _short_step(jumps, size, jnp.ldexp(spacing, -squarings))
    move = repeat(squarings, known_lengths().doublings, lambda _, x: _squared(x, size), move)
    rows = (_dot(start, move) if first else start)[None]
    while len(rows) < len(events):
        rows, move = jnp.vstack([rows, _dot(rows, move)]), _dot(move, move)
    return rows


def _short_step(jumps: Array, size: int, events: Array) -> Array:
    """The series in seven products, as by Paterson and Stockmeyer (1973)."""
    powers = [jnp.eye(len(jumps)), events * jumps]
    while len(powers) <= _BLOCK:
        powers.append(_dot(powers[-1], powers[1]))
    total: Any = None
    for block in _INVERSE_FACTORIALS.reshape(-1, _BLOCK)[::-1]:
        terms = sum(weight * power for weight, power in zip(block, powers, strict=False))
        total = terms if total is None else terms + _dot(total, powers[_BLOCK])
    return _conserved(total, size)


def _squared(move: Array, size: int) -> Array:
    return _conserved(_dot(move, move), size)


def _conserved(move: Array, size: int) -> Array:
    """Rounding leaks probability, and each squaring would double the leak."""
    is_state = np.arange(len(move)) < size
    counted = move if is_state.all() else move * (is_state[:, None] == is_state)
    return move * (1 / jnp.sum(counted, axis=1, keepdims=True))


def _dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
