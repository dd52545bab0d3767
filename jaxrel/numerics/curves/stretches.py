"""Time cut at a few fixed corners, with a grid in log time from the start of each stretch.

A unit that is called in one stretch may fail in the same one or in any later. Each such pair has a
quadrature of its own, so no integrand has a corner inside it. Stretches are the parts of a curve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.curves.curve import Curve
from jaxrel.numerics.curves.grid import LogGrid, Logs
from jaxrel.numerics.curves.lanes import in_lanes
from jaxrel.numerics.curves.volterra import Calls, most_turns, passed_on
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.loops import repeat
from jaxrel.numerics.precision import epsilon

_EMPTY = 1e-14  # a stretch's length over its start
_ON_CORNER = 1e-9  # nearer a stretch's end than this, a curve's slope has lost its digits
_BLURRED = 5e-13  # as a share of its start: nearer that, the nodes' times are mostly rounding
_LEVER = 10.0


class Stretches(NamedTuple):
    starts: Float[Array, " stretch"]
    lengths: Float[Array, " stretch"]
    """Never quite 0."""
    is_used: Array
    doubt: Array
    """0, but with a vast derivative if a corner is about to leave 0."""

    @staticmethod
    def between(corners: Array, horizon: Array) -> "Stretches":
        # A corner at 0 cuts nothing. Its derivative is then the lives' own, which leaves out atoms.
        cuts = jnp.sort(jnp.where(corners > 0, jnp.minimum(corners, horizon), 0.0))
        leaving = jnp.where(corners == 0, corners, 0.0) / horizon
        starts = jnp.append(0.0, cuts)
        lengths = jnp.append(cuts, horizon) - starts
        is_used = lengths > _EMPTY * starts
        # An empty stretch has no mass, but that mass has a derivative.
        empty = lengths - lax.stop_gradient(lengths) + _EMPTY**2 * horizon
        doubt = jnp.sum(leaving) / epsilon()
        return Stretches(starts, jnp.where(is_used, lengths, empty), is_used, doubt)

    def times(self, shares: Any, stretch: Any = slice(None)) -> Array:
        """At these shares of each stretch, along a new first axis.

        They stay off the corners, where a life may jump.
        """
        start, length = (x[stretch].reshape(-1, *[1] * shares.ndim) for x in self[:2])
        t = start + length * shares
        margin = jnp.minimum(8 * epsilon() * (start + length), length / 4)
        first = start + jnp.minimum(8 * epsilon() * start, margin)
        return t + lax.stop_gradient(jnp.clip(t, first, start + length - margin) - t)


class StretchedService(NamedTuple):
    """How a spare serves. The kernels have the axes (node, point, pair of stretches)."""

    within: Array
    across: Array
    lasts: Float[Array, "point stretch"]
    """Its chance of being alive at its call, and of serving until the horizon."""
    dead: Float[Array, "node stretch"]
    factor: Logs
    """On the density of its calls: its chance of being alive, if the rest leave that out."""

    @staticmethod
    def of(
        grid: LogGrid,
        stretches: Stretches,
        fate: Callable[[Array, Array, Array], Any],
        dead: Array,
        factor: Array,
    ) -> "StretchedService":
        """`fate` has the rate of `failing` at a time, and the chance of `serving` then.

        It takes times of call, the times since those, and that one time.
        """
        rule, (starts, lengths, *_), count = grid.splits, stretches, len(stretches.starts)
        nodes, calls, rests = map(np.exp, (grid.x[:, None], rule.log_calls, rule.log_rests))

        def gap(source: Any, until: Array) -> Array:
            """From the end of a stretch. Rounding must not make it negative."""
            found = until - starts[source] - lengths[source]
            return jnp.where(found < 0, found - lax.stop_gradient(found), found)

        def kernel(pair: Array) -> Array:
            (source, target), same = pair, pair[0] == pair[1]
            called = stretches.times(jnp.where(same, nodes, 1.0) * calls, source)[0]
            elapsed = lengths[target] * nodes
            since = jnp.where(same, elapsed, lengths[source]) * rests
            since += jnp.where(same, 0.0, gap(source, starts[target]) + elapsed)
            now = stretches.times(nodes[:, 0], target)[0]
            return vmap(fate)(called, since, now).failing * elapsed * (rests * rule.weights)

        # Outside a loop, XLA would fuse these formulas into a transposition and not vectorise them.
        pairs = np.hstack([np.tile(np.arange(count), (2, 1)), _pairs(count)]).T
        kernels = jnp.moveaxis(lax.map(kernel, jnp.asarray(pairs)), 0, -1)
        horizon = starts[-1] + lengths[-1]
        since = gap(slice(None), horizon)[:, None] + lengths[:, None] * rests[0]
        last = vmap(fate, (0, 0, None))(stretches.times(calls[0]), since, horizon)
        within, across = kernels[..., :count], kernels[..., count:]
        return StretchedService(within, across, last.serving.T, dead, Logs.of(factor, 0 * factor))


def _pairs(stretches: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stretch with each later one."""
    source, target = np.triu_indices(stretches, 1)
    return source, target


