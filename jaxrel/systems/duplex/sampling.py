"""A `RepairableDuplex` played out from its rules, for the simulator."""

from typing import NamedTuple, Protocol

import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import History, Lifetime

_MAX_REPAIRS = 10**7  # a longer run is given up, as NaN


class Pair(Protocol):
    """What the rules need to know of the system."""

    failure_rate: Array
    standby_factor: Array
    repair: Lifetime

    def _valid(self) -> Array: ...
    def _tail_index(self) -> Array: ...


class _Repair(NamedTuple):
    """One repair, and the time before it in which both units were sound."""

    number: Array
    start: Array
    end: Array
    second_failure: Array
    """The time at which the unit that works meanwhile fails, if the repair has not ended by then.
    """

    @staticmethod
    def none_yet() -> "_Repair":
        return _Repair(jnp.zeros((), int), jnp.zeros(()), jnp.zeros(()), jnp.full((), jnp.inf))

    @property
    def brings_down(self) -> Array:
        return self.second_failure < self.end

    def following(self, system: Pair, key: Array) -> "_Repair":
        units_key, repair_key = jax.random.split(jax.random.fold_in(key, self.number))
        working, waiting, survivor = jax.random.exponential(units_key, (3,)) / system.failure_rate
        sound = jnp.fmin(working, waiting / system.standby_factor)
        start = self.end + jnp.where(self.brings_down, 0.0, sound)
        end = start + system.repair._draw(repair_key)
        return _Repair(self.number + 1, start, end, start + survivor)


def first_failure(system: Pair, key: Array) -> Array:
    can_fail = system._tail_index() > 0
    limit = jnp.where(system._valid() & can_fail, _MAX_REPAIRS, 0)
    last = lax.while_loop(
        lambda repair: ~repair.brings_down & (repair.number < limit),
        lambda repair: repair.following(system, key),
        _Repair.none_yet(),
    )
    return jnp.where(last.brings_down | ~can_fail, last.second_failure, jnp.nan)


def history(system: Pair, key: Array, t: Array) -> History:
    def advance(carry: tuple[_Repair, Array, Array]) -> tuple[_Repair, Array, Array]:
        repair, downtime, failures = carry
        repair = repair.following(system, key)
        downtime += jnp.maximum(jnp.minimum(repair.end, t) - repair.second_failure, 0.0)
        return repair, downtime, failures + (repair.brings_down & (repair.second_failure <= t))

    limit = jnp.where(system._valid(), _MAX_REPAIRS, 0)
    last, downtime, failures = lax.while_loop(
        lambda carry: (carry[0].end <= t) & (carry[0].number < limit),
        advance,
        (_Repair.none_yet(), jnp.zeros(()), jnp.zeros(())),
    )
    failed = (last.start <= t).astype(int) + (last.second_failure <= t)
    return History(failed < 2, failed, jnp.where(last.end > t, t - downtime, jnp.nan), failures)
