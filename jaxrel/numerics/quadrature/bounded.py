"""Integrals from 0 to a finite time."""

from collections.abc import Callable

import jax
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Estimate, select
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.moments import Moment, integrate


def integrate_until(
    end: Array,
    function: Callable[[Float[Array, " node"]], Estimate],
    curves: int,
    typical: Array,
    corners: Float[Array, " corner"],
    level: int,
) -> Estimate:
    """Adaptively, for positive values of shape (node, curve) that jump or bend at `corners`."""
    # At 0 the integral over a moment, scaled down, gives the slope.
    stop = jnp.where(end > 0, end, epsilon() ** 2 * lax.stop_gradient(typical))
    last = stop * (1 - 8 * epsilon())

    def cut_off(t: Array) -> Estimate:
        found = function(jnp.where(t < last, t, last))
        return select((t < last)[:, None], found, jax.tree.map(jnp.zeros_like, found))

    problem = Moment(
        1, curves, jnp.minimum(typical, stop), jnp.full((), jnp.inf), jnp.asarray(False)
    )
    cuts = jnp.append(jnp.where(corners < stop, corners, stop), stop)
    found = integrate(problem, cut_off, cuts, level)
    return jax.tree.map(lambda x: x * jnp.where(end > 0, 1.0, end / stop), found)
