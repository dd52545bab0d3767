"""The lowest of a cost rate's local minima, and its derivatives by the stationary condition.

The cost rate is flat there, so each minimum is found as a root: where the marginal cost equals it.
"""

from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from jaxrel.arrays import custom_jvp, jnp, jvp, lax, vmap
from jaxrel.maintenance.base import Policy
from jaxrel.maintenance.scan import BEFORE_CORNER, Scan, excess_of, is_plain, scan
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.model import Effort

_CANDIDATES = 4
_MAX_STEPS = 70


class Minimum(NamedTuple):
    time: Estimate
    rate: Estimate
    """The cost rate: infinite if there is no minimum."""
    on_corner: Array
    """1 if the time is just before a corner, and otherwise 0."""
    ceiling: Array
    """The cost rate is surely this low somewhere."""


class _MinimumSearch(NamedTuple):
    t: Array
    low: Array
    high: Array
    crossed: Array
    """Whether the rate has been seen to fall at `low`, and to rise at `high`."""
    slope: Array
    last_t: Array
    last_excess: Array
    error: Array
    rate: Estimate
    steps: Array
    done: Array


@partial(custom_jvp, nondiff_argnums=(1,))
def lowest_minimum(policy: Policy, effort: Effort) -> Minimum:
    seen = scan(policy, effort)
    falls = seen.excess < 0
    turns = falls[:-1] & (~falls[1:] | (seen.rates[1:] > seen.rates[:-1] + seen.errors[1:]))
    lowest = jnp.minimum(seen.rates[:-1], seen.rates[1:])
    rank = jnp.where(turns | seen.before_corner[:-1], lowest, jnp.inf)
    cells = jnp.argmin(rank)[None] if is_plain(policy, effort) else lax.top_k(-rank, _CANDIDATES)[1]

    def refine(cell: Array) -> tuple[Estimate, Estimate]:
        return _root(policy, _bracket(seen, cell, rank[cell] < jnp.inf), effort)

    times, rates = vmap(refine)(cells)
    on_corner = seen.before_corner[cells]
    # A root that has run into a corner is that corner.
    best = jnp.argmin(jnp.nan_to_num(rates.value, nan=jnp.inf) * (1 - 1e4 * epsilon() * on_corner))
    ceiling = jnp.min(jnp.nan_to_num(seen.rates + 2 * seen.errors, nan=jnp.inf, posinf=jnp.inf))
    time, rate = jax.tree.map(lambda x: x[best], (times, rates))
    return Minimum(time, rate, 1.0 * on_corner[best], ceiling)


@lowest_minimum.defjvp
def _lowest_minimum_jvp(
    effort: Effort, primals: tuple[Policy], tangents: tuple[Policy]
) -> tuple[Minimum, Minimum]:
    found = lowest_minimum(primals[0], effort)
    time = found.time.value

    def gap_and_rate(policy: Policy, t: Array) -> tuple[Array, Array]:
        marginal, rate = _costs(policy, t, effort)
        return marginal.value - rate.value, rate.value

    gap_dot, rate_dot = jvp(lambda x: gap_and_rate(x, time), primals, tangents)[1]
    gap_slope, rate_slope = jvp(partial(gap_and_rate, *primals), (time,), (time,))[1]
    time_dot = -time * gap_dot / gap_slope
    corners, corners_dot = jvp(lambda x: x._corners(), primals, tangents)
    if corners.size:
        nearest = corners_dot[jnp.argmin(jnp.abs(corners - time))]
        time_dot = jnp.where(found.on_corner > 0, nearest, time_dot)
    still = jax.tree.map(jnp.zeros_like, found)
    return found, still._replace(
        time=still.time._replace(value=time_dot),
        rate=still.rate._replace(value=rate_dot + rate_slope * time_dot / time),
    )


def _costs(policy: Policy, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
    """The marginal cost and the cost rate."""
    cycle, then = policy._discounted(t, effort, early=True)
    return policy._marginal_cost(then.intensity), policy._rate_of(cycle)


def _bracket(seen: Scan, cell: Array, wanted: Array) -> _MinimumSearch:
    """The search of a cell.

    It takes in the next cells too, since the scan's rates are only rough.
    """
    around = jnp.clip(cell + jnp.arange(-1, 3), 0, len(seen.times) - 1)
    t, excess, fixed = seen.times[around], seen.excess[around], seen.before_corner[cell]
    crosses = (excess[1] < 0) & (excess[2] >= 0)
    slope = jnp.where(crosses, excess[2] - excess[1], 1.0) / (t[2] - t[1])
    start = jnp.where(fixed, t[1], jnp.where(crosses, t[1] - excess[1] / slope, (t[1] + t[2]) / 2))
    low = jnp.where((excess[0] < 0) & crosses & ~fixed, t[0], t[1])
    high = jnp.where(fixed, t[1], jnp.where((excess[3] > 0) & crosses, t[3], t[2]))
    unknown = jnp.full((), jnp.inf)
    return _MinimumSearch(
        start,
        low,
        high,
        jnp.stack([fixed, fixed]),
        slope,
        unknown,
        unknown,
        unknown,
        Estimate(unknown, unknown),
        jnp.zeros((), int),
        ~wanted,
    )


def _root(policy: Policy, start: _MinimumSearch, effort: Effort) -> tuple[Estimate, Estimate]:
    """The secant method, kept inside a bracket."""

    def advance(search: _MinimumSearch) -> _MinimumSearch:
        t = search.t
        marginal, rate = _costs(policy, t, effort)
        excess = excess_of(marginal.value, rate.value)
        noise = (marginal.error + rate.error) / (2 * rate.value) + epsilon()
        falls = excess < 0
        low, high = jnp.where(falls, t, search.low), jnp.where(falls, search.high, t)
        crossed = search.crossed | jnp.stack([falls, ~falls])

        rise, move = excess - search.last_excess, t - search.last_t
        clear = (rise / move > 0) & (jnp.abs(rise) > jnp.fmin(16 * noise, 1e-4))
        slope = jnp.where(clear, rise / move, search.slope)
        step = -excess / slope
        small = jnp.maximum(2 * epsilon() ** 0.5, jnp.fmin(noise / 16, 1e-4))
        converged = (jnp.abs(step) < small * t) & (jnp.abs(excess) < 64 * small)
        closed = high - low <= BEFORE_CORNER * epsilon() * t
        trusted = (t + step > low) & (t + step < high) & (jnp.abs(step) < 0.7 * jnp.abs(move))
        following = jnp.where(trusted | converged, t + step, (low + high) / 2)
        on_step = jnp.where(jnp.all(crossed), high - low + BEFORE_CORNER * epsilon() * t, jnp.inf)
        error = jnp.where(converged, jnp.abs(step) + noise / slope, jnp.inf)
        return _MinimumSearch(
            jnp.where(closed, t, following),
            low,
            high,
            crossed,
            slope,
            t,
            excess,
            jnp.where(closed, on_step, error),
            rate,
            search.steps + 1,
            converged | closed,
        )

    found = lax.while_loop(lambda x: ~x.done & (x.steps < _MAX_STEPS), advance, start)
    return Estimate(found.t, found.error), found.rate
