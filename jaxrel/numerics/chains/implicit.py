"""Transients of a stiff sparse chain, by implicit steps whose length doubles with the time.

A step is the L-stable restricted Padé approximation of order 8 (Nørsett, 1974): eight solves with
one matrix. The cost grows with the logarithm of rate × time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from numpy.polynomial import laguerre

from jaxrel.arrays import checkpoint, eval_shape, jnp, lax
from jaxrel.numerics.chains.checkpointing import loop
from jaxrel.numerics.chains.occupancy import Subchain
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, tiny

_ORDER = 8
_POLE = laguerre.lagroots(np.eye(_ORDER + 1)[-1])[3]  # the only root that is A-stable
_LAGUERRE = laguerre.lagvander(_POLE, _ORDER)[0]
_WEIGHTS = np.stack([_LAGUERRE[:-1], -np.diff(_LAGUERRE)], axis=1)  # for a step, and its integral
_DOUBLINGS = 64


def transient(
    chain: Subchain,
    rates: Array,
    start: Array,
    times: Array,
    read: Callable[[Any, Array, Array], Array],
    weights: Any,
    steps: int,
    reverse: bool,
) -> Estimate:
    """The value of `read(weights, chances, their integrals)` at each time.

    It must be linear in the last two.

    Each doubling of the time is crossed in `steps`, and again in half as many for the error.
    """
    inner, exits = chain.split(rates)
    fastest = jnp.max(exits.at[chain.sources].add(inner), initial=tiny() ** 0.25)
    last = jnp.max(times)
    doublings = lax.stop_gradient(2.0 ** np.arange(_DOUBLINGS) / fastest)
    ends = jnp.sort(jnp.append(times, doublings), stable=True)
    spans, places = jnp.diff(ends, prepend=0.0), jnp.sum(ends < times[:, None], axis=1)
    stages = jnp.where(last <= doublings[-1], jnp.max(places) + 1.0, 0.0)

    def march(count: int) -> Array:
        def advance(fixed: tuple, state: tuple[Array, ...]) -> tuple[Array, ...]:
            inner, exits, spans, weights, _ = fixed
            stage, chances, integrals, record = state
            length = spans[stage.astype(int)] / (count * _POLE)
            solve = chain.solver(length * inner, 1 + length * exits, reverse)

            def term(rest: Array, _: None) -> tuple[Array, Array]:
                solved = solve(rest).value
                return rest - solved, solved

            @checkpoint
            def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
                later, integral = _WEIGHTS.T @ lax.scan(term, carry[0], length=_ORDER)[1]
                return (later, carry[1] + length * integral), None

            now, _ = lax.scan(step, (chances, integrals), length=count)
            return stage + 1, *now, record.at[stage.astype(int)].set(read(weights, *now))

        record = jnp.zeros((len(ends), *eval_shape(read, weights, start, start).shape))
        state: tuple[Array, ...] = (jnp.zeros(()), start, jnp.zeros_like(start), record)
        fixed = inner, exits, spans, weights, stages
        return loop(lambda fixed, state: state[0] < fixed[-1], advance, fixed, state, reverse)[-1]

    fine, coarse = march(steps), lax.stop_gradient(march(steps // 2))
    # Long steps damp a lasting oscillation in both runs alike. They differ on it at some earlier
    # time, so the error is the largest difference so far.
    known = lax.stop_gradient(fine)
    rounding = epsilon() * 8 * _ORDER * steps * stages * jnp.abs(known)
    error = lax.cummax(jnp.abs(known - coarse) + rounding)[places]
    return Estimate(fine[places], jnp.where(stages > 0, error, jnp.inf))
