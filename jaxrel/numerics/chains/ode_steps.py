"""Transient solution of a time-inhomogeneous Markov chain, by Lobatto IIIC steps of order 10.

The method is stable at any stiffness. Its nodes include both ends of a step, so no jump in a rate
can hide between two steps. Each step is checked against its two halves, state by state.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import Legendre

from jaxrel.arrays import jnp, lax, linalg, vmap
from jaxrel.numerics.estimate import Estimate, rise, select
from jaxrel.numerics.precision import epsilon, tiny

_STAGES = 6
_MAX_STEPS = 20_000
_STEPS_AT_LEAST = 16
_INSIDE = 16  # roundings, by which rates are taken inside a step
NEGLIGIBLE = 1e-25
"""Chances under this keep no digits."""

Varying = Callable[[Array], tuple[Float[Array, "state state"], Float[Array, "state kind"]]]
"""The rates between the states at one time, and the rates at which they earn."""


class Position(NamedTuple):
    """Each array has the value in its first row, and the error so far in its second."""

    time: Array
    chances: Float[Array, "2 start state"]
    earned: Float[Array, "2 start kind"]
    step: Array
    steps: Array

    @staticmethod
    def at_start(starts: Array, kinds: int) -> "Position":
        zero, nothing = jnp.zeros(()), jnp.zeros((2, len(starts), kinds))
        return Position(zero, jnp.stack([starts, 0 * starts]), nothing, zero + jnp.inf, zero)

    @property
    def lost(self) -> Array:
        """An infinite error if the steps have run out."""
        return jnp.where(self.steps < _MAX_STEPS, 0.0, jnp.inf)

    def estimates(self) -> tuple[Estimate, Estimate]:
        """Estimates of the chances and of the totals earned, from the first start."""
        chances, earned = (
            Estimate(
                value - lax.stop_gradient(jnp.minimum(value, 0.0)),
                jnp.abs(error) + self.lost + 64 * epsilon() * value,
            )
            for value, error in (self.chances[:, 0], self.earned[:, 0])
        )
        return chances, earned


def stay_at(varying: Varying, position: Position, end: Array, before: Array) -> Position:
    """The position after no step, when `end` is where it is already: a derivative needs the slope.

    The rates are those just `before` that time, or just after it.
    """
    now = lax.stop_gradient(end)
    side = jnp.where(before, -1.0, 1.0)
    rates, earning = varying(now + side * _INSIDE * epsilon() * now - before * tiny() ** 0.5)
    chances, there = position.chances[0], position.time == end
    instant = jnp.where(there, end - position.time, 0.0)
    slope = chances @ rates - chances * jnp.sum(rates, axis=1)
    return position._replace(
        time=position.time + instant,
        chances=position.chances.at[0].add(rise(instant, slope)),
        earned=position.earned.at[0].add(rise(instant, chances @ earning)),
    )


def advance_to(
    varying: Varying,
    position: Position,
    end: Array,
    tolerance: float,
    alive: Array | None = None,
    signed: bool = False,
) -> Position:
    """Step on to the time `end`, or until next to nothing is left in the states marked `alive`.

    Errors add by their sizes, unless they are `signed`: value plus error is then a coarse solution.
    """
    as_error: Callable[[Array], Array] = (lambda x: x) if signed else jnp.abs

    def unfinished(at: Position) -> Array:
        worthwhile = True if alive is None else jnp.sum(alive * at.chances[0]) > 1e5 * NEGLIGIBLE
        return (at.time < end) & (at.steps < _MAX_STEPS) & worthwhile

    def attempt(at: Position) -> Position:
        planned = lax.stop_gradient(jnp.minimum(at.step, end / _STEPS_AT_LEAST))
        is_last = at.time + 1.01 * planned >= end
        length = jnp.where(is_last, end - at.time, planned)

        def part(carry: tuple[Array, Array], piece: Array) -> tuple[tuple, tuple]:
            offset, share, restarts = piece
            chances, earned = select(restarts == 1, (at.chances, jnp.zeros_like(at.earned)), carry)
            chances, more = _step(varying, chances, at.time + offset * length, share * length)
            return ((chances, earned + more),) * 2

        pieces = jnp.array([[0, 1, 1], [0, 0.5, 1], [0.5, 0.5, 0]])
        (chances, earned), (each, each_earned) = lax.scan(part, (at.chances, at.earned), pieces)
        gaps = each[0, 0] - chances[0], each_earned[0, 0] - earned[0]
        totals = jnp.abs(at.earned[0] + earned[0])
        allowed = (
            tolerance * jnp.minimum(300 * jnp.abs(chances[0]), 1) + NEGLIGIBLE,
            tolerance * totals + NEGLIGIBLE * totals.max(-1, keepdims=True, initial=0) + tiny(),
        )
        excess = jnp.abs(jnp.hstack(gaps)) / jnp.hstack(allowed)
        excess = lax.stop_gradient(jnp.max(jnp.where(jnp.isnan(excess), jnp.inf, excess)))
        shortest = lax.stop_gradient(64 * epsilon() * at.time + tiny() ** 0.5 * end)
        accepted = (excess <= 1) | (length <= 2 * shortest)
        growth = jnp.clip(0.8 * excess ** (-1 / 8), 1e-3, 4)
        step = jnp.maximum(lax.stop_gradient(length) * growth, shortest)
        moved = Position(
            jnp.where(is_last, end, at.time + length),
            chances.at[1].set(as_error(chances[1]) + as_error(gaps[0])),
            at.earned + earned.at[1].add(as_error(gaps[1])),
            jnp.where(is_last, jnp.maximum(step, planned), step),
            jnp.where(excess < jnp.inf, at.steps + 1, _MAX_STEPS),
        )
        return select(accepted, moved, at._replace(step=step, steps=at.steps + 1))

    return lax.while_loop(unfinished, attempt, position)


def _step(varying: Varying, chances: Array, time: Array, length: Array) -> tuple[Array, Array]:
    nodes, weights = _lobatto()
    # A rate may be infinite at 0, and one that jumps at a step's end has another value there.
    times = time + length * (nodes + (nodes == 0) * jnp.where(time > 0, 0.0, 1e-3))
    margin = _INSIDE * epsilon() * time
    inside = jnp.clip(times, time + margin, (time + length) * (1 - _INSIDE * epsilon()))
    rates, earning = vmap(varying)(times + lax.stop_gradient(inside - times))
    starts, chances = chances.shape[:2], chances.reshape(-1, chances.shape[-1])
    size = rates.shape[-1]
    generators = rates - jnp.sum(rates, axis=-1)[..., None] * np.eye(size)
    coupling = (weights[:, None, :, None] * generators.transpose(2, 0, 1)).reshape(
        -1, _STAGES * size
    )
    factors = linalg.lu_factor(lax.stop_gradient(np.eye(len(coupling)) - length * coupling))

    def correct(_: Array, stages: Array) -> Array:
        # Net flows conserve probability, however they are rounded.
        flows = stages[..., None] * rates
        change = jnp.sum(flows - flows.swapaxes(-1, -2), axis=-2)
        residual = (
            chances[:, None] + length * jnp.matmul(weights, change, precision="highest") - stages
        )
        return stages + linalg.lu_solve(factors, residual.reshape(len(chances), -1).T).T.reshape(
            stages.shape
        )

    # The repeats restore small chances' digits, and carry derivatives past the fixed factors.
    stages = lax.fori_loop(0, 4, correct, jnp.zeros((len(chances), _STAGES, size)))
    earned = jnp.einsum("s,vsn,snk->vk", weights[-1], stages, earning, precision="highest")
    return stages[:, -1].reshape(*starts, size), length * earned.reshape(*starts, earned.shape[-1])


@cache
def _lobatto() -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the Runge-Kutta matrix."""
    nodes = (1 + np.array([-1, *Legendre.basis(_STAGES - 1).deriv().roots().real, 1])) / 2
    first = 1 / (_STAGES * (_STAGES - 1))
    basis = [Legendre.basis(k, [0, 1]) for k in range(_STAGES - 1)]
    integrals = np.array([p.integ(lbnd=0)(nodes) - first * p(0) for p in basis])
    others = np.linalg.solve([p(nodes[1:]) for p in basis], integrals).T
    return nodes, np.hstack([np.full((_STAGES, 1), first), others])
