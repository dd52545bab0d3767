"""What becomes of one spare that is called on at some time, in each way of installing it."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxrel.arrays import jnp, jvp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.panels import at_least_a_moment
from jaxrel.solver.model import Effort
from jaxrel.systems.standby.lives import (
    Curves,
    Lives,
    age_at,
    ask,
    curves,
    each_of,
    hazards,
)

Installed = str | Callable[[Array, Array], Array]


class Fate(NamedTuple):
    """A spare's fate at time t, if its switch works. The first three chances add up to 1."""

    dead: Array
    """It had failed in storage."""
    spent: Array
    """It has worked and failed."""
    serving: Array
    failing: Array
    """The rate at which `spent` grows with t."""


@dataclasses.dataclass(frozen=True)
class StandbyUnits:
    """One point's lives. Spares are numbered from 0, and the number may be traced."""

    life: Lives
    storage: Lives | None
    installed: Installed
    effort: Effort
    call_corners: Any = ()
    """For a function as `installed`, the times of call at which it bends."""
    age_corners: Any = ()
    """For such a function, the times in service at which it bends."""

    @property
    def first(self) -> Lifetime:
        return each_of(self.life)[0]

    @property
    def alike(self) -> bool:
        return not isinstance(self.life, tuple) and not isinstance(self.storage, tuple)

    @property
    def only_atoms(self) -> bool:
        """Whether units in service fail only at some fixed times."""
        parts = (life._expansion(split=True) for life in each_of(self.life))
        return not callable(self.installed) and not any(part.factors for part in parts)

    @property
    def some_atoms(self) -> bool:
        return any(life._expansion(split=True).has_atom for life in each_of(self.life))

    @property
    def may_jump(self) -> bool:
        """Whether some chance, in service or in store, may jump at a corner."""
        stores = (life._expansion(split=True) for life in each_of(self.storage))
        return self.some_atoms or callable(self.installed) or any(x.has_atom for x in stores)

    @property
    def corners_each(self) -> int:
        """The most corners that a spare's life has which move with the time of its call."""
        if self.installed == "calendar_age":
            return 0
        if callable(self.installed):
            return len(self.age_corners)
        return max(life._corners().size for life in each_of(self.spare_lives))

    @property
    def spare_lives(self) -> Lives:
        return self.life[1:] or self.life if isinstance(self.life, tuple) else self.life

    def of_spare(self, spare: Any, question: Callable[[Lifetime], Any]) -> Any:
        return ask(self.spare_lives, spare, question)

    def stored(self, spare: Any, t: Array, rough: Any = 0.0) -> Curves:
        if self.storage is None:
            return Curves(jnp.ones_like(t), jnp.zeros_like(t), jnp.zeros_like(t))
        return ask(self.storage, spare, lambda life: curves(life, t, self.effort, rough))

    def wear_in_store(self, spare: Any, t: Array, rough: Any = 0.0) -> Array:
        """The cumulative hazard of storage."""
        assert self.storage is not None
        return ask(self.storage, spare, lambda life: hazards(life, t, self.effort, rough)[1])

    def age(self, spare: Any, called: Array) -> Array:
        """How old the spare is when it starts work."""
        if self.installed == "equivalent_age":
            total = jnp.where(called > 0, self.wear_in_store(spare, called), 0.0)
            return self.of_spare(spare, lambda life: age_at(life, total, self.effort))
        return called if self.installed == "calendar_age" else jnp.zeros_like(called)

    def fate(self, spare: Any, called: Array, since: Array, t: Array, rough: Any) -> Fate:
        """A spare's fate at one time t. `since` is t - `called`, with its own digits."""
        if self.installed == "equivalent_age":
            total = self.wear_in_store(spare, called, rough)
            alive, dead = tails_from_cumulative_hazard(total)

            def aged(life: Lifetime) -> Curves:
                return curves(life, age_at(life, total, self.effort) + since, self.effort, rough)

            now = self.of_spare(spare, aged)
            spent = jnp.where(dead < alive, now.unreliability - dead, alive - now.reliability)
            return Fate(dead, *(jnp.where(alive > 0, x, 0.0) for x in (spent, *now[::2])))
        alive, dead, _ = self.stored(spare, called, rough)
        now = self._in_service(spare, called, since, t, rough)
        live = (now.unreliability, now.reliability, now.density)
        return Fate(dead, *(jnp.where(alive > 0, alive * x, 0.0) for x in live))

    def _in_service(self, spare: Any, called: Array, since: Array, t: Array, rough: Any) -> Curves:
        if callable(self.installed):
            return by_function(self.installed, called, since, rough)
        if self.installed == "new":
            return self.of_spare(spare, lambda life: curves(life, since, self.effort, rough))

        def as_old_as_the_system(life: Lifetime) -> Curves:
            hazard, total = hazards(life, jnp.append(called, t), self.effort, rough)
            worn = jnp.where(total[:-1] > total[-1], 0.0, total[-1] - total[:-1])
            lasts, fails = tails_from_cumulative_hazard(jnp.where(total[-1] < jnp.inf, worn, 1e3))
            return Curves(lasts, fails, jnp.where(lasts > 0, hazard[-1] * lasts, 0.0))

        return self.of_spare(spare, as_old_as_the_system)

    def spare_corners(self, spare: Any) -> Array:
        """The ages at which a spare's life bends, padded with infinity."""
        size = self.corners_each

        def padded(life: Lifetime) -> Array:
            corners = self.age_corners if callable(self.installed) else life._corners()
            corners = jnp.where(corners > 0, corners, jnp.inf)
            return jnp.pad(corners, (0, size - corners.size), constant_values=jnp.inf)

        return self.of_spare(spare, padded) if size else jnp.zeros(0)


def by_function(function: Callable[..., Array], called: Array, since: Array, rough: Any) -> Curves:
    """A life in service from the user's R0(tau, x). One minus it is good only to a rounding."""

    def at(called: Array, since: Array) -> tuple[Array, Array]:
        return jvp(lambda x: jnp.asarray(function(called, x), float), (since,), (since * 0 + 1,))

    lasts, slope = jnp.vectorize(at)(called, at_least_a_moment(since))
    slack = 1e3 * epsilon()
    # A formula such as S(tau + x) / S(tau) is 0 / 0 where nothing lasts.
    lasts, slope = jnp.where(jnp.isnan(lasts), 0.0, lasts), jnp.where(jnp.isnan(slope), 0.0, slope)
    lasts *= jnp.where((lasts < -slack) | (lasts > 1 + slack), jnp.nan, 1.0)
    return Curves(lasts, 1 - lasts + rough * epsilon(), -slope)
