"""A grid's nodes, laid afresh between the corners of a life so that no corner falls inside."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxrel.arrays import jnp
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.grid import SPREAD, Grid, bump

MAX_CUTS = 8
"""Later corners are left inside the last piece, where they show in the error estimate."""


class CutNodes(NamedTuple):
    """Stands in for a grid's own nodes. They move with the corners, so derivatives are right."""

    grid: Grid
    nodes: Float[Array, " node"]
    weights: Float[Array, " node"]

    @staticmethod
    def between(corners: Float[Array, " corner"], grid: Grid) -> "CutNodes":
        cuts = jnp.sort(jnp.where((corners > 0) & (corners < grid.horizon), corners, grid.horizon))
        repeated = jnp.diff(cuts, prepend=0.0) <= 16 * epsilon() * cuts
        cuts = jnp.sort(jnp.where(repeated, grid.horizon, cuts))[:MAX_CUTS]
        starts, ends = jnp.append(0.0, cuts)[:, None], jnp.append(cuts, grid.horizon)[:, None]
        fractions, weights = grid.piece_rule
        # Never on a corner itself, where a density may be infinite.
        first, last = starts * (1 + 8 * epsilon()), ends * (1 - 8 * epsilon())
        nodes = first + (last - first) * fractions
        return CutNodes(grid, nodes.ravel(), ((ends - starts) * weights).ravel())

    def fourier(self, values: Float[Array, " node"]) -> Complex[Array, "2 frequency"]:
        """The transform of values at these nodes, as `Grid.fourier` gives it for its own."""
        positions = (self.nodes / self.grid.step)[:, None]
        cells = jnp.floor(positions).astype(int) - SPREAD // 2 + np.arange(SPREAD + 1)
        spread = (values * self.weights)[:, None] * bump(cells - positions, jnp)
        size, halves = 4 * self.grid.size, np.arange(len(self.nodes))[:, None] % 2
        lattice = jnp.zeros(2 * size).at[halves * size + cells % size].add(spread)
        return self.grid.from_lattice(lattice.reshape(2, size))
