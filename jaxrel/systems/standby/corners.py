"""Where a standby system's integrands and distributions jump or bend."""

import math
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, jvp, lax
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.roots import bisect
from jaxrel.systems.standby.lives import ask, each_of
from jaxrel.systems.standby.units import StandbyUnits

_SCAN = np.clip((1 - np.cos(np.linspace(0, np.pi, 33))) / 2, 1e-13, 1 - 1e-13)


def same_time(first: Array, second: Array, t: Array) -> Array:
    """Three waits of 0.1 are over at 0.3, although in binary their sum is a little more."""
    return jnp.abs(first - second) <= 12 * epsilon() * t


class Edges(NamedTuple):
    times: Array
    """Sorted, and padded with infinity."""
    parting: Array
    """0, but with a derivative if corners that share an edge are about to part."""


def edges_of(
    units: StandbyUnits, rounds: Array, most_rounds: int, until: Any, reach: Any, budget: int
) -> Edges:
    """0 and the corners up to `reach` of the times at which the first units are spent.

    Each round follows one more spare; the corners of later rounds are smoother, so they are the
    ones left out if there are over `budget`. Partings count only up to `until`.
    """
    fixed = [units.first, *each_of(units.storage)]
    if units.installed == "calendar_age":
        fixed += each_of(units.life)[1:]
    known = jnp.concatenate(
        [jnp.zeros(1), jnp.asarray(units.call_corners), *(life._corners() for life in fixed)]
    )
    parting = jnp.zeros(())
    if known.size > 1:
        known, parting = _distinct(known, until, reach)
    each = units.corners_each
    if not (each and most_rounds):
        return Edges(known, parting)
    if units.alike and units.installed != "equivalent_age":
        possible = (known.size - each) * math.comb(most_rounds + 1 + each, each)
    else:
        possible = known.size * (1 + 2 * each) ** min(most_rounds, 16)
    size = max(min(possible, budget), known.size)

    def follow(spare: Array, so_far: Edges) -> Edges:
        edges = so_far.times
        ages = _ages_around(units, spare, jnp.where(edges < jnp.inf, edges, 0.0))
        left = units.spare_corners(spare) - ages[..., None]
        later = jnp.where(left > 0, edges[:, None] + left, jnp.inf)
        more, parting = _distinct(jnp.append(edges, later), until, reach)
        return Edges(jnp.where(more[size] < jnp.inf, edges, more[:size]), so_far.parting + parting)

    start = jnp.pad(known, (0, size - known.size), constant_values=jnp.inf)
    return lax.fori_loop(0, rounds, follow, Edges(start, parting))


def calls_at_corners(units: StandbyUnits, spare: Any, t: Array) -> Array:
    """The times of call that bring a spare to a corner of its life at time t, or times before 0."""
    corners = units.spare_corners(spare)
    # A spare that has aged at all in store is past the start of its life.
    only_starts = corners.size == 1 and all(
        life._wait_and_body() is not None for life in each_of(units.spare_lives)
    )
    if units.installed != "equivalent_age" or not corners.size or only_starts:
        return t - corners
    return jnp.append(t - corners, _calls_when_aged(units, spare, corners, t))


def _calls_when_aged(units: StandbyUnits, spare: Any, corners: Array, t: Array) -> Array:
    """The times of call that bring an aged spare to a corner at t.

    There may be several for each corner. The first and the last are found by bisection.
    """

    def excess(called: Array) -> Array:
        return units.age(spare, called) + t - called - corners[:, None]

    assert units.storage is not None
    first, last = jnp.minimum(jnp.stack(ask(units.storage, spare, lambda x: x._support())), t)
    scan = lax.stop_gradient(first + (last - first) * _SCAN)
    older = excess(scan[None]) >= 0
    crosses = older[:, 1:] != older[:, :-1]
    final = crosses.shape[1] - 1 - jnp.argmax(crosses[:, ::-1], axis=1)
    cell = jnp.stack([jnp.argmax(crosses, axis=1), final], axis=1)
    starts_older = jnp.take_along_axis(older, cell, axis=1)
    low, width = scan[cell], scan[cell + 1] - scan[cell]

    # Shares of a cell halve exactly, so no rounding builds up from step to step.
    def time(share: Array) -> Array:
        return low + share * width

    def is_early(share: Array) -> Array:
        return (excess(time(share)) >= 0) == starts_older

    called = time(bisect(is_early, jnp.zeros_like(low), 1.0, 54)[0])
    miss, slope = jvp(excess, (called,), (jnp.ones_like(called),))
    drift = (lax.stop_gradient(miss) - miss) / lax.stop_gradient(slope)
    called += jnp.where(jnp.abs(miss) < 1e-9 * t * jnp.abs(slope), drift, 0.0)
    distinct = jnp.stack([crosses.any(axis=1), crosses.sum(axis=1) > 1], axis=1)
    return jnp.where(distinct, called, -jnp.inf).ravel()


def _ages_around(units: StandbyUnits, spare: Array, called: Array) -> Array:
    """The equivalent age may jump at an edge, and each side then makes a corner of its own."""
    if units.installed != "equivalent_age":
        return jnp.zeros_like(called)[None]
    ages = units.age(spare, called * (1 + 64 * epsilon() * np.array([[0], [-1], [1]])))
    return jnp.where(jnp.abs(ages - ages[0]) > 1e-6 * called, ages, ages[0])


def _distinct(times: Array, until: Any, reach: Any) -> Edges:
    times = jnp.sort(jnp.where((times >= 0) & (times <= reach), times, jnp.inf))
    repeated = same_time(times[:-1], times[1:], times[:-1])
    counts = repeated & (times[:-1] > 0) & (times[1:] < jnp.inf) & (times[:-1] <= 1.001 * until)
    first, second = (jnp.where(counts, x, 1.0) for x in (times[:-1], times[1:]))
    # Unlike weights keep two partings from cancelling.
    weights = np.sqrt(2.0 + np.arange(len(first))) / lax.stop_gradient(first)
    parting = jnp.sum((second - first) * weights)
    kept = jnp.sort(jnp.where(jnp.append(repeated, False), jnp.inf, times))
    return Edges(kept, parting - lax.stop_gradient(parting))
