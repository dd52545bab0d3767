"""One unit at work, and spares that age more slowly while they rest. None is repaired."""

from collections.abc import Sequence
from typing import Any

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.numerics.estimate import Snapshot
from jaxrel.solver.model import Effort, Methods
from jaxrel.systems.standby.lives import curves, each_of
from jaxrel.systems.standby.standby import Standby
from jaxrel.systems.standby.units import Fate, StandbyUnits

_SLOWEST = 1e-30


class _AtRest(Lifetime):
    """A life whose clock runs at some speed, which may be 0."""

    life: Lifetime
    speed: Array

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        now = self.life._snapshot(self.speed * t, effort)
        rates = (jnp.where(jnp.isinf(x) & (self.speed == 0), 0.0, self.speed * x) for x in now[3:])
        return Snapshot(*now[:3], *rates)

    def _typical(self) -> Array:
        return self.life._typical() / jnp.maximum(self.speed, _SLOWEST)

    def _tail_index(self) -> Array:
        return jnp.where(self.speed > 0, self.life._tail_index(), 0.0)


def _speed_at_rest(units: StandbyUnits) -> Array:
    assert isinstance(units.storage, tuple) and isinstance(units.storage[0], _AtRest)
    return units.storage[0].speed


class _RestedUnits(StandbyUnits):
    """A spare's age follows from the clock. Its chance of having failed may underflow."""

    def age(self, spare: Any, called: Array) -> Array:
        return _speed_at_rest(self) * called

    def fate(self, spare: Any, called: Array, since: Array, t: Array, rough: Any) -> Fate:
        ages = self.age(spare, called) + jnp.stack([jnp.zeros_like(since), since])
        lasts, fails, density = self.of_spare(spare, lambda x: curves(x, ages, self.effort, rough))
        spent = jnp.where(fails[0] < lasts[0], fails[1] - fails[0], lasts[0] - lasts[1])
        return Fate(fails[0], spent, lasts[1], density[1])


class WarmStandby(Standby):
    """A `Standby` whose spares' lives in store are their own, slowed. They must have no corners."""

    @staticmethod
    def of(lives: Sequence[Lifetime], dormancy: Any) -> "WarmStandby":
        slots = [Instant()] * len(lives)
        frame = WarmStandby(slots, storage=slots[1:], installed="equivalent_age")  # type: ignore[call-arg, arg-type]
        return frame._with(
            life=tuple(lives), storage=tuple(_AtRest(x, dormancy) for x in lives[1:])
        )

    def _units(self, effort: Effort) -> StandbyUnits:
        units = super()._units(effort)
        # One copy of each number: moved apart in a derivative, two would not conserve chance.
        speed = _speed_at_rest(units)
        at_rest = tuple(_AtRest(life, speed) for life in each_of(units.life)[1:])
        return _RestedUnits(units.life, at_rest, units.installed, units.effort)

    def _methods(self) -> Methods:
        """Its curves would find each age from a chance."""
        return Methods(exact=False, levels=super()._methods().levels)
