"""Many different sums of a few lives. Each is a shorter one and one more life."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxrel.arrays import jnp
from jaxrel.numerics.curves.grid import LogGrid, Logs
from jaxrel.numerics.curves.lanes import in_lanes
from jaxrel.numerics.curves.volterra import Calls, SampledLife, most_turns, weighted
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.loops import repeat


class SumTree(NamedTuple):
    """The lives themselves, and then the sums, the shortest first."""

    counts: Int[np.ndarray, "sum life"]
    parents: Int[np.ndarray, " sum"]
    """The sum that is one life shorter."""
    added: Int[np.ndarray, " sum"]
    """That life."""
    places: Int[np.ndarray, " wanted"]
    """Where the sums that were asked for are. One of no lives is given the first life."""

    @staticmethod
    def of(wanted: Int[np.ndarray, "wanted life"]) -> "SumTree":
        rows = list(map(tuple, wanted.tolist()))
        lives = list(map(tuple, np.eye(wanted.shape[1], dtype=int).tolist()))
        steps = {life: (life, 0) for life in lives}
        for row in filter(any, rows):
            while row not in steps:
                last = int(np.flatnonzero(row)[-1])
                steps[row] = (*row[:last], row[last] - 1, *row[last + 1 :]), last
                row = steps[row][0]
        place = {row: i for i, row in enumerate(sorted(steps, key=sum))}
        parents, added = np.transpose([(place[steps[x][0]], steps[x][1]) for x in place])
        places = np.array([place.get(row, 0) for row in rows])
        return SumTree(np.array(list(place)), parents, added, places)

    def solved(
        self, grid: LogGrid, lives: SampledLife, lasts: Estimate, longest: Array
    ) -> tuple[Estimate, Estimate]:
        """The densities, with axes (sum, node), and the chances of passing the horizon.

        `lives` and their `Service.lasts` have a first axis of lives. Sums of more than `longest`
        are left at 0.
        """
        size, roots = self.counts.shape

        def solve(lives: SampledLife, lasts: Estimate, longest: Array) -> tuple[Estimate, Estimate]:
            each = (jax.tree.map(lambda x, i=i: x[i], lives.density) for i in range(roots))
            kernels = jax.tree.map(lambda *x: jnp.stack(x), *(weighted(grid, x) for x in each))

            def extend(step: Array, records: tuple[Estimate, Estimate]) -> tuple:
                own = step + roots
                parent, life = (jnp.asarray(x)[own] for x in (self.parents, self.added))
                density, left = jax.tree.map(lambda x: x[parent], records)
                kernel, lasting = jax.tree.map(lambda x: x[life], (kernels, lasts))
                calls = Calls.of(grid, Logs.of(*density))
                found = calls.convolved(kernel), jax.tree.map(jnp.add, left, calls.lasting(lasting))
                return jax.tree.map(lambda x, y: x.at[own].set(y), records, found)

            records = jax.tree.map(
                lambda x: (
                    jnp.zeros((size, *x[0, ..., None, :].shape)).at[:roots].set(x[..., None, :])
                ),
                (lives.density, lives.left),
            )
            steps = jnp.sum(self.counts[roots:].sum(axis=1) <= jnp.max(longest))
            found = repeat(steps, most_turns(size - roots), extend, records)
            return jax.tree.map(lambda x: x[..., 0, :], found)

        return in_lanes(solve, lives, lasts, longest)
