"""A standby system whose spares change at fixed times, as at the end of a shelf life.

Its lives in service are smooth, so those times are its only corners.
"""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.tabulation import is_smooth, leading_power, snapshots_at
from jaxrel.numerics.curves.grid import LogGrid
from jaxrel.numerics.curves.stretches import StretchedService, Stretches, serve_across
from jaxrel.numerics.curves.volterra import SampledLife, sampled
from jaxrel.numerics.estimate import Estimate, Snapshot, select
from jaxrel.numerics.precision import vast
from jaxrel.solver.model import Effort
from jaxrel.systems.standby.lives import each_of
from jaxrel.systems.standby.units import StandbyUnits

_MOST_CORNERS = 4  # the work grows as their square


class Served(NamedTuple):
    firsts: Sequence[SampledLife]
    """Each life as a first unit."""
    alive: Array
    """The chance that a spare is alive in store, with axes (node, spare or 1, part)."""
    turns: tuple[Estimate, Estimate, Estimate]
    """See `serve_in_turn`."""


def corners_of_calls(units: StandbyUnits, capacity: int) -> Array:
    """The times of call at which a spare's fate jumps or bends."""
    stores = each_of(units.storage)[:capacity]
    return jnp.concatenate(
        [jnp.asarray(units.call_corners, float), *(x._corners() for x in stores)]
    )


def can_stretch(units: StandbyUnits, capacity: int) -> bool:
    lives, stores = each_of(units.life), each_of(units.storage)
    # The kernels are formulas at every point, with no error of their own.
    exact = all(life._methods().exact for life in lives + stores)
    few = corners_of_calls(units, capacity).size <= _MOST_CORNERS
    return exact and few and not any(life._corners().size for life in lives)


def serve_on_stretches(
    units: StandbyUnits,
    stretches: Stretches,
    grid: LogGrid,
    switch: Array,
    spares: Array,
    capacity: int,
) -> Served:
    times = stretches.times(np.exp(grid.x)).T
    lives = each_of(units.life)[: capacity + 1]
    firsts = [_first_unit(life, stretches, grid, units.effort) for life in lives]

    # A store that only waits and then fades has a smooth log, so the nodes are enough for it.
    apart = units.installed != "equivalent_age" and all(map(is_smooth, each_of(units.storage)))
    serving = dataclasses.replace(units, storage=None) if apart else units

    def of_spare(spare: Array) -> tuple[StretchedService, Array]:
        alive, dead, _ = units.stored(spare, times)
        fate, factor = partial(serving.fate, spare, rough=0.0), alive if apart else 1 + 0 * alive
        return StretchedService.of(grid, stretches, fate, dead, factor), alive

    if units.alike:
        services, alive = jax.tree.map(lambda x: x[None], of_spare(jnp.zeros((), int)))
    else:
        services, alive = lax.map(of_spare, jnp.arange(capacity))
    turns = serve_across(grid, firsts[0][:2], services, switch, spares, capacity)
    return Served(firsts, alive.swapaxes(0, 1), turns)


def _first_unit(life: Lifetime, stretches: Stretches, grid: LogGrid, effort: Effort) -> SampledLife:
    """Its density has the axes (node, stretch)."""
    starts, lengths, is_used, _ = stretches
    instant = (starts[-1] + lengths[-1]) / vast()
    times = jnp.vstack([stretches.times(np.exp(grid.x)).T, jnp.where(starts > 0, starts, instant)])
    now = snapshots_at(life, times, effort)
    before = jax.tree.map(lambda x: x[-1], now)
    power = leading_power(before, instant)[0]
    each = vmap(partial(sampled, grid), (1, 1, None, 0), -1)(
        jax.tree.map(lambda x: x[:-1], now),
        lengths * np.exp(grid.x)[:, None],
        power,
        select(starts > 0, before, Snapshot.certain(0)),
    )
    density = jax.tree.map(lambda x: x * (is_used | (starts > 0)), each.density)
    left = jax.tree.map(lambda x: x[-1], each.left)
    return SampledLife(density, left, jnp.sum(each.unseen * is_used), power)
