"""One crew's queue, by the chain embedded where repairs start.

A state is the number of failed units. A repair lowers it by one only, so the states in which
repairs start can be folded in one at a time from below. Each denominator is then a sum of ways to
leave, as for Grassmann, Taksar and Heyman (1985), and keeps its digits however rare those are.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.systems.plants.special.depletion import from_next_state


class Occupation(NamedTuple):
    """The time spent in each state, discounted at a rate s. The axes are the state and s."""

    total: Array
    """From new: the Laplace transform of the state's chance."""
    shares: Array
    """Between two starts in the highest state. At s = 0 these are the long-run shares of time."""
    converges: Array
    """For a real s, whether no sum over repeated repairs diverges."""


def occupation(
    rates: Array, during: Array, s: Array, undisturbed: Array | None = None
) -> Occupation:
    """Solve the queue. If the last state has a rate above 0, the process ends by leaving it.

    Args:
        rates: of failure, in each state.
        during: the time in each state during one repair that starts in state 1.
        undisturbed: for each state, the chance that a repair ends before the next failure. If it
            is left out, it is found by a subtraction.
    """
    last, states = len(rates) - 1, np.arange(len(rates))[:, None]

    def fold(so_far: tuple[Array, ...], start: Array) -> tuple[tuple[Array, ...], Array]:
        during, shares, leaving, total, entering = so_far
        back = 1 - (s + rates[start]) * during[start] if undisturbed is None else undisturbed[start]
        shares = leaving * during + back * shares
        shares /= jnp.sum(shares, axis=0)
        # No repair starts higher until the state has passed the next one.
        top, beyond = jnp.minimum(start + 1, last), jnp.minimum(start + 2, last)
        leaving = rates[top] * shares[top] + s * jnp.sum((states <= top) * shares, axis=0)
        total += entering / leaving * shares
        entering = rates[top] * total[top] - (s + rates[beyond]) * total[beyond]
        return (from_next_state(rates, start, during), shares, leaving, total, entering), leaving

    idle, leaving = (states == 0) + jnp.zeros_like(during), s + rates[0]
    first = during, idle, leaving, idle / leaving, rates[0] / leaving
    (_, shares, _, total, _), ways_out = lax.scan(fold, first, np.arange(1, max(last, 2)))  # type: ignore[arg-type]
    return Occupation(total, shares, jnp.all(ways_out.real > 0, axis=0) & (s.real > -rates[-1]))
