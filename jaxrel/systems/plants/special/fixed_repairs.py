"""One crew's queue in its first few repair times, if those are fixed.

The chances bend at each multiple of the repair time, where an inversion converges slowly. But the
time is then a whole number of repairs and a sum of exponential idle spells, which can be counted.
"""

import math

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.clenshaw_curtis import rule
from jaxrel.systems.plants.special.crew_queue import CrewQueue
from jaxrel.systems.plants.special.depletion import from_next_state, product

MOST_REPAIRS = 48
_RULE = rule(64)
_COUNTS = np.arange(MOST_REPAIRS)
_FACTORIALS = np.array([float(math.factorial(n)) for n in _COUNTS])


def chances_by_counting(queue: CrewQueue, length: Array, t: Array) -> Estimate:
    """The chance of each state, and of the queue's end, at t under `MOST_REPAIRS` lengths."""
    whole = jnp.floor(lax.stop_gradient(t / length))
    rest = t - whole * length
    rest -= lax.stop_gradient(jnp.minimum(rest, 0.0))
    # The repair in hand began either since the last multiple of the length, or before it.
    widths = jnp.stack([rest, length - rest])[:, None]
    ages = jnp.stack([0.0, rest])[:, None] + widths * _RULE.nodes
    offsets = jnp.stack([0.0, rest])[:, None] + widths * (1 - _RULE.nodes)
    moves = _transitions(queue, ages.ravel())
    in_hand, spells = _busy_spells(moves[..., -1], queue.ends)
    rate = queue.rates[0]

    def starts(repairs: Array, offsets: Array) -> Array:
        """The rate at which repairs start in each state; in state 0, that at which idling ends."""
        idle = rate * (length * _COUNTS[:, None] + offsets)
        powers = jnp.power(idle, 1.0 * _COUNTS[1:, None, None])
        poisson = jnp.concatenate([jnp.ones_like(idle)[None], powers]) * jnp.exp(-idle)
        # The axes are the lengths spent idle, those spent busy in spells that are over, and nodes.
        is_idle = jnp.einsum(
            "pin,pb->ibn", poisson, spells / _FACTORIALS[:, None], precision="highest"
        )
        left = repairs.astype(int) - _COUNTS[:, None] - _COUNTS
        since = (left >= 0)[..., None] * in_hand[jnp.maximum(left, 0)]
        return rate * jnp.einsum("ibn,ibs->ns", is_idle, since, precision="highest")

    starting = vmap(starts)(whole - np.arange(2), offsets)
    size = len(moves)
    busy = jnp.einsum(
        "ni,ijn->nj", starting.reshape(-1, size)[:, 1:], moves[1:], precision="highest"
    )
    busy = widths[..., None] * busy.reshape(2, -1, size)
    value = jnp.sum(_RULE.integral(busy), axis=0) + np.eye(1, size)[0] * starting[0, 0, 0] / rate
    rounding = 16 * (size + MOST_REPAIRS) * epsilon() * value
    return Estimate(value, jnp.sum(_RULE.truncation(busy), axis=0) + rounding)


def _transitions(queue: CrewQueue, ages: Array) -> Array:
    """With axes (from, to, age), while no repair ends."""
    rates = queue.rates_to_the_end()

    def next_row(row: Array, start: Array) -> tuple[Array, Array]:
        return from_next_state(rates, start, row), row

    return lax.scan(next_row, queue.depletion().chances(ages), np.arange(len(rates)))[1]  # type: ignore[arg-type]


def _busy_spells(moves: Array, ends: bool) -> tuple[Array, Array]:
    """The chances that a spell goes on in each state after 0, 1, ... repairs, with a 1 for state 0
    at its start; and the chances that 0, 1, ... spells take each number of repairs in all.
    """
    size = len(moves)
    lowered = np.eye(size, k=-1)
    if ends:
        lowered[-1] = np.eye(size)[-1]
    is_busy = np.arange(size) > 0

    def repair(chances: Array, _: None) -> tuple[Array, Array]:
        after = product(product(chances * is_busy, moves), lowered)  # type: ignore[arg-type]
        return after, chances

    first = jnp.asarray(np.eye(size)[1])
    chances = lax.scan(repair, first, None, length=MOST_REPAIRS)[1]
    lag = _COUNTS - _COUNTS[:, None]
    one_more = (lag > 0) * chances[np.maximum(lag, 0), 0]

    def add_spell(totals: Array, _: None) -> tuple[Array, Array]:
        return product(totals, one_more), totals  # type: ignore[arg-type]

    spells = lax.scan(add_spell, jnp.eye(MOST_REPAIRS)[0], None, length=MOST_REPAIRS)[1]
    return jnp.where(is_busy, chances, 1.0 * (_COUNTS == 0)[:, None]), spells
