"""Panels that cover a stretch of time after a test, and crowd where a channel changes quickly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp
from jaxrel.numerics.precision import epsilon


def instant(length: Array) -> Array:
    """A time that is lost in rounding beside `length`, but outlasts any instant repair."""
    return epsilon() ** 1.25 * length


class Grading(NamedTuple):
    """Where panels end, at the first level of effort."""

    repairs: Sequence[float]
    """In repair times. These ends move with the repair time, even from 0."""
    shares: Sequence[float]
    """Of the stretch."""
    depth: int
    """How many more follow, each at a quarter of the one before."""

    def edges(
        self, length: Array, settling: Array, corners: Float[Array, " corner"], level: int
    ) -> Float[Array, " edge"]:
        """From 0 to `length`. Many panels may be empty."""
        quarters = 0.25 ** np.arange(1, self.depth + 4 * level + 1)
        shares = np.concatenate([self.shares, min(self.shares) * quarters])
        after = jnp.concatenate([settling * np.array(self.repairs), length * shares])
        # A hazard may be infinite on either side of a corner.
        around = jnp.concatenate([jnp.zeros(1), after, -length * shares])
        inner = jnp.concatenate([after, jnp.ravel(corners[:, None] + around)])
        inner = jnp.sort(jnp.where(inner <= 0, 0.0, jnp.where(inner < length, inner, length)))
        edges = jnp.concatenate([jnp.zeros(1), inner, length[None]])
        splits = np.arange(level + 1) / (level + 1)
        finer = edges[:-1, None] + jnp.diff(edges)[:, None] * splits
        return jnp.append(jnp.ravel(finer), length)
