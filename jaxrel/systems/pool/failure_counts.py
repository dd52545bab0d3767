"""From one position's failures to a whole pool's, for every number of spares at once.

Arrays run over the number of spares along their first axis; any further axes are times.
"""

from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.power_series import (
    Series,
    add_counts,
    next_power,
    one_like,
    product,
    repeat_count,
    truncated_power,
)
from jaxrel.solver.model import Effort


def pooled(sums: Snapshot, active: Array, switch: Array, effort: Effort) -> Snapshot:
    """The life of `active` positions with 0, 1, ... spares, from the sums of 1, 2, ... lives."""
    exactly = failures_in_one_position(sums)
    size = len(exactly)
    spares = jnp.arange(size).reshape(-1, *[1] * (exactly.ndim - 1))
    switched = jnp.power(switch, spares)

    # Positions fail independently, so their counts add: a power of the generating polynomial.
    if effort.lower_tail:
        others, others_beyond = repeat_count(exactly, sums.unreliability, active - 1)
    else:
        others = truncated_power(exactly, active - 1)
    total = next_power(exactly, others, active)

    def flow(rates: Series, others: Series) -> Series:
        """The rate of system failures, if each position has its nth failure at these rates."""
        return _fatal(active * product(rates, others) * switched, switch)

    # An error in a sum moves the system's life just as the sum's density does. The derivative of
    # that lever would double a gradient's cost, and `judged` bounds it anyway.
    if effort.lower_tail or effort.upper_tail:
        others_at_most = truncated_power(exactly + sums.error + _delayed(sums.error), active - 1)
        error = flow(sums.error, lax.stop_gradient(others_at_most))
    else:
        others_at_most = others
        error = flow(sums.error, lax.stop_gradient(others))
        error += (active > 1) * (active * sums.error.max(axis=0)) ** 2
    rounding = 4 * epsilon() * (active + size)

    survives = running_sum(total * switched)
    reliability = Estimate(survives, error + rounding * survives)
    unreliability = Estimate(1 - survives, jnp.full_like(survives, jnp.inf))
    if effort.lower_tail:
        lost = _lost_to_switch(total, switched, switch)
        fails = others_beyond + product(sums.unreliability, others) + lost
        unreliability = Estimate(fails, error + rounding * fails)

    density = flow(sums.density, others)
    density_error = flow(sums.density_error + rounding * sums.density, others_at_most)
    density_error += flow(sums.density, jnp.abs(others_at_most - others))
    return Snapshot.reconciled(
        reliability, unreliability, Estimate(density, density_error)
    ).clipped()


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
    switched = jnp.power(switch, jnp.arange(len(zero)).reshape(-1, *[1] * (zero.ndim - 1)))
    density, error, at_most = (_fatal(x * switched, switch) for x in (arriving, *bounds))
    rounding = 4 * epsilon() * (len(sums.error) + len(zero))
    tails = running_sum(total * switched), beyond + _lost_to_switch(total, switched, switch)
    reliability, unreliability = (Estimate(x, error + rounding * x) for x in tails)
    rate = Estimate(density, jnp.abs(at_most - density) + rounding * density)
    return Snapshot.reconciled(reliability, unreliability, rate).clipped()


def pooled_roughly(renewals: Estimate, active: Array, switch: Array) -> Snapshot:
    """A pool's distribution from one position's counts, to an absolute error, with no density."""
    exactly, size = renewals.value, len(renewals.value)
    switched = jnp.power(switch, jnp.arange(size))[:, None]
    others = truncated_power(exactly, active - 1)
    survives = running_sum(next_power(exactly, others, active) * switched)
    error = active * running_sum(product(renewals.error, others) * switched)
    error += (active > 1) * (active * renewals.error.sum(axis=0)) ** 2 + 4 * epsilon() * (
        active + size
    ) * survives
    unknown = jnp.full_like(survives, jnp.inf)
    # A band's own error has no derivative, so that of this one would only cost time.
    error = lax.stop_gradient(error)
    return Snapshot(survives, 1 - survives, error, 0 * survives, unknown).clipped()


def failures_in_one_position(sums: Snapshot) -> Series:
    """The chance of exactly 0, 1, ... failures, as a difference of whichever tails are smaller."""
    at_least = _delayed(sums.unreliability).at[0].set(1.0)
    exactly = jnp.where(
        at_least < sums.reliability,
        at_least - sums.unreliability,
        sums.reliability - _delayed(sums.reliability),
    )
    return jnp.where(exactly < 0, 0.0, exactly)


def _fatal(arriving: Series, switch: Array) -> Series:
    """The part of the rates of the first, second, ... failures that ends the system."""
    return arriving + (1 - switch) * _delayed(running_sum(arriving))


def _lost_to_switch(total: Series, switched: Series, switch: Array) -> Series:
    return running_sum(total * (1 - switch) * _delayed(running_sum(switched)))


def _delayed(series: Series) -> Series:
    return jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])
