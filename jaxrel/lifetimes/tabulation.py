"""Smooth lives onto a grid in log time, and their sums as curves."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import InTurn, Lifetime
from jaxrel.lifetimes.convolution import time_since
from jaxrel.numerics.curves import volterra
from jaxrel.numerics.curves.curve import Curve
from jaxrel.numerics.curves.grid import MOMENT_GRIDS, SUM_GRIDS, TYPICAL_MULTIPLES, LogGrid
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.fusion import once
from jaxrel.numerics.loops import chunked_map, running_sum
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.solver.model import Effort, Reach

Life = TypeVar("Life", bound=Lifetime)

_STEEPNESS = np.geomspace(2, 120, 12)  # Chernoff's tilts, over the longest life that counts


class Tabulated(eqx.Module):
    """Curves whose parts start after fixed waits."""

    curve: Curve
    waits: Array | None
    """The fixed waits, with axes (curve, 1) or (1, part)."""
    fades: bool = eqx.field(static=True)

    def at(self, t: Array) -> Snapshot:
        """The distributions at t, with an axis for the curves and then those of t."""
        elapsed = t.reshape(1, 1, -1)
        if self.waits is None:
            now = self.curve.at(elapsed, self.fades)
        else:
            elapsed = time_since(self.waits[..., None], elapsed)
            now = self.curve.at(elapsed, self.fades)
            # The rounding of the waits shows in the time since, unless that is taken to be 0.
            slope = jnp.where(jnp.any(elapsed == 0, axis=1), 0.0, now.density)
            blur = 2 * epsilon() * jnp.max(self.waits, axis=-1, keepdims=True) * slope
            now = now._replace(error=now.error + blur)
        return jax.tree.map(lambda x: x.reshape(-1, *t.shape), now.clipped())


def is_smooth(life: Lifetime) -> bool:
    """Whether it has no corner or atom, apart from one fixed wait at its start."""
    split = life._expansion(split=True)
    bodies = [factor._corners().size == 0 for factor in split.factors]
    return split.parts == 1 and bool(bodies) and all(bodies) and split.counts.max() == 1


def snapshots_at(life: Lifetime, t: Array, effort: Effort) -> Snapshot:
    """A life's distribution at an array of times above 0."""
    if (formulas := life._formulas()) is not None:
        return Snapshot.exact(*once(formulas._curves(t)), t)
    found = chunked_map(partial(life._snapshot, effort=effort), t.ravel())
    return jax.tree.map(lambda x: x.reshape(t.shape), found)


def nested_on_curves(life: Life, reach: Reach, effort: Effort) -> Life:
    """A life that another samples must reach much further, or its end would be a corner."""
    further = reach.for_parts()
    return life._tabulated(further._replace(until=1.02 * reach.until, rest=further.rest**4), effort)


def is_hopeful(reach: Reach, effort: Effort) -> bool:
    """Whether a whole life's grid ends where the life likely does, and not where it surely has."""
    return reach.order > 0 and effort.level < len(MOMENT_GRIDS) - 1


def horizon_for(units: InTurn, reach: Reach, effort: Effort) -> Array:
    """The horizon for units that serve in turn. Nodes past their end would be wasted."""
    lives, copies, positions = lax.stop_gradient(units.lives), *units[1:]
    times = jnp.stack([life._typical() * TYPICAL_MULTIPLES for life in lives])
    each = (snapshots_at(life, t, effort) for life, t in zip(lives, times, strict=True))
    left = jnp.stack([now.reliability + now.error for now in each])
    levers = np.maximum(TYPICAL_MULTIPLES, 1) ** reach.order

    def ends(rest: Array) -> Array:
        """Of each life. For the total to last, some unit must last its share."""
        too_soon = copies * len(lives) * left * levers > rest
        following = jnp.hstack([times[:, 1:], times[:, -1:]])
        return jnp.max(jnp.where(too_soon, following, times[:, 1:2]), axis=1)

    whole = copies * jnp.sum(ends(reach.rest))
    if is_hopeful(reach, effort):
        rest = 0.1 * reach.rest ** (1 / positions)
        likely = _chernoff_end(times, left, jnp.max(ends(rest)), copies, rest)
        whole = jnp.where(whole < times[0, -1], jnp.fmin(whole, likely + reach.after), whole)
    # Past the last step a life is taken to go on for ever.
    endless = (whole >= lives[0]._typical() * TYPICAL_MULTIPLES[-1]) & (reach.until < jnp.inf)
    horizon = jnp.where((whole < 1.01 * reach.until) & ~endless, whole, 1.01 * reach.until)
    return lax.stop_gradient(jnp.where(horizon > 0, horizon, lives[0]._typical()))


