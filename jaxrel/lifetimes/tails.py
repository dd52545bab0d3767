"""A life's two tails from its cumulative hazard."""

from jax import Array

from jaxrel.arrays import jnp

UNDERFLOW = 750.0
"""A cumulative hazard past which nothing survives."""


def tails_from_cumulative_hazard(total: Array) -> tuple[Array, Array]:
    """Reliability and unreliability, with derivatives that stay finite if `total` overflows."""
    reliability = jnp.where(total > UNDERFLOW, 0.0, jnp.exp(-total))
    # XLA's expm1 is slow. Up to 1/4, the Padé approximant of degree 5 is exact to rounding.
    x = jnp.where(total > 0.25, 0.0, total)
    square = x * x
    odd = x * (1 / 2 + square * (1 / 72 + square * (1 / 30240)))
    small = 2 * odd / (1 + square * (1 / 9 + square * (1 / 1008)) + odd)
    return reliability, jnp.where(total > 0.25, 1 - reliability, small)
