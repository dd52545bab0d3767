"""Units that fail one after another while none comes back: a pure death process.

Its closed forms are alternating sums, which lose every digit by 40 units. All terms here are
positive.
"""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax

_EXTRA_TERMS = 18  # of an exponential series at 1, past the first that is not 0
_MOST_TERMS = 170  # later ones underflow
_LIVES_TO_UNDERFLOW = 1000


class Depletion(NamedTuple):
    """State j passes to j + 1 at `rates[j]`. Time is in whole steps and a fraction of one."""

    steps_in_unit_time: Array
    series: Float[Array, "term state"]
    """The chances after a fraction x of a step, times exp(x), in powers of x."""
    leaps: Float[Array, "bit state state"]
    """The transition matrices of 1, 2, 4, ... steps."""

    @staticmethod
    def of(rates: Float[Array, " state"], spread: int) -> "Depletion":
        """The rates never rise, and those above 0 are within a factor `spread` of the first."""
        size, fastest = len(rates), lax.stop_gradient(rates[0])
        leaving, same = rates / fastest, np.eye(size)
        jumps = same * (1 - leaving) + np.eye(size, k=1) * leaving[:, None]

        def add_term(sums: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
            term = product(sums[0], jumps) / n  # type: ignore[arg-type]
            return (term, sums[1] + term), term[0]

        def doubled(leap: Array, steps: Array) -> tuple[Array, Array]:
            # Squaring would double the diagonal's rounding error each time.
            leap = jnp.where(same > 0, jnp.exp(-leaving * steps), leap)
            return product(leap, leap), leap

        orders = np.arange(1.0, min(size + _EXTRA_TERMS, _MOST_TERMS))
        (_, total), series = lax.scan(add_term, (jnp.eye(size), jnp.eye(size)), orders)  # type: ignore[arg-type]
        bits = math.ceil(math.log2(_LIVES_TO_UNDERFLOW * spread))
        return Depletion(
            fastest,
            series,
            lax.scan(doubled, total * math.exp(-1), 2.0 ** np.arange(bits))[1],  # type: ignore[arg-type]
        )

    def chances(self, times: Float[Array, " time"]) -> Float[Array, "state time"]:
        """The chance of each state at these times, from state 0."""
        terms, size = self.series.shape
        elapsed, last = self.steps_in_unit_time * times, 2.0 ** len(self.leaps) - 1
        elapsed = jnp.where(elapsed < last, elapsed, last)
        steps = jnp.floor(lax.stop_gradient(elapsed))
        fraction = elapsed - steps
        powers = jnp.power(fraction, np.arange(1.0, terms + 1)[:, None])
        early = (np.eye(size, 1) + product(self.series.T, powers)) * jnp.exp(-fraction)

        def take(so_far: tuple[Array, Array], leap: Array) -> tuple[tuple[Array, Array], None]:
            chances, steps = so_far
            half = jnp.floor(steps / 2)
            return (jnp.where(steps > 2 * half, product(leap.T, chances), chances), half), None

        return lax.scan(take, (early, steps), self.leaps)[0][0]  # type: ignore[return-value, arg-type]


def from_next_state(rates: Array, start: Array | int, found: Float[Array, "state _"]) -> Array:
    """The chances of the states from `start` + 1, given those from `start`; or their integrals.

    It equates Kolmogorov's forward and backward equations.
    """
    own, rates = rates[start], rates[:, None]
    inflow = jnp.concatenate([jnp.zeros_like(found[:1]), (rates * found)[:-1]])
    return (inflow + (own - rates) * found) / jnp.where(own > 0, own, 1.0)


def product(first: Array, second: Array) -> Array:
    """A matrix product that keeps its digits on a GPU too."""
    return jnp.matmul(first, second, precision="highest")
