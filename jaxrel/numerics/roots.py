"""Roots of monotone functions that can only be evaluated: quantiles, and others."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import custom_jvp, jnp, jvp, lax
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.precision import epsilon, max_exponent, tiny

Distribution = Callable[[Any, Array], Snapshot]

_MAX_STEPS = 150


def bisect(
    is_early: Callable[[Any], Any],
    low: Any,
    high: Any,
    steps: int,
    *,
    on_host: bool = False,
    ways: int = 2,
) -> tuple[Any, Any]:
    """The bracket, after `steps` cuts, around the place at which `is_early` turns false.

    `low` has the answer's shape, and neither end is tried. In a range that is a power of two wide,
    whole numbers stay whole. `on_host` loops in Python, for a test in NumPy. With more than two
    `ways` there is one bracket, and `is_early` is asked about all of a step's cuts at once.
    """

    def narrow(_: Any, bracket: tuple[Any, Any]) -> tuple[Any, Any]:
        low, width = bracket[0], bracket[1] / ways
        if ways == 2:
            return low + width * is_early(low + width), width
        return low + width * is_early(low + width * np.arange(1, ways)).sum(), width

    bracket = low, high - low
    if on_host:
        for step in range(steps):
            bracket = narrow(step, bracket)
    else:
        bracket = lax.fori_loop(0, steps, narrow, bracket)
    return bracket[0], bracket[0] + bracket[1]


def bisect_log_time(is_early: Callable[[Array], Array], reach: float, steps: int) -> Array:
    """The log of the time at which `is_early(time)` turns false, between -reach and reach."""
    low, high = bisect(lambda x: is_early(jnp.exp(x)), jnp.zeros(()) - reach, reach, steps)
    return (low + high) / 2


class _Search(NamedTuple):
    t: Array
    low: Array
    high: Array
    last_move: Array
    """The last move, in log time."""
    error: Array
    steps: Array
    done: Array


@partial(custom_jvp, nondiff_argnums=(0,))
def find_quantile(distribution: Distribution, model: Any, p: Array, guess: Array) -> Estimate:
    """The least t with F(t) >= p, for 0 < p < 1, where F is `distribution(model, t)`.

    Newton's method on the log of the smaller tail against log time, kept inside a bracket.
    """

    def advance(search: _Search) -> _Search:
        t = search.t
        now = distribution(model, t)
        lower = p <= 0.5
        tail = jnp.where(lower, now.unreliability, now.reliability)
        target = jnp.where(lower, p, 1 - p)
        excess = jnp.where(lower, tail - target, target - tail)
        low, high = jnp.where(excess >= 0, search.low, t), jnp.where(excess >= 0, t, search.high)

        move = -jnp.sign(excess) * jnp.abs(jnp.log(tail / target)) * tail / (t * now.density)
        newton = t * jnp.exp(move)
        bracketed = (low > 0) & (high < jnp.inf)
        stride = jnp.clip(2 * jnp.abs(search.last_move), 1, max_exponent() / 8)
        allowed = jnp.where(bracketed, 0.7 * jnp.abs(search.last_move), stride)
        fallback = jnp.where(
            bracketed,
            low * jnp.sqrt(high / low),
            t * jnp.exp(jnp.where(excess >= 0, -stride, stride)),
        )
        trusted = (newton > low) & (newton < high) & (jnp.abs(move) <= allowed)
        following = jnp.where(trusted, newton, fallback)

        converged = (now.density > 0) & (
            (jnp.abs(move) < 4 * epsilon()) | (jnp.abs(excess) < now.error / 64)
        )
        closed = high - low <= 4 * epsilon() * low
        unbounded = (following < tiny()) | (following > 1 / tiny())
        done = converged | closed | unbounded
        # With no density, the bracket has closed on a jump or on the start of a flat stretch.
        on_step = closed & ((jnp.abs(excess) > now.error) | (now.error < 1e3 * epsilon()))
        error = jnp.where(on_step, high - low, (jnp.abs(excess) + now.error) / now.density)
        answer = jnp.where(converged, t, jnp.where(closed, high, jnp.where(low > 0, jnp.inf, 0.0)))
        return _Search(
            jnp.where(jnp.isnan(excess), jnp.nan, jnp.where(done, answer, following)),
            low,
            high,
            jnp.where(trusted, move, jnp.where(bracketed, jnp.log(high / low), stride)),
            jnp.where(unbounded & ~converged, 0.0, error),
            search.steps + 1,
            done | jnp.isnan(excess),
        )

    zero = jnp.zeros(())
    start = _Search(
        jnp.where(guess > 0, guess, 1.0) + zero,
        zero,
        zero + math.inf,
        zero + 1,
        zero + math.inf,
        jnp.zeros((), int),
        jnp.zeros((), bool),
    )
    found = lax.while_loop(lambda s: ~s.done & (s.steps < _MAX_STEPS), advance, start)
    return Estimate(found.t, jnp.where(found.done, found.error, jnp.inf))


@find_quantile.defjvp
def _quantile_jvp(
    distribution: Distribution, primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[Estimate, Estimate]:
    (model, p, guess), (model_dot, p_dot, _) = primals, tangents
    found = find_quantile(distribution, model, p, guess)
    there, moved = jvp(lambda m: distribution(m, found.value), (model,), (model_dot,))
    rise = jnp.where(p <= 0.5, moved.unreliability, -moved.reliability)
    return found, Estimate((p_dot - rise) / there.density, jnp.zeros_like(found.error))


def find_unit_crossing(function: Callable[[Array], Estimate], start: Array) -> Estimate:
    """The x > 0 at which a function that is nearly a power of x equals 1.

    Newton's method in logs. Derivatives converge with it, so forward mode may pass through.
    """

    def advance(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        x, _, steps, settled = carry
        there, moved = jvp(function, (x,), (x,))
        move = -jnp.log(there.value) * there.value / moved.value
        error = jnp.abs(move) + jnp.abs(there.error / moved.value)
        x *= jnp.exp(jnp.clip(move, -8, 8))
        # Two more steps after the value has settled let two orders of derivative settle too.
        return x, x * error, steps + 1, settled + ~(jnp.abs(move) > 1e-6)

    none = jnp.zeros((), int)
    x, error, _, _ = lax.while_loop(
        lambda carry: (carry[2] < _MAX_STEPS) & (carry[3] < 3),
        advance,
        (start, jnp.full_like(start, jnp.inf), none, none),
    )
    return Estimate(x, error)
