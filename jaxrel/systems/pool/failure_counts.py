"""From one position's failures to a whole pool's, for every number of spares at once.

Arrays run over the number of spares along their first axis; any further axes are times.
"""

import jax.numpy as jnp
from jax import Array

from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.power_series import (
    Series,
    next_power,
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
        arriving = active * product(rates, others) * switched
        return arriving + (1 - switch) * _delayed(running_sum(arriving))

    # An error in a sum moves the system's life just as the sum's density does.
    if effort.lower_tail or effort.upper_tail:
        others_at_most = truncated_power(exactly + sums.error + _delayed(sums.error), active - 1)
        error = flow(sums.error, others_at_most)
    else:
        others_at_most = others
        error = flow(sums.error, others) + (active > 1) * (active * sums.error.max(axis=0)) ** 2
    rounding = 4 * epsilon() * (active + size)

    survives = running_sum(total * switched)
    reliability = Estimate(survives, error + rounding * survives)
    unreliability = Estimate(1 - survives, jnp.full_like(survives, jnp.inf))
    if effort.lower_tail:
        lost_to_switch = running_sum(total * (1 - switch) * _delayed(running_sum(switched)))
        fails = others_beyond + product(sums.unreliability, others) + lost_to_switch
        unreliability = Estimate(fails, error + rounding * fails)

    density = flow(sums.density, others)
    density_error = flow(sums.density_error + rounding * sums.density, others_at_most)
    density_error += flow(sums.density, jnp.abs(others_at_most - others))
    return Snapshot.reconciled(
        reliability, unreliability, Estimate(density, density_error)
    ).clipped()


def pooled_roughly(renewals: Estimate, active: Array, switch: Array) -> Snapshot:
    """The same from one position's counts, to an absolute error only, and with no density."""
    exactly, size = renewals.value, len(renewals.value)
    switched = jnp.power(switch, jnp.arange(size))[:, None]
    others = truncated_power(exactly, active - 1)
    survives = running_sum(next_power(exactly, others, active) * switched)
    error = active * running_sum(product(renewals.error, others) * switched)
    error += (active > 1) * (active * renewals.error.sum(axis=0)) ** 2 + 4 * epsilon() * (
        active + size
    ) * survives
    unknown = jnp.full_like(survives, jnp.inf)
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


def _delayed(series: Series) -> Series:
    return jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])
