"""The rest of a life after some age: the formulas of `Aged` and of the mean residual life."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.interface import Life
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.estimate import Estimate, Snapshot, better, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.moments import Moment, integrate
from jaxrel.solver.model import Effort

_SHORT = 0.02  # of the age: a stretch over which the hazard is integrated directly
_SIMPSON = np.array([[1, 4, 1], [3, 0, 3]]) / 6  # and the trapezoid rule, to compare it with
_BOOLE = np.array([[7, 32, 12, 32, 7], [15, 0, 60, 0, 15]]) / 90  # and Simpson's


class Remainder(NamedTuple):
    """One life at one age. A negative age leaves the life whole, with any atom at 0."""

    life: Life
    age: Array

    def start(self) -> Array:
        return jnp.where(self.age < 0, 0.0, self.age)

    def ages_after(self, t: Array) -> Array:
        """Rounding must not take an age to the other side of a corner."""
        ages, corners = self.start() + t, self.life._corners()
        if not corners.size:
            return ages
        passed = t[:, None] >= corners - self.start()
        earliest = jnp.max(jnp.where(passed, corners, 0.0), axis=1)
        latest = jnp.min(jnp.where(passed, jnp.inf, corners * (1 - 8 * epsilon())), axis=1)
        return ages + lax.stop_gradient(jnp.maximum(jnp.minimum(ages, latest), earliest) - ages)

    def at(self, t: Array, effort: Effort) -> tuple[Snapshot, Estimate, Estimate]:
        """The distribution, its hazard and the hazard's integral."""
        if own := self.life._left_after(self.age, t, effort):
            return own
        rules = _SIMPSON if self.life._methods().exact else _BOOLE
        ages = self.ages_after(t * np.linspace(0, 1, rules.shape[1]))
        effort = effort._replace(lower_tail=True, upper_tail=True)
        whole, hazards, totals = vmap(lambda x: self.life._snapshot_and_hazards(x, effort))(ages)
        then, before = select(
            self.age < 0, (Snapshot.certain(0), rounded(0.0)), _entry((whole, totals), 0)
        )
        now, hazard, after = _entry((whole, hazards, totals), -1)

        # A short stretch would lose its digits in the difference of two integrals.
        is_open = (self.age > 0) & (hazard.value < jnp.inf) & (after.value < jnp.inf)
        blur = jnp.where(is_open, (epsilon() * ages[-1]) * hazard.value, 0.0)
        error = jnp.where(t > 0, before.error + after.error + blur, 0.0)
        fine, coarse = t * jnp.sum(rules * hazards.value, axis=1)
        noise = t * jnp.sum(rules[0] * hazards.error)
        corners = self.life._corners() - self.age
        smooth = (t <= _SHORT * self.age) & ~jnp.any((corners > 0) & (corners <= t))
        total = better(
            Estimate(after.value - before.value, error),
            Estimate(fine, jnp.where(smooth, jnp.abs(fine - coarse) + noise, jnp.inf)),
        )
        left = _from_hazards(hazard, total).improved(_given_survival(now, then))
        return left.clipped(), hazard, total

    def typical(self) -> Array:
        life, age = lax.stop_gradient((self.life, self.start()))
        typical = life._typical()
        if life._methods().exact:
            # The older the unit, the more its present hazard decides what is left.
            hazard, total = life._hazards(age, Effort())
            share = jnp.expm1(-total.value) ** 2
            left = 1 / ((1 - share) / typical + jnp.where(age > 0, share * hazard.value, 0.0))
            typical = jnp.where((left > 0) & (left < jnp.inf), left, typical)
        else:
            typical *= typical / (typical + age)
        return jnp.minimum(typical, life._support()[1] - age)

    def from_now(self, ages: Array) -> Array:
        return jnp.where(ages > self.start(), ages - self.start(), 0.0)

    def mean(self, effort: Effort, skip: Array) -> Estimate:
        def reliability(t: Array) -> Estimate:
            now = vmap(lambda t: self.at(t, effort)[0])(t)
            return Estimate(now.reliability.reshape(-1, 1), now.error.reshape(-1, 1))

        problem = Moment(1, 1, self.typical(), self.life._tail_index(), skip)
        found = integrate(problem, reliability, self.from_now(self.life._corners()), effort.level)
        return jax.tree.map(lambda x: x.reshape(()), found)


def _entry(tree: Any, index: int) -> Any:
    return jax.tree.map(lambda x: x[index], tree)


def _from_hazards(hazard: Estimate, total: Estimate) -> Snapshot:
    """The snapshot from hazards, which keeps its digits however few units reach the age."""
    reliability, unreliability = tails_from_cumulative_hazard(total.value)
    share = jnp.where(total.error < 1, total.error * (1 + total.error), jnp.inf)
    error = reliability * share + 4 * epsilon() * jnp.minimum(reliability, unreliability)
    density = Estimate(
        hazard.value * reliability, (hazard.error + hazard.value * share) * reliability
    )
    density = select(jnp.isinf(hazard.value), rounded(hazard.value), density)
    found = Snapshot(reliability, unreliability, error, *density)
    return select((reliability == 0) & (total.error < total.value / 2), Snapshot.certain(1), found)


def _given_survival(now: Snapshot, then: Snapshot) -> Snapshot:
    """The snapshot as a ratio. It keeps an absolute error where the hazard is no longer known."""
    least = then.reliability - jnp.minimum(then.error, then.reliability)
    reliability, density = now.reliability / then.reliability, now.density / then.reliability
    return Snapshot(
        reliability,
        1 - reliability,
        (now.error + reliability * then.error) / least + 2 * epsilon() * reliability,
        density,
        (now.density_error + density * then.error) / least,
    )
