"""The mean time that a large chain spends in each of a set of states before it leaves the set.

This one linear system gives means, steady states and implicit steps. It is solved by elimination
if that fills in little, and otherwise by GMRES.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.chains import krylov
from jaxrel.numerics.chains.elimination import EliminationSteps
from jaxrel.numerics.chains.sparsity import Product
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.precision import epsilon, tiny

Solver = Callable[[Array], Estimate]
"""A map from the chances of starting in each member to the times in them."""

_WORK = 1e10  # transitions times jumps, for one solve
_MAX_RESTARTS = 60
_ROUNDINGS = 8  # that a residual may have


class Subchain:
    """The pattern of transitions among some of a chain's states. It is analysed on first use."""

    def __init__(
        self, sources: np.ndarray, targets: np.ndarray, in_use: np.ndarray, inside: np.ndarray
    ) -> None:
        self.members, self.size = np.flatnonzero(inside).astype(np.int32), int(inside.sum())
        number, ours = np.cumsum(inside) - 1, in_use & inside[sources]
        inner, outward = (np.flatnonzero(ours & x) for x in (inside[targets], ~inside[targets]))
        keys = number[sources[inner]] * self.size + number[targets[inner]]
        keys, first, pair = np.unique(keys, return_index=True, return_inverse=True)
        self.sources, self.targets = np.divmod(keys, max(self.size, 1))
        repeats = np.flatnonzero(first[pair] != np.arange(len(pair)))
        self._first, self._repeats = inner[first].astype(np.int32), (pair[repeats], inner[repeats])
        self._outward = number[sources[outward]], outward

    @cached_property
    def plan(self) -> EliminationSteps | None:
        return EliminationSteps.of(self.sources, self.targets, self.size)

    @cached_property
    def _products(self) -> tuple[Product, Product]:
        ends = self.sources, self.targets
        return Product.of(*ends[::-1], self.size), Product.of(*ends, self.size)

    def split(self, rates: Array) -> tuple[Array, Array]:
        """The rates between members, and each member's rate of leaving, out of a chain's rates."""
        inner = rates[self._first].at[self._repeats[0]].add(rates[self._repeats[1]])
        return inner, jnp.zeros(self.size).at[self._outward[0]].add(rates[self._outward[1]])

    def solver(self, rates: Array, exits: Array, reverse: bool) -> Solver:
        """The solver for these rates.

        Its errors are infinite if a rate of 0 leaves some member with no way out.
        """
        if not self.size:
            return rounded
        if self.plan is None:
            return self._iterating(rates, exits)
        # In forward mode it is the elimination that is differentiated, which keeps more digits.
        fixed = lax.stop_gradient((rates, exits)) if reverse else (rates, exits)
        factors = self.plan.factored(*fixed)
        sound = jnp.all(factors.pivots > tiny())

        def solve(start: Array) -> Estimate:
            if reverse:
                times = lax.custom_linear_solve(
                    partial(self._net_outflow, rates, exits),
                    start,
                    lambda _, x: factors.times(x),
                    lambda _, x: factors.totals(x),
                )
            else:
                times = factors.times(start)
            return Estimate(times, jnp.where(sound, rounded(times, 64 + self.size).error, jnp.inf))

        return solve

    def _net_outflow(self, rates: Array, exits: Array, times: Array) -> Array:
        flows = rates * times[self.sources]
        return (exits * times).at[self.sources].add(flows).at[self.targets].add(-flows)

    def _iterating(self, rates: Array, exits: Array) -> Solver:
        inward, outward = self._products
        leaving = exits + outward.weighted(rates)(jnp.ones(self.size))
        chances = rates / leaving[self.sources.astype(np.int32)]
        forward, backward = (x.weighted(lax.stop_gradient(chances)) for x in self._products)
        affordable = _WORK / krylov.JUMPS_A_RESTART / (len(rates) + 2 * self.size)
        restarts = jnp.asarray(min(max(affordable, 4), _MAX_RESTARTS))
        share, negligible = _ROUNDINGS * epsilon(), epsilon() ** 2

        # A vector that every jump lowers bounds the mean number of jumps to absorption. So a set
        # that is seldom entered and slow to leave cannot hide behind a small residual.
        ones = jnp.ones(self.size)
        jumps, _ = krylov.solve(backward, ones, 0.0, jnp.asarray(0.5), restarts)
        fall = jnp.min(jumps - backward(jumps) - share * jnp.abs(jumps))
        sound = (fall > 0) & (jnp.min(jumps) > 0)
        most_jumps, restarts = jnp.max(jumps) / fall, jnp.where(sound, restarts, 0)

        def iterate(jump: krylov.Jump, _: object, b: Array) -> Array:
            size = jnp.sum(jnp.abs(b))
            x, rest = krylov.solve(jump, b, share, negligible * size, restarts)
            # Only a NaN can tell that the solve for a derivative has failed.
            return jnp.where(rest * most_jumps <= epsilon() * size, x, jnp.nan)

        def solve(start: Array) -> Estimate:
            jump = inward.weighted(chances)
            visits = lax.custom_linear_solve(
                lambda x: x - jump(x), start, partial(iterate, forward), partial(iterate, backward)
            )
            rest = jnp.sum(jnp.abs(krylov.excess(forward, start, visits, 2 * share)))
            # Each jump adds a share of error, and paths to a rare state are longer than the mean.
            rarity = jnp.log(jnp.sum(start) + tiny()) - jnp.log(jnp.abs(visits) + tiny())
            error = most_jumps * (2 * share * (1 + jnp.maximum(rarity, 0)) * jnp.abs(visits) + rest)
            error = lax.stop_gradient(jnp.where(sound, error / leaving, jnp.inf))
            return Estimate(visits / leaving, error)

        return solve
