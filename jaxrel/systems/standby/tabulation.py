"""A standby system with smooth lives, solved once onto curves for every number of spares."""

import dataclasses
from collections.abc import Sequence
from functools import reduce
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.tabulation import (
    Tabulated,
    horizon_for,
    is_smooth,
    leading_power,
    nested_on_curves,
    sample,
    snapshots_at,
)
from jaxrel.numerics.curves import volterra
from jaxrel.numerics.curves.curve import Curve
from jaxrel.numerics.curves.grid import (
    MOMENT_GRIDS,
    STANDBY_GRIDS,
    STANDBY_MOMENT_GRIDS,
    SUM_GRIDS,
    LogGrid,
    Logs,
)
from jaxrel.numerics.curves.stretches import Stretched, Stretches
from jaxrel.numerics.curves.volterra import Service, Storage
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.solver.model import Effort, Reach
from jaxrel.systems.pool.failure_counts import failures_in_one_position
from jaxrel.systems.standby.lives import age_at, each_of, in_turn
from jaxrel.systems.standby.states import Turns
from jaxrel.systems.standby.stretches import (
    Served,
    can_stretch,
    corners_of_calls,
    serve_on_stretches,
)
from jaxrel.systems.standby.units import Installed, StandbyUnits, by_function

_MOST_SPARES = 64
_MOST_WITH_WAITS = 8  # each wait starts a part of its own, so the work grows as their square
_AGE_LEVER = 100.0  # bounds the slope of a log density in log age, wherever it counts


class StandbyCurves(eqx.Module):
    own: Tabulated | Stretched
    """The system, with each of the numbers of spares that were asked for."""
    ending: Estimate
    """The density of its end with 0, 1, ... spares, as `Curve.of` takes it."""
    failing: Estimate
    """The density of each unit's failing in service."""
    serving: Estimate
    first_power: Array

    def turns(self, t: Array) -> Turns:
        def at(density: Estimate, left: Estimate) -> Snapshot:
            like = self.own.curve
            curve = Curve.of(
                like.grid,
                like.horizon,
                density,
                left,
                jnp.max(like.doubt),
                jnp.full(len(left.value), self.first_power),
                whole=False,
                in_turn=isinstance(self.own, Stretched),
            )
            return dataclasses.replace(self.own, curve=curve).at(t)

        system, failing = at(self.ending, running_sum(self.serving)), at(self.failing, self.serving)
        errors = system.error + jnp.append(0.0, system.error[:-1])
        return Turns(
            system,
            Estimate(failures_in_one_position(system), errors),
            Estimate(failing.density, failing.density_error),
        )


def can_tabulate(units: StandbyUnits, capacity: int) -> bool:
    """Like units may also start with a wait, as a three-parameter Weibull life does."""
    lives = each_of(units.life)
    if capacity > _MOST_SPARES or len(units.age_corners):
        return False
    if corners_of_calls(units, capacity).size:
        return can_stretch(units, capacity)
    if not any(life._corners().size for life in lives):
        return True
    few = units.installed != "new" or capacity <= _MOST_WITH_WAITS
    return len(lives) == 1 and is_smooth(units.first) and isinstance(units.installed, str) and few


def tabulate(
    units: StandbyUnits, switch: Array, counts: Array, capacity: int, reach: Reach, effort: Effort
) -> StandbyCurves:
    has_corners = corners_of_calls(units, capacity).size > 0
    # A stretch that opens with a corner is a mixture, as the calls on a second spare are.
    is_mixed = capacity > 1 or has_corners
    grids = (STANDBY_GRIDS, STANDBY_MOMENT_GRIDS) if is_mixed else (SUM_GRIDS, MOMENT_GRIDS)
    unit, grid = FailureFreeTime.of(units.first), grids[reach.order > 0][effort.level]
    spares, counts = jnp.max(counts), counts.ravel()
    lives = [
        nested_on_curves(life, reach, effort)
        for life in ([unit.body] if unit.may_wait else each_of(units.life)[: capacity + 1])
    ]
    horizon = horizon_for(in_turn(lives, spares), reach, effort)
    stores = list(each_of(units.storage)[:capacity])
    if has_corners:
        stretches = Stretches.between(corners_of_calls(units, capacity), horizon)
        found = serve_on_stretches(units, stretches, grid, switch, spares, capacity)
    else:
        # A new spare waits again, but one that has aged at all is past its wait.
        parts = capacity + 1 if unit.may_wait and units.installed == "new" else 1
        waits = unit.wait * np.arange(1, parts + 1)
        stores = [life._tabulated(Reach(horizon + waits[-1], tiny()), effort) for life in stores]
        place = grid, horizon, waits
        found = _serve(units.installed, lives, stores, place, switch, spares, capacity, effort)
    firsts, alive, (calls, served, serving) = found

    # A switch that fails ends the system at the call.
    earlier = np.tri(capacity + 1, capacity, -1)
    density = jax.tree.map(lambda x: x + (1 - switch) * (earlier @ (alive * x[:, :-1])), calls)
    unseen = (spares + 1) * reduce(jnp.add, (first.unseen for first in firsts))
    if callable(units.installed):
        times = horizon * np.exp(grid.x)
        at_once = by_function(units.installed, times, 0 * times, 0.0).unreliability
        unseen += spares * jnp.max(jnp.where(at_once > 4 * epsilon(), at_once, 0.0))

    # Each spare that must fail too, in store or in service, raises the power at the start.
    instant = horizon[None] / vast()
    powers = [first.power for first in firsts]
    powers += [leading_power(snapshots_at(life, instant, effort), instant)[0] for life in stores]
    raises = (isinstance(units.installed, str) and not unit.may_wait) & (switch == 1)
    least = firsts[0].power + counts * jnp.where(raises, reduce(jnp.minimum, powers), 0.0)
    own = Curve.of(
        grid,
        stretches.lengths[:, None] if has_corners else horizon,
        jax.tree.map(lambda x: x[:, counts], density),
        jax.tree.map(lambda x: x[counts], running_sum(serving)),
        unseen,
        least,
        in_turn=has_corners,
    )
    held: Tabulated | Stretched
    if has_corners:
        held = Stretched(own, stretches, reach.order > 0)
    else:
        held = Tabulated(own, waits[None] if unit.may_wait else None, reach.order > 0)
    return StandbyCurves(held, density, served, serving, firsts[0].power)


