"""From one position's failures to a whole pool's, for some numbers of spares or for all.

Arrays run over the number of spares along their first axis; any further axes are times.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.fusion import once
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon, real_dtype
from jaxrel.numerics.transforms.long_powers import long_power
from jaxrel.numerics.transforms.power_series import (
    Series,
    add_counts,
    coefficients,
    next_power,
    one_like,
    product,
    repeat_count,
    truncated_power,
)
from jaxrel.solver.model import Effort

FEW_COUNTS = 4
"""Up to this many numbers of spares, each is worth a tilt of its own."""
_LONGEST_PRODUCT = 129  # terms, past which an FFT is quicker
_PADDINGS = (2, 4)  # of that FFT, by level. What they leave is multiplied out.


class _Others(NamedTuple):
    """The failures in all the positions but one.

    Positions fail independently, so their counts add: a power of the generating polynomial.
    """

    exactly: Series
    at_most: Series
    """The same, if each chance in one position is raised by its error."""
    beyond: Estimate | None
    """The chance that they are more than the spares."""
    noise: Series | None = None
    """In `exactly`, if it is not a sum of positive terms."""

    @staticmethod
    def directly(
        exactly: Series,
        raised: Series | None,
        beyond: Series | None,
        count: Array,
        spares: Array | None,
    ) -> "_Others":
        if beyond is None:
            others, past = truncated_power(exactly, count), None
        else:
            others, beyond = repeat_count(exactly, beyond, count)
            past = Estimate(_of(beyond, spares), jnp.zeros(()))
        return _Others(others, others if raised is None else truncated_power(raised, count), past)

    @staticmethod
    def by_fft(
        exactly: Series,
        raised: Series | None,
        beyond: Series | None,
        count: Array,
        spares: Array,
        padding: int,
    ) -> "_Others":
        """For one number of spares."""
        rows = jnp.stack([exactly] if raised is None else [exactly, raised])
        solve = partial(
            long_power, copies=count, degree=spares, lower_tail=beyond is not None, padding=padding
        )
        total = vmap(solve, -1, -1)(rows.reshape(*rows.shape[:2], -1))
        total = jax.tree.map(lambda x: x.reshape(x.shape[:-1] + exactly.shape[1:]), total)
        past = None
        if beyond is not None:
            alone = -jnp.expm1(count * jnp.log1p(-jnp.minimum(beyond[spares], 1 - epsilon())))
            past = Estimate(total.beyond.value + alone, total.beyond.error)
        return _Others(total.exactly.value, total.at_most, past, total.exactly.error)


def is_long(sums: int) -> bool:
    """Whether the positions may be joined by FFT, which a higher level improves."""
    return sums > _LONGEST_PRODUCT and real_dtype() == jnp.float64


def _for_spares(
    solve: Callable[..., Snapshot], size: int, spares: Array | None, level: int = 0
) -> Snapshot:
    """`solve` takes a way to find the `_Others`, and the spares."""
    if spares is None or spares.size > FEW_COUNTS or not is_long(size) or level >= len(_PADDINGS):
        return solve(_Others.directly, spares)
    found = vmap(partial(solve, partial(_Others.by_fft, padding=_PADDINGS[level])))(spares.ravel())
    return jax.tree.map(lambda x: x.reshape(spares.shape + x.shape[1:]), found)


def pooled(
    sums: Snapshot, active: Array, switch: Array, effort: Effort, spares: Array | None = None
) -> Snapshot:
    """The life of `active` positions, from the sums of 1, 2, ... lives.

    It is for these whole numbers of `spares`, or else for 0, 1, ...
    """
    exactly, has_tail = failures_in_one_position(sums), effort.lower_tail or effort.upper_tail
    size, switched = len(exactly), _switched(switch, exactly)
    raised = exactly + sums.error + _delayed(sums.error) if has_tail else None
    rounding = 4 * epsilon() * (active + size)

    def solve(find: Callable[..., _Others], spares: Array | None) -> Snapshot:
        beyond = sums.unreliability if effort.lower_tail else None
        others = find(exactly, raised, beyond, active - 1, spares)
        fatal, fatal_at_most = once([_fatal(x * switched, switch) for x in others[:2]])

        def flow(rates: Series, fatal: Series) -> Array:
            """The rate of system failures, if each position has its nth failure at these rates."""
            return active * coefficients(rates * switched, fatal, spares)

        # An error in a sum moves the system's life just as the sum's density does. The derivative
        # of that lever would double a gradient's cost, and `judged` bounds it anyway.
        error = flow(sums.error, lax.stop_gradient(fatal_at_most))
        if not has_tail:
            error += (active > 1) * (active * sums.error.max(axis=0)) ** 2

        survives, noise = _survives(exactly, others, active, switched, spares)
        reliability = Estimate(survives, error + noise + rounding * survives)
        unreliability = Estimate(1 - survives, jnp.full_like(survives, jnp.inf))
        if others.beyond is not None:
            ends = sums.unreliability + _lost_to_switch(exactly, switched, switch)

            def within(chances: Series) -> Array:
                """The chance of failing while the others' failures are within the spares."""
                lost = _of(_lost_to_switch(chances, switched, switch), spares)
                return coefficients(ends, chances * switched, spares) + lost

            fails, noise = others.beyond.value + within(others.exactly), others.beyond.error
            noise += 0.0 if others.noise is None else within(others.noise)
            unreliability = Estimate(fails, error + noise + rounding * jnp.abs(fails))

        density = flow(sums.density, fatal)
        density_error = flow(sums.density_error + rounding * sums.density, fatal_at_most)
        density_error += flow(sums.density, jnp.abs(fatal_at_most - fatal))
        return Snapshot.reconciled(reliability, unreliability, Estimate(density, density_error))

    return _for_spares(solve, size, spares, effort.level).clipped()


