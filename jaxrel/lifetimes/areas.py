"""The area under a life's reliability, before or after each of many times, in one pass.

The reliability is put on a curve as if it were a density, so the areas are that curve's tails and
keep their digits. Each stretch between two corners has a curve of its own.
"""

from functools import partial

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.interface import Life
from jaxrel.numerics.curves.curve import Curve
from jaxrel.numerics.curves.grid import AREA_GRIDS, TYPICAL_MULTIPLES
from jaxrel.numerics.estimate import Estimate, select
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.times import Times
from jaxrel.solver.model import Effort, Reach

_NEGLIGIBLE = 1e-13
_ON_CORNER = 1e-9  # nearer than this, a curve's slope has lost its digits


def restricted_means(life: Life, times: Times, effort: Effort) -> Estimate:
    t = jnp.where(times.times < jnp.inf, times.times, 0.0)
    reach = Reach.of_times(t)
    life = life._tabulated(reach, effort)
    latest = 1.005 * reach.until
    steps = jnp.append(jnp.minimum(_steps(life), latest), latest)
    end, rest = _end(steps, _reliability(life, steps, effort), 0.0, life._typical())
    area = _areas(life, t, end, None, effort)
    return area._replace(error=area.error + jnp.where(t > end, rest, 0.0))


def mean_residual_lives(life: Life, times: Times, effort: Effort) -> Estimate:
    t = jnp.where(times.times < jnp.inf, times.times, 0.0)
    # Past the bulk less is left, so more counts. But a longer reach leaves the bulk fewer nodes.
    past = lax.stop_gradient(jnp.clip(jnp.max(t) / life._typical(), 1, 100))
    life = life._tabulated(
        Reach(jnp.inf, 1e-10 / past**8, 1, after=lax.stop_gradient(jnp.max(t))), effort
    )
    steps = _steps(life)
    both = _reliability(life, jnp.append(t, steps), effort)
    now, later = (jax.tree.map(lambda x, i=i: x[i], both) for i in np.s_[: len(t), len(t) :])
    index = life._tail_index()
    beyond = (later.value + later.error)[-1] * steps[-1] * jnp.maximum(1 / (index - 1), 1.0)
    beyond = jnp.where(index > 1, beyond, jnp.inf)
    end, rest = _end(steps, later, beyond, life._typical() * jnp.min(now.value))
    area = _areas(life, t, end, rest, effort)
    mean = area.value / now.value
    error = (area.error + mean * now.error) / (now.value - now.error)
    return Estimate(mean, jnp.where((t < end) & (now.value > now.error), error, jnp.inf))


def _reliability(life: Life, t: Array, effort: Effort) -> Estimate:
    at = partial(life._snapshot, effort=effort)
    now = chunked_map(at, t) if life._solution is None else at(t)
    return Estimate(now.reliability, now.error)


def _steps(life: Life) -> Array:
    """Rising times, from before the bulk of the life to far past it."""
    start, typical = lax.stop_gradient((life._support()[0], life._typical()))
    start = jnp.where(start < typical, start, 0.0)
    return start + (typical - start) * TYPICAL_MULTIPLES


def _end(steps: Array, lasts: Estimate, beyond: Array | float, size: Array) -> tuple[Array, Array]:
    """The step at which to stop, and a bound on the area after it.

    That area is negligible beside `size`, unless the reliability loses its digits sooner.
    """
    (value, error), beyond, size = lax.stop_gradient((lasts, beyond, size))
    strips = jnp.append((value + error)[:-1] * jnp.diff(steps), beyond)
    rests = lax.cumsum(strips, reverse=True)
    known = value > 1e3 * error + tiny() ** 0.8
    last = jnp.argmax((rests <= _NEGLIGIBLE * size) | ~jnp.append(known[1:], False))
    return steps[last], rests[last]


def _areas(life: Life, t: Array, end: Array, rest: Array | None, effort: Effort) -> Estimate:
    """The area under the reliability before each time, as far as `end`.

    Given a bound on the `rest` past that, it is the area after each time.
    """
    grid, after, corners = AREA_GRIDS[effort.level], rest is not None, life._corners()
    cuts = jnp.sort(jnp.where(corners < 0, 0.0, jnp.where(corners > end, end, corners)))

    def add_stretch(carry: tuple[Estimate, Estimate], ends: Array) -> tuple[tuple, Array]:
        (passed, found), (start, stop) = carry, ends
        length = stop - start
        # A stretch ends just before its corner, where the reliability may jump.
        nodes = (start + length * np.exp(grid.x)).at[0].set(stop * (1 - 32 * epsilon()))
        lasts, span = _reliability(life, nodes, effort), jnp.where(length > 0, length, 1.0)
        density = jax.tree.map(lambda x: (x * span * np.exp(grid.x))[:, None, None], lasts)
        left = jax.tree.map(lambda x: x.reshape(1, 1), passed)
        curve = Curve.of(grid, span, density, left, jnp.zeros(()), jnp.ones(1), whole=False)

        inside = (t > start * (1 + _ON_CORNER)) & (t < stop * (1 - _ON_CORNER))
        x = jnp.log(jnp.append(jnp.where(inside, (t - start) / span, 1.0), 1.0))
        tails = jax.tree.map(lambda x: x[:, 0, 0], curve.read(x[None, None])[0])
        first = lasts.value[-1]
        # An empty stretch has no area, but that area has a derivative.
        own = jax.tree.map(lambda x: x[1, -1], tails)
        own = select(length > 0, own, Estimate(length * first, jnp.zeros(())))
        total = jax.tree.map(jnp.add, passed, own)

        if after:
            within, edge, sign = jax.tree.map(lambda x: x[2, :-1], tails), total, -1
        else:
            within, edge, sign = jax.tree.map(lambda x, y: x[1, :-1] + y, tails, passed), passed, 1
            found = select(t >= stop * (1 - _ON_CORNER), total, found)
        drift = lax.stop_gradient(jnp.abs(t - start))
        at_start = Estimate(edge.value + sign * first * (t - start), edge.error + drift)
        found = select(inside, within, select(drift <= _ON_CORNER * start, at_start, found))
        # If such a stretch opens on an atom, its derivative is unknown.
        jump = jnp.abs(jnp.where(start > 0, lasts.value[0], 1.0) - first)
        return (total, found), jnp.where(length > 0, 0.0, length * jump)

    outer = jnp.zeros(()) if rest is None else rest / 2
    start = Estimate(outer, outer), Estimate(jnp.zeros_like(t), jnp.full_like(t, jnp.inf))
    stretches = jnp.stack([jnp.append(0.0, cuts), jnp.append(cuts, end)], axis=1)
    (_, found), doubts = lax.scan(add_stretch, start, stretches, reverse=after)
    return found._replace(error=found.error + jnp.sum(doubts))