def serve_across(
    grid: LogGrid,
    first: tuple[Estimate, Estimate],
    services: StretchedService,
    switch: Array,
    spares: Array,
    capacity: int,
) -> tuple[Estimate, Estimate, Estimate]:
    """As `serve_in_turn`, from the first unit's density and its chance of passing the horizon.

    A chance of serving at the horizon is given to the last stretch.
    """
    count = services.dead.shape[-1]
    source, target = _pairs(count)
    is_last = (np.arange(count) == count - 1)[:, None] * 1.0

    def solve(first: Any, services: StretchedService, switch: Array, spares: Array) -> Any:
        def arriving(within: Array, across: Array) -> Array:
            for pair, stretch in enumerate(target):
                within += across[:, pair, None] * (np.arange(count) == stretch)[:, None]
            return switch * within

        def call(spare: Array, carry: tuple) -> tuple:
            calls, records = carry
            own = jax.tree.map(lambda x: x[spare if len(x) > 1 else 0], services)
            logs = jax.tree.map(jnp.add, Logs.of(*calls), own.factor)
            now, exact = Calls.of(grid, logs), jnp.zeros(())
            sooner = now._replace(logs=now.logs[:, source], errors=now.errors[:, source])
            across = sooner.convolved(Estimate(own.across, exact), grid.at_any_call)
            served = jax.tree.map(arriving, now.convolved(Estimate(own.within, exact)), across)
            lasting = now.lasting(Estimate(own.lasts, 0 * own.lasts))
            left = jax.tree.map(lambda x: switch * x.sum(axis=0) * is_last, lasting)
            following = passed_on(served, Estimate(own.dead, exact), calls)
            record = following, served, left
            return following, jax.tree.map(lambda x, y: x.at[spare + 1].set(y), records, record)

        calls, left = first[0], jax.tree.map(lambda x: x * is_last, first[1])
        records = jax.tree.map(
            lambda x: jnp.zeros((capacity + 1, *x.shape)).at[0].set(x), (calls, calls, left)
        )
        _, records = repeat(jnp.max(spares), most_turns(capacity), call, (calls, records))
        *densities, serving = records
        return *jax.tree.map(lambda x: x.swapaxes(0, 1), densities), serving

    return in_lanes(solve, first, services, switch, spares)


class Stretched(eqx.Module):
    """Curves whose parts are stretches."""

    curve: Curve
    stretches: Stretches
    fades: bool = eqx.field(static=True)

    def at(self, t: Array) -> Snapshot:
        """The distributions at t, with an axis for the curves and then those of t."""
        (starts, lengths, is_used, doubt), grid, times = self.stretches, self.curve.grid, t.ravel()
        index = np.arange(len(starts))[:, None]
        begun = is_used[:, None] & (times >= starts[:, None])
        part = jnp.max(jnp.where(begun, index, 0), axis=0)
        start, length = starts[part], lengths[part]
        # Next to a corner, a curve is read a little way inside its stretch and then extended.
        early = jnp.maximum(length * np.exp(grid.x[grid.last_cell - 1]), _BLURRED * start)
        early = jnp.where(start > 0, jnp.minimum(early, length / 2), 0.0)
        late, elapsed = length * (1 - _ON_CORNER), times - start
        near_end = (elapsed > late) & (elapsed <= length * (1 + _ON_CORNER))
        inside = jnp.where(elapsed < early, early, jnp.where(near_end, late, elapsed))
        now, rest = self.curve.at(inside[None, None], self.fades, part), elapsed - inside
        change = jnp.where((elapsed < early) | near_end, now.density * rest, 0.0)
        # So a density's derivative there is unknown, and it may start with any power of time.
        drift = _LEVER * jnp.abs(change) / length
        sooner = self.curve.at(inside[None, None] / _LEVER, self.fades, part).density
        drift += jnp.where(elapsed < early, _LEVER * jnp.abs(sooner - now.density), 0.0)
        blur = 8 * epsilon() * jnp.where(start > 0, start * now.density, 0.0)
        now = Snapshot(
            now.reliability - change,
            now.unreliability + change,
            now.error + blur + lax.stop_gradient(drift * jnp.abs(rest)) + doubt,
            now.density,
            now.density_error + drift + doubt / length,
        )
        return jax.tree.map(lambda x: x.reshape(-1, *t.shape), now.clipped())
