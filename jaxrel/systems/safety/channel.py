"""One channel's passage from test to test, and the periodic steady state that it reaches.

A channel is working, in repair, failed so that the next test will find it, or failed so that only
an overhaul will. A failure of the last kind can also strike a channel that has one of the other.
"""

from typing import NamedTuple, Protocol

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Uptime
from jaxrel.numerics.stable import quotient


class Routine(NamedTuple):
    """How a channel is tested and repaired. A cycle is a number of intervals, counted from 0."""

    interval: Array
    """The time in service between two tests."""
    test_time: Array
    repair: Array
    settling: Array
    """The repair time, but never quite 0, so that its derivative there is kept."""
    coverage: Array
    tests: Array
    """In a cycle."""
    overhauls: Array | int
    """How many of a cycle's first intervals follow an overhaul."""
    capacity: int
    """The most that `tests` may be."""


class Ends(NamedTuple):
    """The states just before a test, for a channel that began the interval working or in repair."""

    working: Float[Array, "... start"]
    in_repair: Float[Array, "... start"]
    hidden: Float[Array, "... start"]
    missed: Float[Array, "... start"]
    """The part of `hidden` that a test does not find."""


class Starts(NamedTuple):
    """The states just after each test of the cycle."""

    working: Float[Array, " interval"]
    in_repair: Float[Array, " interval"]
    missed: Float[Array, " interval"]


class Channel(Protocol):
    def at(self, index: Array, elapsed: Array, side: Array | None) -> Uptime:
        """The chances of being up and down, a time `elapsed` into an interval of the cycle.

        A quadrature gives the `side`, 1 or -1, from which to take a limit, and sees instant repairs
        as very brief ones. With None they are over at once.
        """


def periodic_starts(routine: Routine, ends: Ends) -> Starts:
    """Only sums of products of chances are taken, so that small ones keep their digits."""
    index = np.arange(routine.capacity)[:, None]
    shape = (routine.capacity, 2)
    working, in_repair, hidden, missed = (jnp.broadcast_to(x, shape) for x in ends)

    # Repairs go on during a test. What it finds goes to repair when it ends.
    pause = quotient(routine.test_time, routine.settling)
    overhaul = jnp.where((index + 1) % routine.tests < routine.overhauls, 1.0, 0.0)
    left = missed * (1 - overhaul)
    rows = (
        jnp.pad(working - in_repair * jnp.expm1(-pause), ((0, 0), (0, 1))),
        jnp.concatenate([in_repair * jnp.exp(-pause) + (hidden - left), overhaul], axis=1),
        jnp.concatenate([left, 1 - overhaul], axis=1),
    )
    steps = jnp.where((index < routine.tests)[..., None], jnp.stack(rows, axis=1), np.eye(3))

    def advance(states: Array, step: Array) -> tuple[Array, Array]:
        return jnp.sum(step[:, :, None] * states, axis=1), states

    last, each = lax.scan(advance, jnp.asarray(np.eye(3, 2)), steps)
    # A cycle starts with no hidden failure, so it is one step of a chain of two states.
    shares = jnp.stack([last[0, 1], last[1, 0]])
    return Starts(*jnp.sum(each * (shares / jnp.sum(shares)), axis=-1).T)


def zero_if(condition: Array, value: Array) -> Array:
    """Drop what can only be rounding, but keep its derivative."""
    return value - jnp.where(condition, lax.stop_gradient(value), 0.0)
