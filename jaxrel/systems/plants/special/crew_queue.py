"""One crew's queue in the long run, and the moments of the time until it overflows."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, jvp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.quadrature.moments import Moment, integrate
from jaxrel.solver.model import Effort
from jaxrel.systems.plants.special.depletion import Depletion, from_next_state
from jaxrel.systems.plants.special.repair_chain import occupation


class CrewQueue(NamedTuple):
    """Like units at a constant rate, which one crew repairs. A state is the number failed."""

    rates: Array
    """Of failure, in each state."""
    repair: Lifetime
    units: int
    ends: bool
    """Whether the last state has a rate above 0, and leaving it ends the process."""

    def depletion(self) -> Depletion:
        """The process with no repair. Its end, if it has one, is a further state."""
        return Depletion.of(self.rates_to_the_end(), self.units)

    def during_repair(self, depletion: Depletion, ages: Array) -> Array:
        """The chance of each state at these ages of a repair that starts in state 1."""
        found = from_next_state(self.rates_to_the_end(), 0, depletion.chances(ages))
        return found[: len(self.rates)]

    def steady(self, sums: np.ndarray, effort: Effort) -> Estimate:
        """The long-run shares of time in sets of states, which are the rows of `sums`."""

        def shares(integrals: Array) -> Array:
            during, undisturbed = integrals[..., None]
            found = occupation(self.rates, during, jnp.zeros(1), undisturbed).shares
            return jnp.sum(sums * found[:, 0], axis=1)

        found = _propagated(shares, self._over_a_repair(False, effort))
        # Repairs with no finite mean leave every unit failed.
        return select(self.repair._tail_index() > 1, found, rounded(1.0 * sums[:, -1]))

    def moment(self, order: int, effort: Effort) -> Estimate:
        """The mean (`order` 1) or the variance (2) of the time until it ends."""

        def transform(s: Array, integrals: Array) -> Array:
            during, undisturbed = integrals[..., None]
            return jnp.sum(occupation(self.rates, during, s, undisturbed).total)

        def moment(integrals: Array) -> Array:
            if order == 1:
                return transform(jnp.zeros(1), integrals)
            # The transform's slope at 0 is minus half the mean square.
            slopes = jnp.stack([-integrals[2], integrals[1] / self.rates - integrals[3]])
            mean, slope = jvp(transform, (jnp.zeros(1), integrals[:2]), (jnp.ones(1), slopes))
            return -2 * slope - mean**2

        integrals = self._over_a_repair(order == 2, effort)
        found = _propagated(moment, integrals)
        overflows = ~jnp.isfinite(found.value) & jnp.all(jnp.isfinite(integrals.value))
        return select(overflows, rounded(jnp.inf), found)

    def rates_to_the_end(self) -> Array:
        return jnp.append(self.rates, 0.0) if self.ends else self.rates

    def _over_a_repair(self, with_ages: bool, effort: Effort) -> Estimate:
        """`occupation`'s `during` and `undisturbed`; then the same with the age as a weight."""
        depletion, rates, repair = self.depletion(), self.rates[:, None], self.repair
        size, rows = len(self.rates), 4 if with_ages else 2
        # No repair starts in state 0, nor in the last.
        starts = (np.arange(size)[:, None] > 0) & (np.arange(size)[:, None] < max(size - 1, 2))

        def curves(ages: Array) -> Estimate:
            now = vmap(lambda age: repair._snapshot(age, effort))(ages)
            chances, struck = self.during_repair(depletion, ages), rates * jnp.exp(-rates * ages)
            levers = jnp.stack([chances, starts * struck])
            tails = jnp.stack([now.reliability, now.unreliability])[:, None]
            found = Estimate(levers * tails, levers * (now.error + size * epsilon() * tails))
            if with_ages:
                found = jax.tree.map(lambda x: jnp.concatenate([x, x * ages]), found)
            return jax.tree.map(lambda x: x.reshape(rows * size, -1).T, found)

        at_start = np.eye(1, rows * size, 1)[0]
        tail_index = repair._tail_index()
        tail_index = jnp.where((tail_index > 1) & (not self.ends), tail_index, jnp.inf)
        scale = 1 / self.rates[0]
        typical = jnp.where(repair._typical() > 0, jnp.minimum(repair._typical(), scale), scale)
        problem = Moment(1, rows * size, typical, tail_index, jnp.asarray(False), at_start)
        found = integrate(problem, curves, repair._corners(), effort.level)
        value, error = (x.reshape(rows, size) for x in found)
        # Where no unit can fail, nothing disturbs a repair.
        return Estimate(value.at[1].add(1.0 * (self.rates == 0)), error)


def _propagated(function: Callable[[Array], Array], given: Estimate) -> Estimate:
    """A function's value, with the error that it takes from each number, to first order."""
    point = lax.stop_gradient(given.value)
    # A slope may overflow, so each number is moved by its own size.
    sizes = lax.stop_gradient(given.value + given.error) + tiny() / epsilon()
    moves = np.eye(point.size).reshape(-1, *point.shape) * sizes
    slopes = lax.stop_gradient(vmap(lambda move: jvp(function, (point,), (move,))[1])(moves))
    value, shares = function(given.value), (given.error / sizes).ravel()
    error = jnp.sum(jnp.abs(slopes).T * shares, axis=-1)
    return Estimate(value, error + rounded(value, 16 * point.size).error)
