"""Lives that start with a fixed wait. The wait is carried exactly, never put on a grid."""

import abc
from typing import ClassVar

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Delay, Measure, Succession
from jaxrel.solver.arguments.checks import NON_NEGATIVE, Domain, Numbers
from jaxrel.solver.model import Effort


class Delayed(Lifetime):
    """A wait of `_delay`, then the life `_body`."""

    @abc.abstractmethod
    def _delay(self) -> Array: ...

    @abc.abstractmethod
    def _body(self) -> Lifetime: ...

    def _wait_and_body(self) -> tuple[Array, Lifetime]:
        return self._delay(), self._body()

    def _age_at(self, total: Array) -> Array | None:
        age = self._body()._age_at(total)
        return None if age is None else self._delay() + age

    def _since_delay(self, t: Array) -> Array:
        return jnp.where(t < self._delay(), 0.0, t - self._delay())

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        started = self._body()._snapshot(self._since_delay(t), effort)
        return select(t < self._delay(), Snapshot.certain(0), started)

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        started = self._body()._hazards(self._since_delay(t), effort)
        return select(t < self._delay(), (rounded(0.0), rounded(0.0)), started)

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        return self._plus_delay(self._body()._quantile(p, effort))

    def _mean(self, effort: Effort) -> Estimate:
        return self._plus_delay(self._body()._mean(effort))

    def _plus_delay(self, time: Estimate) -> Estimate:
        return Estimate(self._delay() + time.value, time.error)

    def _variance(self, effort: Effort) -> Estimate:
        return self._body()._variance(effort)

    def _draw(self, key: Array) -> Array:
        return self._delay() + self._body()._draw(key)

    def _typical(self) -> Array:
        return self._delay() + self._body()._typical()

    def _tail_index(self) -> Array:
        return self._body()._tail_index()

    def _support(self) -> tuple[Array, Array]:
        start, end = self._body()._support()
        return self._delay() + start, self._delay() + end

    def _corners(self) -> Array:
        body = self._body()
        starts_with_corner = body._expansion(split=True).shifts is not None
        inner = body._corners()
        return self._delay() + (inner if starts_with_corner else jnp.append(inner, 0.0))

    def _final_hazard(self) -> Array:
        return self._body()._final_hazard()

    def _wears(self) -> Array:
        return self._body()._wears()

    def _expansion(self, split: bool) -> Expansion:
        return self._body()._expansion(split).delayed(self._delay())

    def _measure(self, span: Array, grid: Grid, effort: Effort) -> Measure:
        return Succession((Delay(self._delay() / span), self._body()._measure(span, grid, effort)))


class Shifted(Delayed):
    """`life` after a guaranteed time `shift` in which nothing fails."""

    life: Lifetime
    shift: Array
    domains: ClassVar[dict[str, Domain]] = {"shift": NON_NEGATIVE}

    def __init__(self, life: Lifetime, shift: Numbers) -> None:
        self.life = checked_life("life", life)
        self._set(shift=shift)

    def _delay(self) -> Array:
        return self.shift

    def _body(self) -> Lifetime:
        return self.life

    def _left_after(
        self, age: Array, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate] | None:
        # Rounding could take a time to the other side of a later corner.
        if self.life._corners().size:
            return None
        own = jnp.where(age < 0, 0.0, age) - self.shift
        since = t + jnp.where(own < 0, own, 0.0)
        ages = jnp.where(age < 0, age, own), jnp.where(since < 0, 0.0, since)
        found = self.life._left_after(*ages, effort)
        return found and select(since < 0, (Snapshot.certain(0), rounded(0.0), rounded(0.0)), found)


class Deterministic(Delayed):
    """A life of exactly `value`. At that time it has already failed."""

    value: Array
    domains: ClassVar[dict[str, Domain]] = {"value": NON_NEGATIVE}

    def __init__(self, *, value: Numbers) -> None:
        self._set(value=value)

    def _delay(self) -> Array:
        return self.value

    def _body(self) -> Lifetime:
        return Instant()


class Instant(Lifetime):
    """A life that is over at 0."""

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return Snapshot.certain(1)

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        return rounded(0.0)

    def _integrated_moment(self, order: int, effort: Effort, skip: object = False) -> Estimate:
        return rounded(0.0)

    def _typical(self) -> Array:
        return jnp.zeros(())

    def _tail_index(self) -> Array:
        return jnp.full((), jnp.inf)

    def _support(self) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.zeros(())

    def _has_late_corners(self) -> bool:
        return False

    def _wears(self) -> Array:
        return jnp.asarray(True)

    def _expansion(self, split: bool) -> Expansion:
        return Expansion.instant()

    def _aged_expansion(self, age: Array, split: bool) -> Expansion:
        return Expansion.instant()

    def _age_at(self, total: Array) -> Array:
        return jnp.zeros_like(total)

    def _measure(self, span: Array, grid: Grid, effort: Effort) -> Measure:
        return Delay(jnp.zeros(()))