def _serve(
    installed: Installed,
    lives: Sequence[Lifetime],
    stores: Sequence[Lifetime],
    place: tuple[LogGrid, Array, Array],
    switch: Array,
    spares: Array,
    capacity: int,
    effort: Effort,
) -> Served:
    """`place` is the grid, its horizon, and the wait before each part."""
    grid, horizon, waits = place
    times = horizon * np.exp(grid.x)
    stored = [snapshots_at(life, times[:, None] + waits, effort) for life in stores]
    firsts, as_new = zip(*(sample(life, grid, horizon, effort) for life in lives), strict=True)
    spare_lives = list(zip(lives, as_new, strict=True))[len(lives) > 1 :]

    # Spares that keep for ever have a store in which nothing fails.
    stored = stored or [Snapshot.certain(np.zeros((len(times), len(waits))))]
    each = [
        _spare(
            installed,
            *spare_lives[i % len(spare_lives)],
            stored[i % len(stored)],
            grid,
            horizon,
            effort,
        )
        for i in range(max(len(spare_lives), len(stored)))
    ]
    services, storages = jax.tree.map(lambda *x: jnp.stack(x), *each)
    turns = volterra.serve_in_turn(
        grid, firsts[0], services, storages, switch, spares, capacity, len(waits)
    )
    return Served(firsts, jnp.stack([store.reliability for store in stored], axis=1), turns)


def _spare(
    installed: Installed,
    life: Lifetime,
    as_new: Service,
    store: Snapshot,
    grid: LogGrid,
    horizon: Array,
    effort: Effort,
) -> tuple[Service, Storage]:
    service, factor = as_new, Logs.of(store.reliability, store.error)
    if installed == "equivalent_age":
        service = _at_equivalent_age(life, store, grid, horizon, effort)
        factor = jax.tree.map(jnp.zeros_like, factor)
    elif installed == "calendar_age":
        service, lasted = _at_calendar_age(life, grid, horizon, effort)
        factor = Logs(factor.value - lasted.value[:, None], factor.error + lasted.error[:, None])
    elif callable(installed):
        service = _by_function(installed, grid, horizon)
    return service, Storage(factor, Estimate(store.unreliability, store.error))


def _splits(grid: LogGrid, horizon: Array) -> tuple[Array, Array]:
    """The times of call, and the times in service, for each node."""
    rule = grid.splits
    return tuple(horizon * np.exp(grid.x[:, None] + x) for x in (rule.log_calls, rule.log_rests))  # type: ignore[return-value]


def _at_equivalent_age(
    life: Lifetime, store: Snapshot, grid: LogGrid, horizon: Array, effort: Effort
) -> Service:
    """The service of a spare that is installed at its equivalent age.

    Its chance of reaching that age is its chance of outlasting the store, so the two cancel.
    """
    wear = jax.tree.map(jnp.squeeze, store.hazards()[1])
    known = (wear.value > 0) & (wear.value < jnp.inf)
    ages = age_at(life, jnp.where(wear.value < jnp.inf, wear.value, -np.log(tiny())), effort)
    start = Estimate(ages, ages * jnp.where(known, _AGE_LEVER * wear.error / wear.value, 0.0))

    def density(life: Lifetime, age: Array, doubt: Array, since: Array) -> Estimate:
        now = snapshots_at(life, age + since, effort)
        share = _AGE_LEVER * doubt * age / (age + since)
        return Estimate(now.density, share if life._methods().exact else share + _share(now))

    rule = grid.splits
    last_ages = jnp.exp(Logs.of(*start).value @ grid.matrix(rule.log_calls[0]))
    last = snapshots_at(life, last_ages + horizon * np.exp(rule.log_rests[0]), effort)
    kernel = volterra.kernel_of(grid, density, life, start, horizon)
    return Service(
        kernel, Estimate(last.reliability, last.error + kernel.error[0] * last.reliability)
    )


def _share(now: Snapshot) -> Array:
    return Logs.of(now.density, now.density_error).error


def _at_calendar_age(
    life: Lifetime, grid: LogGrid, horizon: Array, effort: Effort
) -> tuple[Service, Logs]:
    """The service of a spare that is installed at its calendar age.

    With it comes the chance of lasting until the call, by which the calls are to be divided.
    """
    now = snapshots_at(life, horizon * np.exp(grid.x), effort)
    kernel = _splits(grid, horizon)[1] * now.density[:, None]
    share = jnp.broadcast_to(_share(now)[:, None], kernel.shape)
    lasts = Estimate(*(jnp.full(grid.points, x[0]) for x in (now.reliability, now.error)))
    return Service(Estimate(kernel, share), lasts), Logs.of(now.reliability, now.error)


def _by_function(function: Any, grid: LogGrid, horizon: Array) -> Service:
    called, since = _splits(grid, horizon)
    now = by_function(function, called, since, 0.0)
    lasts = Estimate(now.reliability[0], 16 * epsilon() * now.reliability[0])
    return Service(Estimate(since * now.density, jnp.zeros(since.shape)), lasts)
