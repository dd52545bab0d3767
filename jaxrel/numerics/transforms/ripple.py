"""The swing of a renewal process that a grid is too coarse to show.

Cycles of nearly equal length keep in step for a long time. An inversion that cannot resolve one
cycle returns the average, and its own error estimate sees nothing wrong.
"""

from collections.abc import Callable

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.loops import known_lengths, when
from jaxrel.numerics.precision import tiny
from jaxrel.numerics.transforms.grid import Grid, grid_at
from jaxrel.numerics.transforms.measures import Contour

_SPAN_IN_CYCLES = 4.0
_SEEN = 0.73  # of the top frequency; a slower swing shows between the two filters
_FEW_CYCLES = 1 / 20  # likewise; with fewer, some harmonic of any swing shows there


def hidden_swing(
    cycle: Callable[[Array, Contour], Array], mean: Array, times: Array, grid: Grid, level: int
) -> Array:
    """What share of the first cycle's swing may be left, unseen, at each time.

    Args:
        cycle: the transform of one cycle's density, from the span that is its unit of time.
        mean: roughly, a cycle's length.
        times: in the same unit; the grid spans the latest.
    """
    cycles = lax.stop_gradient(times / mean)
    own = grid_at(min(level, 2))

    def swing() -> Array:
        contour = Contour(own, np.asarray(1e-9 - own.damping))
        transform = cycle(lax.stop_gradient(_SPAN_IN_CYCLES * mean), contour)
        transform = lax.stop_gradient(jnp.broadcast_to(transform, (2, own.size))[0])
        unseen = own.frequencies * jnp.max(cycles) > _SEEN * grid.top_frequency * _SPAN_IN_CYCLES
        return jnp.exp(cycles * _log_resonance(transform, unseen))

    many = jnp.max(cycles) > _FEW_CYCLES * grid.top_frequency
    if known_lengths().bands is not None:  # asking the host would cost more than it saves
        return jnp.where(many, swing(), 0.0)
    return when(many, swing, jnp.zeros_like(cycles))


def _log_resonance(transform: Array, unseen: Array) -> Array:
    """The largest log |transform| near a whole turn of its phase: the decay in one cycle."""
    size = jnp.log(jnp.maximum(transform.real**2 + transform.imag**2, tiny())) / 2
    before, here, after = size[:-2], size[1:-1], size[2:]
    is_peak = (here > before) & (here > after)
    # A peak may lie between two frequencies. This is a little more than a parabola would add.
    rise = jnp.where(is_peak, 0.15 * (after - before) ** 2 / (2 * here - before - after), 0.0)
    turning = (transform.real[1:-1] > 0) & ((transform.imag[1:-1] > 0) | (transform.imag[:-2] > 0))
    return jnp.minimum(jnp.max(jnp.where(turning & unseen[1:-1], here + rise, -jnp.inf)), 0.0)
