"""Absorbing Markov chains, computed without subtraction so that small chances keep their digits.

A chain is given by `rates`, between its transient states (the diagonal is 0), and `exits`, from
each of them to absorption.
"""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.precision import tiny

Rates = Float[Array, "state state"]
PerState = Float[Array, " state"]

_TAYLOR_TERMS = 18  # beyond the longest path, for a step in which at most 1/2 event is expected


class Transient(NamedTuple):
    """The state of a chain at some time, from each start."""

    moves: Rates
    """Chances of being in each transient state, over exp(`log_scale`) so as not to underflow."""
    log_scale: Array
    absorbed: PerState


def transient(rates: Rates, exits: PerState, t: Array) -> Transient:
    """One short Taylor step of the uniformised chain, squared until it reaches t."""
    size = len(exits)
    leaving = jnp.sum(rates, axis=1) + exits
    speed = lax.stop_gradient(jnp.max(leaving))
    doublings = lax.stop_gradient(jnp.ceil(jnp.log2(2 * speed) + jnp.log2(t)))
    doublings = jnp.where(doublings > 0, jnp.minimum(doublings, 1000), 0)
    step = jnp.ldexp(1.0, -doublings.astype(jnp.int32)) * t

    jumps = jnp.zeros((size + 1, size + 1)).at[:size, :size].set(rates).at[:size, size].set(exits)
    jumps = step * (jumps + jnp.diag(speed - jnp.append(leaving, 0.0)))
    terms, identity = size + _TAYLOR_TERMS, jnp.eye(size + 1)
    short = jnp.exp(-speed * step) * lax.fori_loop(
        0, terms, lambda i, total: identity + _times(jumps, total) / (terms - i), identity
    )

    def double(carry: tuple[Array, Transient]) -> tuple[Array, Transient]:
        left, (moves, log_scale, absorbed) = carry
        absorbed = absorbed + jnp.exp(log_scale) * _times(moves, absorbed)
        moves, log_scale = _times(moves, moves), 2 * log_scale
        # Rounding leaks probability, and each squaring would double the leak.
        kept = jnp.exp(log_scale) * jnp.sum(moves, axis=1)
        moves *= jnp.where(absorbed < 0.5, (1 - absorbed) / kept, 1.0)[:, None]
        absorbed = jnp.where(absorbed < 0.5, absorbed, 1 - kept)
        largest = lax.stop_gradient(jnp.maximum(jnp.max(moves), tiny()))
        return left - 1, Transient(moves / largest, log_scale + jnp.log(largest), absorbed)

    start = Transient(short[:size, :size], jnp.zeros(()), short[:size, size])
    _, chain = lax.while_loop(lambda carry: carry[0] > 0, double, (doublings, start))
    return chain


def reward_until_absorbed(rates: Rates, exits: PerState, reward: PerState) -> PerState:
    """The expected total of a reward earned at a rate that depends on the state, from each start.

    States are eliminated as by Grassmann, Taksar and Heyman (1985).
    """
    off_diagonal = 1 - jnp.eye(len(exits))

    def eliminate(
        state: Array, chain: tuple[Rates, PerState, PerState]
    ) -> tuple[Rates, PerState, PerState]:
        rates, exits, reward = chain
        through = rates[:, state] / (jnp.sum(rates[state]) + exits[state])
        rates = (rates + jnp.outer(through, rates[state])).at[:, state].set(0.0) * off_diagonal
        return rates, exits + through * exits[state], reward + through * reward[state]

    _, exits, reward = lax.fori_loop(0, len(exits), eliminate, (rates, exits, reward))
    return reward / exits


def _times(matrix: Array, other: Array) -> Array:
    return jnp.matmul(matrix, other, precision="highest")
