"""Sums of lives: which of them go to a closed form, and which to the convolution kernel.

A life with corners is added twice: split at its corners, which is exact but has many parts that
may cancel, and whole, which needs the sum to have become smooth. The smaller error wins.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, ops, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.numerics.estimate import Estimate, Snapshot, from_zero, rounded, select
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import epsilon, real_dtype, vast
from jaxrel.numerics.quadrature.moments import NO_CORNER
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.transforms.convolution import convolve, successive_sums
from jaxrel.numerics.transforms.grid import Grid, grid_at
from jaxrel.numerics.transforms.inversion import Band, inverter_at_span
from jaxrel.numerics.transforms.long_sums import long_sums
from jaxrel.numerics.transforms.renewals import RenewalTransforms
from jaxrel.solver.model import Effort, Methods

_MAX_PARTS = 600
_MAX_CLOSED_PARTS = 20_000  # these are far cheaper, and if positive never cancel
_MAX_SPLIT_COPIES = 200  # beyond it, multinomial coefficients overflow
_CORNERED_COPIES = 8  # longer sums of lives without atoms are smooth enough to integrate
_SHORT_SUMS = 24
_KERNELS_AT_ONCE = 16
_MOST_TO_SHARE_A_SPAN = 16  # renewals. More are sharper, and their transform is little of the work.


class _Method(NamedTuple):
    expansion: Expansion
    most_copies: int
    effort: Effort


def sum_of(life: Lifetime, t: Array, effort: Effort) -> Snapshot:
    """A life at time t, from its expansions alone."""
    found = [
        added_up(expansion, np.zeros(expansion.parts, int), t, effort)
        for expansion in _expansions(life)
    ]
    now = jax.tree.map(lambda x: x[0], reduce(Snapshot.improved, found))
    return select(t >= life._support()[1], Snapshot.certain(1), now.clipped())


def copies_of(
    life: Lifetime, most: int, t: Array, effort: Effort, upper: Array, decisive: Array | None = None
) -> Snapshot:
    """The sums of 1 to `most` copies of a life at a time t > 0, along a first axis.

    `upper` marks those of the sums of 2 and more whose upper tails matter. `decisive` may
    name a few lengths, if only the sums near those need either tail.
    """
    first = life._snapshot(t, effort)
    if most == 1:
        return jax.tree.map(lambda x: x[None], first)
    found = []
    for expansion, last, own_effort in _plan(life, most, effort):
        if _in_one_pass(expansion):
            found.append(_one_pass(life, first, most, t, effort, upper, decisive))
        else:
            later = added_up(*expansion.repeats(2, last), t, own_effort)
            found.append(
                jax.tree.map(lambda *x: jnp.hstack(x), first, later, _unknown(most - last))
            )
    ended = t >= life._support()[1] * np.arange(1, most + 1)
    return select(ended, Snapshot.certain(1), reduce(Snapshot.improved, found).clipped())


def copies_after(first: Lifetime, life: Lifetime, most: int, t: Array, effort: Effort) -> Snapshot:
    """The sums of another life and 1 to `most` copies of this one, along a first axis."""
    found, exact = [], False
    for split in (True, False):
        start, each = first._expansion(split), life._expansion(split)
        closed = is_exact(each.then(start))
        budget = (_MAX_CLOSED_PARTS if closed else _MAX_PARTS) // start.parts
        last = each.most_repeats(min(most, _MAX_SPLIT_COPIES), budget) if split else most
        if exact or not last or (split and each.parts == 1):
            continue
        copies, owner = each.repeats(1, last)
        sums = added_up(copies.then(start), np.repeat(owner, start.parts), t, effort)
        found.append(jax.tree.map(lambda *x: jnp.hstack(x), sums, _unknown(most - last)))
        exact = closed and last == most
    ended = t >= first._support()[1] + life._support()[1] * np.arange(1, most + 1)
    return select(ended, Snapshot.certain(1), reduce(Snapshot.improved, found).clipped())


def _unknown(sums: int) -> Snapshot:
    return Snapshot(*(jnp.full(sums, x) for x in (0, 1, np.inf, 0, np.inf)))


def copies_corners(life: Lifetime, most: int, fewest: Array) -> Array:
    """The times at which sums of `fewest` to `most` copies of a life, or so, jump or bend."""
    split = life._expansion(split=True)
    if split.shifts is None:
        return life._corners()
    longest = most if split.has_atom else min(most, _CORNERED_COPIES)
    longest = split.most_repeats(longest, max(_MAX_PARTS, most))
    corners = split.repeats(1, longest)[0].delays if longest else split.shifts
    return corners if split.has_atom else jnp.where(fewest > _SHORT_SUMS, NO_CORNER, corners)


def methods_of(life: Lifetime, most: int) -> Methods:
    """The methods for sums of up to `most` copies of a life. The caller adds those on curves."""
    own, plan = life._methods(), _plan(life, most, Effort()) if most > 1 else []
    closed = all(_is_closed(x.expansion) or _short_form(x.expansion, x.most_copies) for x in plan)
    bands = most > 1 and _in_one_pass(life._expansion(split=True))
    return Methods(own.exact and closed, own.levels, bands=bands)


def has_closed_form(life: Lifetime) -> bool:
    """Whether `sum_of` needs no grid."""
    return all(_is_closed(x) or x.counts.sum(axis=1).max() <= 1 for x in _expansions(life))


def renewals_by(life: Lifetime, most: int, bands: Band | Bands) -> Estimate:
    """The chances of exactly 0 to `most` renewals, with axes (count, time)."""
    grid = bands.inverter.grid if isinstance(bands, Band) else bands.grid

    def transform(span: Array) -> RenewalTransforms:
        return RenewalTransforms.of(life._measure(span, grid, Effort()), grid, most)

    def counts(renewals: RenewalTransforms, band: Band) -> Estimate:
        return renewals.counts(most, band.inverter)

    if isinstance(bands, Band):
        later = counts(transform(bands.span), bands)
    elif most <= _MOST_TO_SHARE_A_SPAN:
        later = bands.map_sharing(transform, counts)
    else:
        later = bands.map(lambda band: counts(transform(band.span), band))
    times = jnp.where(bands.times < jnp.inf, bands.times, 0.0)
    first = vmap(lambda t: life._snapshot(t, Effort()))(times)
    dead_on_arrival = jnp.min(first.unreliability)
    at_zero = rounded((1 - dead_on_arrival) * dead_on_arrival ** np.arange(1, most + 1)[:, None])
    value, error = select(times > 0, later, at_zero)
    return Estimate(
        jnp.vstack([first.reliability, jnp.where(value < 0, 0.0, value)]),
        jnp.vstack([first.error + epsilon() * first.reliability, jnp.maximum(error, -value)]),
    )


def _expansions(life: Lifetime) -> list[Expansion]:
    split = life._expansion(split=True)
    return [split] if split.parts == 1 or is_exact(split) else [split, life._expansion(split=False)]


def _plan(life: Lifetime, most: int, effort: Effort) -> list[_Method]:
    """The ways in which to add up to `most` copies of a life."""
    split, whole = life._expansion(split=True), life._expansion(split=False)
    plan = []
    if _short_form(whole, min(most, _SHORT_SUMS)):
        if most <= _SHORT_SUMS:
            return [_Method(whole, most, effort)]
        return _long_plan(life, whole, most, effort, [_Method(whole, _SHORT_SUMS, effort)])
    if split.parts > 1:
        budget = _MAX_CLOSED_PARTS if is_exact(split) else _MAX_PARTS
        last = split.most_repeats(min(most, _MAX_SPLIT_COPIES), budget)
        plan = [_Method(split, last, effort)] * (last > 1)
        if last == most and is_exact(split):
            return plan
    if _in_one_pass(whole) or _is_closed(whole) or most <= 4 * _SHORT_SUMS:
        return [*plan, _Method(whole, most, effort)]
    short = [_Method(whole, _SHORT_SUMS, effort)] * (effort.level < 2)
    return _long_plan(life, whole, most, effort, plan + short)


def _long_plan(
    life: Lifetime, whole: Expansion, most: int, effort: Effort, plan: list[_Method]
) -> list[_Method]:
    # With a delay each sum needs a grid of its own. Long ones are smooth enough to share one,
    # unless the delay dwarfs the rest of the life; the later levels are for that.
    if effort.level < 2:
        return [*plan, _Method(Expansion.smooth(life), most, effort)]
    return [*plan, _Method(whole, most, effort._replace(level=effort.level - 1))]


def _closed_form(expansion: Expansion) -> Callable[[Array, Array], Snapshot] | None:
    return expansion.factors[0]._closed_sum(expansion.factors) if expansion.factors else None


def _short_form(expansion: Expansion, most: int) -> Callable[[np.ndarray, Array], Snapshot] | None:
    """The closed form, if any, for up to `most` copies of its one factor."""
    is_short = len(expansion.factors) == 1 and most <= _SHORT_SUMS
    return expansion.factors[0]._short_sums() if is_short else None


def _is_closed(expansion: Expansion) -> bool:
    return not expansion.factors or _closed_form(expansion) is not None


def is_exact(expansion: Expansion) -> bool:
    return _is_closed(expansion) and not expansion.signed


def _in_one_pass(expansion: Expansion) -> bool:
    """Whether sums of every length share a grid, as they can if no delay parts their starts."""
    return expansion.shifts is None and not _is_closed(expansion)


def _one_pass(
    life: Lifetime,
    first: Snapshot,
    most: int,
    t: Array,
    effort: Effort,
    upper: Array,
    decisive: Array | None,
) -> Snapshot:
    grid = grid_at(effort.level)
    measure = life._measure(t, grid, effort)
    if decisive is not None and most > _SHORT_SUMS and real_dtype() == np.float64:
        later = long_sums(measure, most, grid, decisive, effort.lower_tail, effort.upper_tail)
        return jax.tree.map(jnp.append, first, _in_units(later, t))
    first = jax.tree.map(lambda x: x[None], _in_units(first, 1 / t))
    sums = successive_sums(
        measure,
        first,
        most,
        inverter_at_span(grid),
        effort.lower_tail,
        upper if effort.upper_tail else None,
    )
    return _in_units(jax.tree.map(lambda x: x[:, 0], sums), t)


def _in_units(now: Snapshot, unit: Array) -> Snapshot:
    return now._replace(density=now.density / unit, density_error=now.density_error / unit)


def added_up(expansion: Expansion, owner: np.ndarray, t: Array, effort: Effort) -> Snapshot:
    """The weighted sums of the parts, each part going to the sum that `owner` names."""
    return totals(_parts_at(expansion, t, effort), expansion.weights, owner, expansion.signed)


def totals(parts: Snapshot, weights: Array, owner: np.ndarray, signed: bool = False) -> Snapshot:
    """The same from the parts' own distributions, which may have further axes for times."""
    weights = weights.reshape(-1, *[1] * (parts.error.ndim - 1))

    def total(value: Array, error: Array) -> Estimate:
        # A part without weight may have an infinite density.
        absent = jnp.abs(weights) < 1e6 / vast()
        value, error = (jnp.where(absent & jnp.isinf(x), 0.0, x) for x in (value, error))
        rounding = jnp.where(jnp.isinf(value), 0.0, 8 * epsilon() * jnp.abs(value))
        terms = jnp.stack([weights * value, jnp.abs(weights) * (error + rounding)], axis=1)
        if len(owner) > owner.max() + 1:
            terms = ops.segment_sum(terms, owner, owner.max() + 1, indices_are_sorted=True)
        return Estimate(terms[:, 0], terms[:, 1])

    unreliability = total(parts.unreliability, parts.error)
    # Signed weights do not add up to 1, so only the lower tail is their weighted sum.
    unknown = Estimate(1 - unreliability.value, jnp.full_like(unreliability.error, jnp.inf))
    reliability = unknown if signed else total(parts.reliability, parts.error)
    return Snapshot.reconciled(
        reliability, unreliability, total(parts.density, parts.density_error)
    )


