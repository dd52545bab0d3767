"""Bounds on a spare pool's mean life: section 5 of Morrison and David (1960)."""

from typing import Any, ClassVar, NamedTuple, Protocol

import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.metrics import relative
from jaxrel.numerics.estimate import (
    Estimate,
    Snapshot,
    cumulative_hazard_of,
    first_instant,
    rounded,
    select,
)
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Effort, Metric, Model
from jaxrel.systems.pool.failure_counts import pooled


class Pool(Protocol):
    """What the bounds need to know of the system."""

    life: Lifetime
    active: Array
    spares: Array
    switch: Array
    ages: Array | None
    needed: Array | None

    def _vacancies(self) -> Array | int: ...
    def _mean(self, effort: Effort) -> Estimate: ...
    def _sums(self, t: Array, effort: Effort) -> Snapshot: ...
    def _lives_used(self) -> tuple[Array, Array]: ...
    def _typical(self) -> Array: ...
    def _tail_index(self) -> Array: ...
    def _corners(self) -> Array: ...


class MeanBounds(NamedTuple):
    """Bounds on the mean life of n active units with k spares, each unit of mean life μ.

    With an imperfect switch, k + 1 stands for the mean number of failures that the system sees.
    """

    lower: Array
    """The largest of the lower bounds that hold."""
    upper: Array
    """The smallest of the upper bounds."""
    first_failure: Array
    """Lower bound (5.1): the mean of the first of n lives to end."""
    order_statistic: Array
    """Upper bound (5.1): the mean of the (k + 1)th; infinite unless k < n."""
    wear: Array
    """Lower bound (5.3): (k + 1) μ / n. It needs wear, and is NaN if the life may have none."""
    total_life: Array
    """Upper bound (5.3): (n + k) μ / n."""
    split_store: Array
    """Lower bound (5.4): the mean life if the spares are dealt out to the positions beforehand."""


def order_statistic_mean(pool: Pool, rank: Array | int, effort: Effort) -> Estimate:
    _require_new_units(pool, "order_statistic_mean")
    return OrderStatistic(pool.life, pool.active, rank, 1.0)._mean(effort)


def relative_advantage(pool: Pool, effort: Effort) -> Estimate:
    _require_new_units(pool, "relative_advantage")
    mean, unspared = pool._mean(effort), order_statistic_mean(pool, pool._vacancies() + 1, effort)
    ratio = pool.active * mean.value / ((pool.active + pool.spares) * unspared.value)
    return Estimate(ratio, ratio * (mean.error / mean.value + unspared.error / unspared.value))


def _require_new_units(pool: Pool, name: str) -> None:
    if pool.ages is not None:
        raise ArgumentError("ages", f"{name} is defined for new units only. Leave out ages.")


def mean_bounds(pool: Pool) -> MeanBounds:
    _require_new_units(pool, "mean_bounds")
    if pool.needed is not None:
        problem = "mean_bounds is defined for pools that need every unit."
        raise ArgumentError("needed", f"{problem} Leave out needed, or use mean().")
    bounds = {name: plain_call(_Bounds(pool), name) for name in _Bounds.metrics}
    return MeanBounds(
        lower=jnp.fmax(bounds["split_store"], _nan_if_negative(bounds["wear"])),
        upper=jnp.minimum(bounds["order_statistic"], bounds["total_life"]),
        **{**bounds, "wear": _nan_if_negative(bounds["wear"])},
    )


def _nan_if_negative(bound: Array) -> Array:
    return jnp.where(bound < 0, jnp.nan, bound)


def _bound(formula: Any) -> Metric:
    return Metric(
        None, None, lambda bounds, _, effort: formula(bounds.pool, effort), relative(1e-8)
    )


def _share_of_unit_means(pool: Pool, effort: Effort, still_working: Any) -> Estimate:
    units = (pool._lives_used()[0] + still_working) / pool.active
    return jax.tree.map(lambda x: units * x, pool.life._mean(effort))


def _wear_bound(pool: Pool, effort: Effort) -> Estimate:
    # -1 stands for "does not hold": to the solver, a NaN is a failure to be refined.
    holds = pool.life._wears() | (pool.active == 1)
    return select(holds, _share_of_unit_means(pool, effort, 0), rounded(-1.0))


class _Bounds(Model):
    pool: Pool
    metrics: ClassVar[dict[str, Metric]] = {
        "first_failure": _bound(lambda p, e: OrderStatistic(p.life, p.active, 1, 1.0)._mean(e)),
        "order_statistic": _bound(
            lambda p, e: OrderStatistic(p.life, p.active, p.spares + 1, p.switch)._mean(e)
        ),
        "wear": _bound(_wear_bound),
        "total_life": _bound(lambda p, e: _share_of_unit_means(p, e, p.active - 1)),
        "split_store": _bound(lambda p, e: _SplitStore(p)._mean(e)),
    }


def _reliability_only(reliability: Array, error: Array) -> Snapshot:
    unknown = jnp.full_like(reliability, jnp.inf)
    return Snapshot(reliability, 1 - reliability, error, jnp.zeros_like(reliability), unknown)


class OrderStatistic(Lifetime):
    """The `rank`-th of `units` lives to end, or an earlier one whose switch fails. Mean only."""

    life: Lifetime
    units: Array
    rank: Array | int
    switch: Array | float

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        unit = self.life._snapshot(t, effort)
        alive, failed = unit.reliability, unit.unreliability * self.switch
        log_alive = -cumulative_hazard_of(alive, unit.unreliability)

        def add_term(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total, log_ways = carry
            log_ways += jnp.log((self.units - i + 1) / i * failed)
            term = jnp.exp(log_ways + (self.units - i) * log_alive)
            return total + jnp.where((failed > 0) & (alive > 0), term, 0.0), log_ways

        none_failed = jnp.where(alive > 0, jnp.exp(self.units * log_alive), 0.0)
        terms = jnp.minimum(self.rank, self.units).astype(int)
        total, _ = lax.fori_loop(1, terms, add_term, (none_failed, jnp.zeros(())))
        sensitivity = self.units * jnp.where(total < alive, total / alive, 1.0)
        return _reliability_only(total, sensitivity * unit.error + 64 * terms * epsilon() * total)

    def _typical(self) -> Array:
        return self.life._typical() * jnp.sqrt(self.rank / self.units)

    def _tail_index(self) -> Array:
        survivors = self.units - self.rank + 1
        return jnp.where(survivors > 0, survivors * self.life._tail_index(), 0.0)

    def _corners(self) -> Array:
        return self.life._corners()


class _SplitStore(Lifetime):
    """A pool whose spares are dealt out evenly, each for the use of one position. Mean only."""

    pool: Pool

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        pool = self.pool
        t = jnp.maximum(t, first_instant(self._typical()))
        position = pooled(pool._sums(t, effort), jnp.ones((), int), pool.switch, effort)
        share, left_over = jnp.divmod(pool.spares.astype(int), pool.active.astype(int))
        shares = jnp.stack([share, share + (left_over > 0)])
        positions = jnp.stack([pool.active.astype(int) - left_over, left_over])
        each, error = position.reliability[shares], position.error[shares]
        total = jnp.prod(jnp.power(each, positions))
        at_most = jnp.prod(jnp.power(each + error, positions))
        return _reliability_only(total, at_most - total + pool.active * epsilon() * total)

    def _typical(self) -> Array:
        return self.pool._typical()

    def _tail_index(self) -> Array:
        return self.pool._tail_index()

    def _corners(self) -> Array:
        return self.pool._corners()