def _chernoff_end(times: Array, left: Array, longest: Array, copies: Any, rest: Array) -> Array:
    """About when the total has a chance `rest` of lasting, if no life passes the `longest`."""
    tilts = _STEEPNESS / longest
    growth = jnp.diff(jnp.exp(tilts[:, None, None] * jnp.minimum(times, longest)), prepend=1.0)
    between = jnp.hstack([jnp.ones_like(left[:, :1]), (left[:, 1:] + left[:, :-1]) / 2])
    logs = copies * jnp.log1p(jnp.sum(between * growth, axis=-1)).sum(axis=-1)
    return jnp.maximum(jnp.min((logs - jnp.log(rest)) / tilts), longest)


def leading_power(early: Snapshot, t: Array) -> Array:
    """The power of t with which F begins, from a very early time. Past 3 or so it is taken as 3."""
    power = jnp.where(early.unreliability < tiny(), 3.0, t * early.density / early.unreliability)
    return lax.stop_gradient(power)


def sample(
    life: Lifetime, grid: LogGrid, horizon: Array, effort: Effort
) -> tuple[volterra.SampledLife, volterra.Service]:
    """The life as a first unit, and as a spare that starts new."""
    logs = np.concatenate([grid.x, grid.splits.log_rests[0], [-np.log(vast())]])
    nodes, times = len(grid.x), horizon * np.exp(logs)
    now = snapshots_at(life, times, effort)
    power = leading_power(jax.tree.map(lambda x: x[-1], now), times[-1])
    first = volterra.sampled(grid, jax.tree.map(lambda x: x[:nodes], now), times[:nodes], power)
    lasts = Estimate(now.reliability[nodes:-1], now.error[nodes:-1])
    return first, volterra.Service(first.density, lasts)


def tabulated_sums(
    lives: Sequence[Lifetime],
    copies: Array | int,
    capacity: int,
    waits: Array | None,
    reach: Reach,
    effort: Effort,
    first: Lifetime | None = None,
) -> Tabulated:
    """The totals of the first 2, 3, ... of some smooth lives, or of up to `copies` of one.

    Of several lives, only the grand total is kept. `first` stands in for the first copy.
    """
    grid = (MOMENT_GRIDS if reach.order else SUM_GRIDS)[effort.level]
    horizon = horizon_for(InTurn(lives, copies), reach, effort)
    if first is not None:
        longer = horizon + horizon_for(InTurn([first]), reach, effort)
        horizon = jnp.maximum(horizon, jnp.minimum(longer, 1.01 * reach.until))
    firsts, services = zip(*(sample(life, grid, horizon, effort) for life in lives), strict=True)
    start = firsts[0] if first is None else sample(first, grid, horizon, effort)[0]
    later = jax.tree.map(lambda *x: jnp.stack(x), *(services[1:] or services))
    spares = jnp.asarray(copies * len(lives) - 1, int)
    calls, _, serving = volterra.serve_in_turn(
        grid, start, later, None, jnp.ones(()), spares, capacity - 1
    )
    kept = slice(1 if len(lives) == 1 else -1, None)
    unseen = copies * reduce(jnp.add, (each.unseen for each in firsts))
    powers = reduce(jnp.add, (each.power for each in firsts))
    powers *= np.arange(1, capacity // len(lives) + 1)[kept]
    if first is not None:
        unseen, powers = unseen + start.unseen, powers + start.power - firsts[0].power
    curve = Curve.of(
        grid,
        horizon,
        jax.tree.map(lambda x: x[:, kept], calls),
        jax.tree.map(lambda x: x[kept], running_sum(serving)),
        unseen,
        powers,
    )
    return Tabulated(curve, waits, reach.order > 0)