def _parts_at(expansion: Expansion, t: Array, effort: Effort) -> Snapshot:
    """Each part's own distribution at time t."""
    delays, lives = expansion.delays, expansion.counts.sum(axis=1)
    elapsed = time_since(delays, t)
    running = jnp.where(elapsed < 0, 0.0, elapsed)

    found = Snapshot.certain(np.ones(expansion.parts))

    def fill(found: Snapshot, index: np.ndarray, values: Snapshot) -> Snapshot:
        if len(index) == expansion.parts:
            return values
        return jax.tree.map(lambda every, some: every.at[index].set(some), found, values)

    for factor, used in zip(expansion.factors, expansion.counts.T, strict=True):
        if len(alone := np.flatnonzero((lives == 1) & (used == 1))):
            values = vmap(partial(factor._snapshot, effort=effort))(running[alone])
            found = fill(found, alone, values)
    if len(several := np.flatnonzero(lives > 1)):
        values = _convolved(expansion, expansion.counts[several], running[several], effort)
        found = fill(found, several, values)

    return after_delays(found, delays, elapsed)


def repeated_at(
    expansion: Expansion, counts: Array, delays: Array, t: Array, effort: Effort
) -> Snapshot:
    """The distribution of each row's sum: a delay, then those counts of the factors.

    Both may be traced.
    """
    elapsed, found = time_since(delays, t), Snapshot.certain(np.ones(len(counts)))
    if expansion.factors:
        running = jnp.where(elapsed < 0, 0.0, elapsed)
        found = select(counts.any(axis=1), _convolved(expansion, counts, running, effort), found)
    return after_delays(found, delays, elapsed)


