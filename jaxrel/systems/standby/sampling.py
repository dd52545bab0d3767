"""A standby system played by its rules: at random, and at the extremes."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.precision import max_exponent, vast
from jaxrel.numerics.roots import bisect_log_time
from jaxrel.systems.standby.lives import age_at, ask, hazards
from jaxrel.systems.standby.units import StandbyUnits, by_function


def play(
    units: StandbyUnits, switch: Array, spares: Array, key: Array, t: Array
) -> tuple[Array, Array]:
    """One random life of the system, and how many spares wait alive at time t."""
    first_key, spare_key = jax.random.split(key)

    def call(spare: Array, run: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        now, stopped, waiting = run
        store_key, switch_key, life_key = jax.random.split(jax.random.fold_in(spare_key, spare), 3)
        expiry = jnp.asarray(jnp.inf)
        if units.storage is not None:
            expiry = ask(units.storage, spare, lambda life: life._draw(store_key))
        alive = (expiry > now) & ~stopped
        stopped |= alive & (jax.random.uniform(switch_key) >= switch)
        end = jnp.where(alive & ~stopped, _end_of_service(units, spare, now, life_key), now)
        return end, stopped, waiting + ((now > t) & (expiry > t))

    start = (units.first._draw(first_key), jnp.asarray(False), jnp.zeros((), int))
    end, _, waiting = lax.fori_loop(0, spares, call, start)
    return end, waiting


def _end_of_service(units: StandbyUnits, spare: Array, now: Array, key: Array) -> Array:
    if units.installed == "new":
        return now + units.of_spare(spare, lambda life: life._draw(key))
    # A unit that has lasted so far fails when it has met this much more hazard.
    luck = jax.random.exponential(key)
    if callable(function := units.installed):
        reach, lasts = max_exponent() / 2, jnp.exp(-luck)

        def is_early(time: Array) -> Array:
            return by_function(function, now, time, 0.0).reliability > lasts

        log_time = bisect_log_time(is_early, reach, 60)
        return now + jnp.where(log_time > 0.999 * reach, jnp.inf, jnp.exp(log_time))

    def end(life: Lifetime) -> Array:
        if units.installed == "calendar_age":
            met = hazards(life, now, units.effort)[1]
            return jnp.where(
                met < jnp.inf, jnp.maximum(age_at(life, met + luck, units.effort), now), now
            )
        met = units.wear_in_store(spare, now)
        start, finish = age_at(life, jnp.stack([met, met + luck]), units.effort)
        return now + (finish - start)

    return units.of_spare(spare, end)


class Extremes(NamedTuple):
    earliest: Array
    latest: Array
    tail_index: Array
    final_hazard: Array


def extremes(
    units: StandbyUnits, switch: Array, spares: Array, exact_end: bool = False
) -> Extremes:
    """The range of the system's life, and the heaviest tail of the units that can serve."""

    def of(life: Lifetime) -> Extremes:
        return Extremes(*life._support(), life._tail_index(), life._final_hazard())

    def call(spare: Array, system: Extremes) -> Extremes:
        low, high = system[:2]
        first_loss = last_loss = jnp.asarray(jnp.inf)
        if units.storage is not None:
            first_loss, last_loss = ask(units.storage, spare, lambda life: life._support())
        life = _of_function(units) if callable(units.installed) else units.of_spare(spare, of)
        last_call = jnp.minimum(high, last_loss)
        if units.installed == "calendar_age":
            earliest, latest = jnp.maximum(low, life.earliest), life.latest
        else:
            earliest, latest = low + life.earliest, last_call + life.latest
        if units.installed == "equivalent_age" and exact_end:
            calls = low + (jnp.minimum(last_call, vast()) - low) * np.linspace(0, 1, 257)
            aged = jnp.max(calls + life.latest - units.age(spare, calls))
            latest = jnp.where(latest < jnp.inf, aged, latest)
        passed_over = jnp.where(high >= first_loss, jnp.maximum(low, first_loss), jnp.inf)
        served = Extremes(
            jnp.minimum(earliest, passed_over),
            jnp.maximum(high, latest),
            *map(jnp.minimum, system[2:], life[2:]),
        )
        can_serve = (low < last_loss) & (switch > 0)
        return jax.tree.map(lambda *x: jnp.where(can_serve, *x), served, system)

    first = Extremes(*(jnp.asarray(x, float) for x in of(units.first)))
    system = lax.fori_loop(0, spares, call, first)
    return system._replace(earliest=jnp.where(switch < 1, first.earliest, system.earliest))


def _of_function(units: StandbyUnits) -> Extremes:
    """A function shows only its tail's power, far out. A hazard's limit is then 0 or unknown."""
    assert callable(units.installed)
    typical = lax.stop_gradient(units.first._typical())
    late = typical * vast() ** 0.25
    lasts, _, density = by_function(units.installed, typical, late, 0.0)
    index = jnp.where(lasts > 0, late * density / lasts, jnp.inf)
    index = jnp.where(jnp.abs(index - jnp.round(index)) < 1e-9, jnp.round(index), index)
    index = jnp.where(index < 4, index, jnp.inf)
    return Extremes(jnp.zeros(()), jnp.asarray(jnp.inf), index, jnp.where(index < 4, 0.0, jnp.nan))
