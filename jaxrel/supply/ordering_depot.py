"""A depot that orders in lots, solved at many demand rates at once.

With N the demands of one turnaround, and U those that wait for a lot to fill, it owes
max(N + U - spares, 0). U is uniform (Hadley and Whitin, 1963). Each unit owed is independently
ours, by our share of the demand (Simon, 1971). Our share for each N is the same at every rate, so
it is found once, and then weighed by each rate's Poisson law.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.chains import poisson
from jaxrel.numerics.precision import tiny
from jaxrel.supply.base import MOST_STOCK
from jaxrel.supply.counts import Count, demands
from jaxrel.supply.measures import Measures
from jaxrel.supply.uncertain_rate import SharpSteps
from jaxrel.supply.upstream import LOG_UNSEEN, approximated, longest_seen

_BLOCK = 32  # values of N in one matrix product


class OrderingDepot(NamedTuple):
    """Its methods take a vector of multipliers of all the demand rates, and answer for each."""

    mean: Array
    """Of N, at a multiplier of 1."""
    spares: Array
    quantity: Array | None

    def backorders(self, multipliers: Array) -> tuple[Array, Array]:
        """The backorders' mean, and their variance less their mean."""
        owed, later = self._share(multipliers, jnp.ones_like(self.mean), 1)
        _, mean, triangle = owed.rest
        return mean + later, 2 * triangle - mean * (2 + mean)

    def base(
        self, multipliers: Array, own: Array, share: Array, spares: Array, method: str, size: int
    ) -> Measures:
        """For a base whose pipeline is our share and a Poisson count of mean `own`."""
        if method != "exact":

            def fitted(mean: Array, over: Array) -> Measures:
                away = approximated(mean, over, method, size)
                return Measures.of(away, away, spares)

            short, over = self.backorders(multipliers)
            return vmap(fitted)(own * multipliers + share * short, share**2 * over)

        def exact(mean: Array, owed: Count) -> Measures:
            return Measures.of_sum(demands(mean, 0.0, size), owed, spares)

        owed, later = self._share(multipliers, share, size)
        return vmap(exact)(own * multipliers + share * later, owed)

    def terms(self) -> Array:
        """The rough number of roundings in a measure."""
        return 8 * (200 + self.spares + self._lot())

    def steps(self) -> SharpSteps:
        """Where the depot runs short."""
        counts = jnp.maximum(self._positions(), 0) + 1
        return SharpSteps.at(counts / (self.mean + tiny() ** 0.25), counts)

    def base_steps(self, own: Array, share: Array, spares: Array) -> SharpSteps:
        """Those, and where the base does: by its own pipeline alone, or behind the depot."""
        positions, own, alone = self._positions(), own + tiny() ** 0.25, spares + 1.0
        at_depot, behind = jnp.maximum(positions, 0) + 1, jnp.maximum(alone + share * positions, 1)
        at_base = jnp.minimum(alone / own, behind / (own + share * self.mean))
        counts = jnp.maximum(alone, behind**2 / (alone + share**2 * at_depot))
        return SharpSteps.at(
            jnp.append(at_depot / (self.mean + tiny() ** 0.25), at_base),
            jnp.append(at_depot, counts),
        )

    def _lot(self) -> Array:
        """Clipped, so that a bad traced value cannot make a loop endless."""
        if self.quantity is None:
            return jnp.ones_like(self.mean)
        return jnp.clip(self.quantity, 1, MOST_STOCK).astype(self.mean.dtype)

    def _positions(self) -> Array:
        """The highest inventory position and, if it differs, the lowest."""
        top = jnp.clip(self.spares, 0, MOST_STOCK).astype(self.mean.dtype)
        return top[None] if self.quantity is None else jnp.stack([top, top - self._lot() + 1])

    def _share(self, multipliers: Array, share: Array, size: int) -> tuple[Count, Array]:
        """Our share of the backorders, without its variance; and a mean of later demands.

        Past some mean the shelf is surely empty. The later demands are all owed, so our share of
        them is a further Poisson count. That keeps the work from growing with the rate.
        """
        positions, lot = lax.stop_gradient((self._positions(), self._lot()))
        top, lowest, means = positions[0], positions[-1], self.mean * multipliers
        emptied = ((LOG_UNSEEN / 2) ** 0.5 + jnp.sqrt(LOG_UNSEEN / 2 + top)) ** 2
        later = jnp.where(means < emptied, 0.0, means - emptied)
        means = jnp.where(means < emptied, means, emptied) + tiny() ** 0.25
        last, none = longest_seen(lax.stop_gradient(jnp.max(means))), Count.zero(size)

        def with_none(count: Count, chance: Array) -> Count:
            return count._replace(exactly=count.exactly + chance[..., None] * none.exactly)

        def one_more(empty: Count, n: Array) -> tuple[Count, Count]:
            """`empty` holds the positions that N = n has used up."""
            empty = with_none(empty.plus_one(share), jnp.where(n <= top, 1 / lot, 0.0))
            return empty, empty

        def block(carry: tuple[Array, Count, Count]) -> tuple[Array, Count, Count]:
            first, empty, total = carry
            n = first + np.arange(_BLOCK, dtype=means.dtype)
            empty, rows = lax.scan(one_more, empty, n)
            rows = with_none(rows, jnp.maximum(top - n, 0) / lot)
            chances = jnp.where(n < 0, 0.0, poisson.exactly(jnp.maximum(n, 0), means[:, None]))
            return first + _BLOCK, empty, jax.tree.map(lambda a, b: a + chances @ b, total, rows)

        nothing = jax.tree.map(jnp.zeros_like, none)
        start = jax.tree.map(lambda x: jnp.zeros(means.shape + x.shape), none)
        total = lax.while_loop(lambda x: x[0] <= last, block, (lowest, nothing, start))[2]
        stocked = poisson.at_least(jnp.maximum(lowest, 1), means)[1]
        return with_none(total, jnp.where(lowest > 0, stocked, 0.0)), later
