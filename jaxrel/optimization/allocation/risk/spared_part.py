"""The life of a part together with its spares, for the kinds of spare that a kit can hold."""

import abc
from functools import partial, reduce
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes import convolution
from jaxrel.lifetimes.base import Lifetime, nested
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.numerics.estimate import Snapshot, cumulative_hazard_of, from_zero
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.solver.arguments.checks import Domain, Numbers, count
from jaxrel.solver.model import Effort, Methods, Reach
from jaxrel.systems.pool.failure_counts import pooled
from jaxrel.systems.pool.spare_pool import SparePool
from jaxrel.systems.pool.vacancies.distribution import (
    RedundantPositions,
    on_own_curves,
)
from jaxrel.systems.standby.standby import Standby


def with_spares(
    life: Lifetime,
    storage: Lifetime | None,
    active: bool,
    quantity: Any,
    spares: Any,
    most: int,
    ages: Any = None,
    needed: Any = None,
) -> Lifetime:
    if storage is not None:
        return _Stored(life, quantity, spares, most, storage, needed)
    if active and needed is not None:
        # The installed units that are not needed are so many more active spares.
        extra = quantity - needed
        return _Active(life, needed, spares + extra, most + int(np.max(extra)))
    if active:
        return _Active(life, quantity, spares, most)
    return SparePool(life, quantity, spares, max_spares=most, ages=ages, needed=needed)


class _Positions(Lifetime):
    """Positions that each take spares from one row, in order, and pass over the dead ones.

    A spare is looked at only once, so the positions use up spares independently, as in `SparePool`.
    """

    life: Lifetime
    quantity: Array
    spares: Array
    capacity: int = eqx.field(static=True)
    storage: Lifetime | None = None
    needed: Array | None = None
    solved: Standby | None = None

    domains: ClassVar[dict[str, Domain]] = {
        "quantity": count(1),
        "spares": count(0),
        "needed": count(1),
    }
    shared_argument: ClassVar[str | None] = "spares"

    def __init__(
        self,
        life: Lifetime,
        quantity: Numbers,
        spares: Numbers,
        most: int,
        storage: Lifetime | None = None,
        needed: Numbers | None = None,
    ) -> None:
        self.life, self.storage, self.capacity = life, storage, max(most, 1)
        self._set(quantity=quantity, spares=spares)
        if needed is not None:
            self._set(needed=needed)

    @abc.abstractmethod
    def _one_position(self, t: Array, effort: Effort) -> Snapshot:
        """One position's life with 0, 1, ... spares to itself."""

    def _by_spares(self, t: Array, effort: Effort) -> Snapshot:
        return pooled(self._one_position(t, effort), self.quantity, jnp.ones(()), effort)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        def at(t: Array) -> Snapshot:
            return jax.tree.map(lambda x: x[self.spares.astype(int)], self._by_spares(t, effort))

        return from_zero(at, t, self._typical())

    def _typical(self) -> Array:
        return self.life._typical() * jnp.sqrt(jnp.mean(self.spares + 1.0) / self.quantity)

    def _tail_index(self) -> Array:
        return (self.quantity if self.needed is None else self.needed) * self.life._tail_index()


class _Active(_Positions):
    def _one_position(self, t: Array, effort: Effort) -> Snapshot:
        unit, units = self.life._snapshot(t, effort), jnp.arange(1, self.capacity + 2)
        log_failed = -cumulative_hazard_of(
            jnp.maximum(unit.unreliability, tiny()), unit.reliability
        )
        failed, working = jnp.exp(units * log_failed), -jnp.expm1(units * log_failed)
        slope = units * jnp.exp((units - 1) * log_failed)
        error = slope * unit.error + 64 * epsilon() * jnp.minimum(failed, working)
        return Snapshot(working, failed, error, slope * unit.density, slope * unit.density_error)

    def _corners(self) -> Array:
        return self.life._corners()


class _Stored(_Positions):
    def _standby(self) -> Standby:
        return self.solved or Standby(
            self.life, self.spares, self.storage, max_spares=self.capacity
        )

    def _methods(self) -> Methods:
        own = self._standby()._methods()
        if self.needed is None:
            return own
        return Methods(exact=False, levels=own.levels)

    def _by_spares(self, t: Array, effort: Effort) -> Snapshot:
        if self.needed is None:
            return super()._by_spares(t, effort)
        part = on_own_curves(self, t, effort) if self.solved is None else self
        positions = RedundantPositions(
            self.life, self.quantity, self.needed, jnp.max(self.spares), self.storage
        )
        sums = partial(part._one_position, effort=nested(effort))
        return positions.from_sums(sums, self._corners(), jnp.ones(()), t, effort)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        return self._with(solved=self._standby()._tabulated(reach, effort))

    def _one_position(self, t: Array, effort: Effort) -> Snapshot:
        by_spares = self._standby()._turns(t, effort).system
        # Counts past the largest asked for are not solved, and their errors must not spread.
        solved = np.arange(len(by_spares.error)) <= jnp.max(self.spares)
        return jax.tree.map(lambda x: jnp.where(solved, x, 0.0), by_spares)

    def _corners(self) -> Array:
        return self._standby()._corners()


class MixedSpares(Lifetime):
    """`counts[i]` units of `lives[i]`, used one after another. One kernel serves every mix."""

    lives: tuple[Lifetime, ...]
    counts: Any

    event_dims: ClassVar[dict[str, int]] = {"counts": 1}

    def _methods(self) -> Methods:
        return Methods(exact=False, levels=super()._methods().levels)

    def _whole(self) -> list[Expansion]:
        return [life._expansion(split=False) for life in self.lives]

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        each = list(zip(self.counts, self._whole(), strict=True))
        counts = jnp.concatenate([n * life.counts[0] for n, life in each])
        delay = reduce(jnp.add, (n * life.delays for n, life in each))
        together = reduce(Expansion.then, self._whole())
        found = convolution.repeated_at(together, counts[None], delay, t, effort)
        return jax.tree.map(lambda x: x[0], found).clipped()

    def _typical(self) -> Array:
        return jnp.sum(self.counts * jnp.stack([life._typical() for life in self.lives]))

    def _tail_index(self) -> Array:
        return jnp.min(jnp.stack([life._tail_index() for life in self.lives]))
