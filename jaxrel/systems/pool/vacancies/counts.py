"""How many more positions fall empty by a time t, after the first one does at a time u.

Series run over the number of spares that have been taken by u. Every term is positive.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.precision import tiny
from jaxrel.numerics.transforms.power_series import Series, one_like, product


class Fates(NamedTuple):
    """What may become of one position."""

    calls: Series
    """It calls for another spare at u."""
    stays: Series
    """The unit that it holds at u lasts until t."""
    empties: Series
    """That unit fails before t."""
    emptying: Series
    """The rate at which it fails just at t."""


def among_alike(each: Fates, active: Array, allowed: Array, most: Array | None) -> Series:
    """The chances that the pool lasts and that it fails, and its rate of failure, on axis 1.

    It survives `allowed` empty positions, at least 1. The binomial sums go by Horner's rule.
    Only the results for up to `most` spares are right.
    """
    times = partial(product, degree=most)
    factors = jnp.stack([each.empties, each.stays, each.stays, each.stays], axis=1)

    def add_position(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, log_scale = carry
        later = times(sums, factors)
        term = later[:, 0] * ((active - count) / count)
        lasts = later[:, 1] + jnp.where(count < allowed, term, 0.0)
        fails = later[:, 2] + jnp.where(count < allowed, 0.0, term)
        at_risk = jnp.where(count == allowed, sums[:, 0] * (active - count), later[:, 3])
        sums = jnp.stack([term, lasts, fails, at_risk], axis=1)
        # Binomial coefficients overflow past a thousand positions.
        scale = jnp.maximum(jnp.max(lax.stop_gradient(sums), axis=(0, 1)), tiny() ** 0.25)
        return sums * (1 / scale), log_scale + jnp.log(scale)

    first, zero = active * each.calls, jnp.zeros_like(each.calls)
    start = jnp.stack([first, first, zero, zero], axis=1), zero[0]
    turns = jnp.where(allowed > 0, active, 0).astype(int)
    sums, log_scale = lax.fori_loop(1, turns, add_position, start)
    found = jnp.stack([sums[:, 1], sums[:, 2], times(sums[:, 3], each.emptying)], axis=1)
    return found * jnp.exp(log_scale)


def among_unlike(every: Fates, allowed: Array, most: Array | None) -> Series:
    """The same for positions that differ, whose fates have a further first axis."""
    times = partial(product, degree=most)
    further = np.arange(len(every.calls)).reshape(-1, *[1] * (every.calls.ndim - 2))

    def add_position(sums: Array, own: Fates) -> tuple[Array, None]:
        # Axis 1 counts the further empty positions. Axis 2 says which of two roles are taken:
        # none, that of calling at u, that of emptying at t, or both.
        calls, stays, empties, emptying = (x[:, None, None] for x in own)
        emptied = times(sums[:, :-1], empties)
        called, ending = times(sums[:, :, ::2], calls), times(sums[:, :, :2], emptying)
        roles = [0 * called[:, :, 0], called[:, :, 0], ending[:, :, 0]]
        roles.append(called[:, :, 1] + ending[:, :, 1])
        later = jnp.concatenate([jnp.zeros_like(sums[:, :1]), emptied], axis=1)
        return times(sums, stays) + later + jnp.stack(roles, axis=2), None

    one, no_role = one_like(every.calls[0]), np.arange(4).reshape(-1, *further.shape[1:]) == 0
    start = one[:, None, None] * ((further == 0)[:, None] & no_role)
    sums = lax.scan(add_position, start, every)[0]
    parts = (further < allowed, 1), (further >= allowed, 1), (further == allowed - 1, 3)
    return jnp.stack([jnp.where(at, sums[:, :, i], 0.0).sum(axis=1) for at, i in parts], axis=1)