def time_since(delays: Array, t: Array) -> Array:
    # Three waits of 0.1 are over at 0.3, although in binary their sum is a little more.
    elapsed = jnp.where(jnp.abs(t - delays) <= 4 * epsilon() * delays, 0.0, t - delays)
    return t - delays + lax.stop_gradient(elapsed - (t - delays))


def after_delays(found: Snapshot, delays: Array, elapsed: Array) -> Snapshot:
    blur = jnp.where(elapsed > 0, 2 * epsilon() * delays * jnp.abs(found.density), 0.0)
    return select(elapsed < 0, Snapshot.certain(0), found._replace(error=found.error + blur))


def _convolved(
    expansion: Expansion, counts: np.ndarray | Array, times: Array, effort: Effort
) -> Snapshot:
    if isinstance(counts, np.ndarray) and (short := _short_form(expansion, counts.max())):
        return short(counts[:, 0], times)
    closed, grid = _closed_form(expansion), grid_at(effort.level)
    typical = reduce(jnp.maximum, (factor._typical() for factor in expansion.factors))
    one_each = isinstance(counts, np.ndarray) and bool((counts == 1).all())

    def one(row: tuple[Array, Array]) -> Snapshot:
        copies, t = row
        if closed is not None:
            return from_zero(partial(closed, copies), t, typical)
        at = partial(_by_kernel, expansion, None if one_each else copies, grid, effort)
        return from_zero(at, t, typical)

    return chunked_map(one, (counts, times), _KERNELS_AT_ONCE if closed is None else len(counts))


def _by_kernel(
    expansion: Expansion, copies: Array | None, grid: Grid, effort: Effort, t: Array
) -> Snapshot:
    measures = [factor._measure(t, grid, effort) for factor in expansion.factors]
    return _in_units(convolve(measures, copies, grid, lower_tail_only=expansion.signed), t)