def pooled_unlike(sums: Snapshot, switch: Array) -> Snapshot:
    """A pool's distribution if its positions differ. Their sums have a further first axis."""

    def add_position(carry: tuple, own: Snapshot) -> tuple[tuple, None]:
        (total, beyond), arriving, (at_most, error, arriving_at_most) = carry
        exactly = failures_in_one_position(own)
        most = exactly + own.error + _delayed(own.error)
        bounds = (
            product(at_most, most),
            product(error, most) + product(at_most, own.error),
            product(arriving_at_most, most) + product(at_most, own.density + own.density_error),
        )
        arriving = product(arriving, exactly) + product(total, own.density)
        return (add_counts((total, beyond), (exactly, own.unreliability)), arriving, bounds), None

    zero = jnp.zeros_like(sums.error[0])
    start = (one_like(zero), zero), zero, (one_like(zero), zero, zero)
    (total, beyond), arriving, (_, *bounds) = lax.scan(add_position, start, sums)[0]
    switched = _switched(switch, zero)
    density, error, at_most = (_fatal(x * switched, switch) for x in (arriving, *bounds))
    rounding = 4 * epsilon() * (len(sums.error) + len(zero))
    tails = running_sum(total * switched), beyond + _lost_to_switch(total, switched, switch)
    reliability, unreliability = (Estimate(x, error + rounding * x) for x in tails)
    rate = Estimate(density, jnp.abs(at_most - density) + rounding * density)
    return Snapshot.reconciled(reliability, unreliability, rate).clipped()


def pooled_roughly(renewals: Estimate, active: Array, switch: Array, spares: Array) -> Snapshot:
    """A pool's distribution from one position's counts, to an absolute error, with no density."""
    exactly, size = renewals.value, len(renewals.value)
    switched = _switched(switch, exactly)

    def solve(find: Callable[..., _Others], spares: Array) -> Snapshot:
        others = find(exactly, None, None, active - 1, spares)
        survives, error = _survives(exactly, others, active, switched, spares, renewals.error)
        error += (active > 1) * (active * renewals.error.sum(axis=0)) ** 2
        error += 4 * epsilon() * (active + size) * survives
        unknown = jnp.full_like(survives, jnp.inf)
        # A band's own error has no derivative, so that of this one would only cost time.
        return Snapshot(survives, 1 - survives, lax.stop_gradient(error), 0 * survives, unknown)

    return _for_spares(solve, size, spares).clipped()


def _survives(
    exactly: Series,
    others: _Others,
    active: Array,
    switched: Series,
    spares: Array | None,
    errors: Series | None = None,
) -> Estimate:
    """The reliability, with what the others' noise and any `errors` in `exactly` do to it."""
    at_most = once(running_sum(others.exactly * switched))
    survives = next_power(exactly * switched, at_most, active, spares)
    error = jnp.zeros(())
    if errors is not None:
        error += active * coefficients(errors * switched, jnp.abs(at_most), spares)
    if others.noise is not None:
        error += coefficients(exactly * switched, running_sum(others.noise * switched), spares)
    return Estimate(survives, error)


def failures_in_one_position(sums: Snapshot) -> Series:
    """The chance of exactly 0, 1, ... failures, as a difference of whichever tails are smaller."""
    at_least = _delayed(sums.unreliability).at[0].set(1.0)
    exactly = jnp.where(
        at_least < sums.reliability,
        at_least - sums.unreliability,
        sums.reliability - _delayed(sums.reliability),
    )
    return jnp.where(exactly < 0, 0.0, exactly)


def _switched(switch: Array, like: Series) -> Series:
    """The chance that 0, 1, ... switches all work."""
    return jnp.power(switch, jnp.arange(len(like)).reshape(-1, *[1] * (like.ndim - 1)))


def _of(by_spares: Series, spares: Array | None) -> Array:
    return by_spares if spares is None else by_spares[spares]


def _fatal(arriving: Series, switch: Array) -> Series:
    """The part of the rates of the first, second, ... failures that ends the system."""
    return arriving + (1 - switch) * _delayed(running_sum(arriving))


def _lost_to_switch(total: Series, switched: Series, switch: Array) -> Series:
    return running_sum(total * (1 - switch) * _delayed(running_sum(switched)))


def _delayed(series: Series) -> Series:
    return jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])
