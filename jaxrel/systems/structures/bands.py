"""A structure at many times at once, for when some of its units solve those on a shared grid."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.diagrams.structure_functions import Rule
from jaxrel.numerics.estimate import Snapshot
from jaxrel.numerics.transforms.grid import BAND_GRIDS
from jaxrel.numerics.transforms.inversion import Band
from jaxrel.solver.model import Effort
from jaxrel.systems.structures.states import snapshot_of
from jaxrel.systems.structures.units import Units

_MOST_MICROSECONDS = 5  # for a unit that is asked at each time of a band; sums take far longer


def share_times(units: Units) -> bool:
    kinds = [group.first for group in units.groups()]
    others = [unit for unit in kinds if not unit._shares_times()]
    return len(others) < len(kinds) and all(map(_is_cheap, others))


def have_ceilings(units: Units, effort: Effort) -> bool:
    """Whether the moments too can be taken on bands."""
    return all(
        unit._integrates_on_bands(effort) and type(unit)._ceiling is not Lifetime._ceiling
        if unit._shares_times()
        else not unit._corners().size
        for unit in (group.first for group in units.groups())
    )


def snapshots_on_band(rule: Rule, units: Units, band: Band) -> Snapshot:
    effort = Effort([grid.size for grid in BAND_GRIDS].index(band.inverter.grid.size))

    def on_band(unit: Lifetime) -> Snapshot:
        if not unit._shares_times():
            return jax.vmap(partial(unit._snapshot, effort=effort))(band.times)
        found = unit._snapshots_on_band(band)
        return jax.tree.map(lambda x: jnp.broadcast_to(jnp.ravel(x), band.times.shape), found)

    each = units.each(on_band, cost=lambda unit: unit._cost(effort))
    return jax.tree.map(lambda x: x[:, None], jax.vmap(partial(snapshot_of, rule), 1)(each))


def ceiling(rule: Rule, units: Units, t: Array) -> Array:
    def of_unit(unit: Lifetime) -> Array:
        if unit._shares_times():
            return unit._ceiling(t)
        now = unit._snapshot(t, Effort(upper_tail=True))
        return now.reliability + now.error

    up = jnp.minimum(units.each(of_unit), 1.0)
    return rule.chances(up, 1 - up)[0]


def _is_cheap(unit: Lifetime) -> bool:
    return unit._cost(Effort()) < _MOST_MICROSECONDS
