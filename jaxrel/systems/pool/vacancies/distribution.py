"""The life of a pool that needs only some of its positions, for every number of spares at once.

Until the time u of the first failure that finds no spare, the positions are independent. After it
nothing is replaced, so they are still independent. Each tail is therefore one integral over u, of
polynomials in running integrals up to u. A second rule gives the error of quadrature, and a third
pass, with every input raised by its own error, gives the rest.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime, nested
from jaxrel.lifetimes.tabulation import snapshots_at
from jaxrel.numerics.curves.grid import SUM_GRIDS
from jaxrel.numerics.estimate import Estimate, Snapshot, select
from jaxrel.numerics.loops import chunked_map, running_sum
from jaxrel.numerics.precision import epsilon, real_dtype, tiny
from jaxrel.numerics.special import gamma_log_density, gamma_tails
from jaxrel.solver.model import Effort, Reach
from jaxrel.systems.pool.failure_counts import failures_in_one_position, pooled, pooled_unlike
from jaxrel.systems.pool.vacancies.counts import Fates, among_alike, among_unlike
from jaxrel.systems.pool.vacancies.panels import COARSE, FINE, GaussPanels, so_far

_MOST_CORNERS = 8  # of each kind. Others only slow the convergence, which the error then shows.
_SLIGHT = 1e-5  # a share of the mass that is lost all along the rule, and not in a missed peak
_STEEPEST = 1e4  # time times hazard, in a tail that has not underflowed

Life = TypeVar("Life", bound=Lifetime)


def on_own_curves(model: Life, t: Array, effort: Effort) -> Life:
    """The model tabulated up to t, if it can be."""
    if real_dtype() != np.float64:
        return model
    level = min(effort.level, len(SUM_GRIDS) - 1)
    return model._tabulated(Reach.of_times(t), Effort(level, True, True, method="curves"))


class RedundantPositions(NamedTuple):
    """`active` positions, of which `needed` must be filled. Results run over 0, 1, ... spares."""

    life: Lifetime
    active: Array
    needed: Array
    most: Array
    """The most spares that are asked about."""
    storage: Lifetime | None = None
    """The life of a spare on the shelf. A dead one is passed over."""

    def at_constant_rate(
        self, rate: Array, capacity: int, switch: Array, t: Array, effort: Effort
    ) -> Snapshot:
        """A pure death chain: u has a gamma distribution, and the units' ages do not matter."""
        rule = GaussPanels.up_to(t, jnp.zeros(0), effort.level)
        calls, total = jnp.asarray(np.arange(1.0, capacity + 2)), self.active * rate
        tails = gamma_tails(calls, total * t)
        all_needed = Snapshot.exact(*tails[:2], total * tails.density, t)
        stays, empties = jnp.exp(-rate * rule.rests), -jnp.expm1(-rate * rule.rests)
        each = Fates(rate * rule.weights, stays, empties, rate * t * stays)
        after = among_alike(
            Fates(*(x[None] for x in each)), self.active, self.active - self.needed, None
        )
        first = jnp.exp(gamma_log_density(calls[:, None, None], total * rule.times))
        fine, coarse = (
            jnp.einsum("spn,kpn->sk", first[..., own], after[0, ..., own])
            for own in (slice(FINE), slice(FINE, None))
        )
        halfway = gamma_tails(calls, total * t / 2).reliability
        ceiling = halfway + self.active * jnp.exp(-rate * t / 2)
        found = Estimate(fine, jnp.abs(fine - coarse))
        return _with_switch(all_needed, self._joined(all_needed, found, ceiling, t), switch)

    def from_sums(
        self,
        sums_at: Callable[[Array], Snapshot],
        corners: Array,
        switch: Array,
        t: Array,
        effort: Effort,
    ) -> Snapshot:
        """The distribution for any life that has a density.

        Args:
            sums_at: the times at which a position calls for its first, second, ... spare. If the
                positions differ, it has a further first axis for them.
            corners: of those sums, the sharpest first.
        """
        own = self.life._corners()[:_MOST_CORNERS]
        rule = GaussPanels.up_to(t, jnp.hstack([corners[:_MOST_CORNERS], t - own]), effort.level)
        sums = chunked_map(sums_at, jnp.hstack([t, t / 2, rule.times.ravel()]))
        # Counts past the largest asked for are not solved, and their errors must not spread.
        solved = np.arange(sums.error.shape[-1]) <= self.most
        sums = select(solved, sums, Snapshot.certain(0))
        unlike = sums.error.ndim == 3

        def without_vacancies(sums: Snapshot) -> Snapshot:
            if unlike:
                return pooled_unlike(sums, jnp.ones(()))
            return pooled(sums, self.active, jnp.ones(()), Effort(lower_tail=True))

        both = without_vacancies(jax.tree.map(lambda x: jnp.moveaxis(x[:2], 0, -1), sums))
        all_needed, halfway = (jax.tree.map(lambda x, i=i: x[:, i], both) for i in range(2))
        # To last, the pool must have spares at t / 2, or a unit that has served since then.
        long_life = self.life._snapshot(t / 2, effort)
        ceiling = halfway.reliability + halfway.error
        first = sums.reliability[0, ..., 0] + sums.error[0, ..., 0]
        spares = np.arange(len(ceiling))
        ceiling += self.active * (
            jnp.max(first) + spares * (long_life.reliability + long_life.error)
        )

        def by_count(x: Array) -> Array:
            return jnp.swapaxes(x.reshape(len(x), -1, len(spares)), 0, 2)

        sums = jax.tree.map(by_count, sums)
        now = jax.tree.map(lambda x: x[..., :1, None], sums)
        then = jax.tree.map(lambda x: x[..., 2:].reshape(*x.shape[:2], *rule.times.shape), sums)
        fates = Fates(*map(_and_raised, self._fates(now, then, rule, t, effort)))
        allowed, most = (
            self.active - self.needed,
            jnp.minimum(self.most, len(spares) - 1).astype(int),
        )
        if unlike:
            after = among_unlike(
                jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), fates), allowed, most
            )
        else:
            after = among_alike(jax.tree.map(lambda x: x[:, 0], fates), self.active, allowed, most)
        passes = after.sum(axis=-2) @ np.repeat(np.eye(3), (FINE, COARSE, COARSE), axis=0)
        fine, coarse, raised = (passes[..., i] for i in range(3))
        found = Estimate(fine, jnp.abs(fine - coarse) + lax.stop_gradient(jnp.abs(raised - coarse)))
        return _with_switch(all_needed, self._joined(all_needed, found, ceiling, t), switch)

    def _fates(
        self, now: Snapshot, then: Snapshot, rule: GaussPanels, t: Array, effort: Effort
    ) -> list[Estimate]:
        """The fields of `Fates`, with axes (spares taken, position, panel, point)."""
        calls = Estimate(rule.masses(then.density), rule.masses(then.density_error))
        unit = snapshots_at(self.life, rule.rests, nested(effort))
        # A point that rounds onto a pole of the density has no weight to speak of.
        rate = [jnp.where(jnp.isfinite(unit.density), x, 0.0) for x in unit[3:]]
        kernel = jnp.stack([unit.reliability, unit.unreliability, t * rate[0]])
        error = jnp.stack([unit.error, unit.error, t * rate[1]])
        if self.storage is not None:
            shelf = snapshots_at(self.storage, rule.times, nested(effort))
            passed_over = np.array([0.0, 1.0, 0.0])[:, None, None]
            error = shelf.reliability * error + shelf.error * (kernel + passed_over)
            kernel = shelf.reliability * kernel + shelf.unreliability * passed_over

        def of_units(first: list[Array], spares: Array) -> Array:
            start = jnp.stack(first)[:, :1] + jnp.zeros_like(rule.times)
            return jnp.concatenate([start, so_far(spares)], axis=1) if spares.size else start

        kernel, error = kernel[:, None, None], error[:, None, None]
        stays, over, emptying = of_units(
            [now.reliability, now.unreliability, t * now.density], calls.value[:-1] * kernel
        )
        errors = of_units(
            [now.error, now.error, t * now.density_error],
            lax.stop_gradient(calls.error[:-1] * kernel + calls.value[:-1] * error),
        )
        # A unit fails between u and t: as a difference of whichever chances are smaller.
        holds = failures_in_one_position(then)
        earlier = jnp.concatenate([jnp.zeros_like(then.error[:1]), then.error[:-1]])
        empties, doubt = select(
            over < holds,
            (over - then.unreliability, errors[1] + then.error),
            (holds - stays, errors[0] + then.error + earlier),
        )
        # Far before their grid, curves may give no value.
        emptied = Estimate(jnp.where(empties > 0, empties, 0.0), jnp.fmin(doubt, 1.0))
        return [calls, Estimate(stays, errors[0]), emptied, Estimate(emptying, errors[2])]

    def _joined(self, all_needed: Snapshot, found: Estimate, ceiling: Array, t: Array) -> Snapshot:
        """`found` shares out the chance that the spares are gone by t, and must add up to it."""
        gone, total = all_needed.unreliability, found.value[:, 0] + found.value[:, 1]
        defect = jnp.abs(total - gone) - all_needed.error - found.error[:, :2].sum(axis=1)
        defect = lax.stop_gradient(jnp.maximum(defect, 0.0))
        share = defect / lax.stop_gradient(jnp.maximum(gone, tiny()))
        unseen = jnp.where(share > _SLIGHT, 2 * defect, 0.0)
        share += 64 * epsilon() * (self.active + len(gone))
        error = found.error + share[:, None] * found.value + unseen[:, None]
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        lasts, fails, rate = (Estimate(found.value[:, i], error[:, i]) for i in range(3))
        lasts = jax.tree.map(jnp.add, lasts, Estimate(all_needed.reliability, all_needed.error))
        # Long after the pool has failed, the rule need not see when that was.
        ceiling = lax.stop_gradient(ceiling)
        late = ceiling < lasts.error
        lasts = select(late, Estimate(jnp.fmin(lasts.value, ceiling), ceiling), lasts)
        most = jnp.where(late, rate.value + _STEEPEST * ceiling, jnp.inf)
        rate = rate._replace(error=jnp.minimum(rate.error, most))
        now = Snapshot.reconciled(lasts, fails, Estimate(rate.value / t, rate.error / t))
        return select(self.needed == self.active, all_needed, now)


def _and_raised(x: Estimate) -> Array:
    """The values at a panel's points, and then the most that they may be at the coarse ones."""
    raised = lax.stop_gradient(x.value + x.error)[..., FINE:]
    return jnp.concatenate([x.value, raised], axis=-1)


def _with_switch(all_needed: Snapshot, perfect: Snapshot, switch: Array) -> Snapshot:
    """A replacement that fails ends the pool, as if it had no more spares and needed every unit."""
    reached = jnp.power(switch, jnp.arange(len(perfect.error)))

    def mixed(cut_short: Array, whole: Array) -> Array:
        weighted = jnp.where(jnp.isinf(cut_short), cut_short, reached * (1 - switch) * cut_short)
        earlier = running_sum(jnp.where((switch == 1) & jnp.isinf(weighted), 0.0, weighted))
        return jnp.concatenate([jnp.zeros(1), earlier[:-1]]) + reached * whole

    now = jax.tree.map(mixed, all_needed, perfect)
    smaller = jnp.minimum(now.reliability, now.unreliability)
    return now._replace(error=now.error + 4 * len(reached) * epsilon() * smaller).clipped()
