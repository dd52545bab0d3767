"""Standby systems that need no integral of their own: proportional hazards, and cold spares."""

from typing import Any

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.estimate import Estimate, Snapshot, better, rounded
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.solver.model import Effort
from jaxrel.systems.pool.failure_counts import failures_in_one_position, pooled
from jaxrel.systems.pool.spare_pool import SparePool
from jaxrel.systems.standby.states import Turns


def proportional_turns(
    hazard: Array, total: Array, ratio: Array, switch: Array, capacity: int, effort: Effort
) -> Turns:
    """The turns, from the hazard in service, its integral, and the `ratio` of storage's to it.

    The number of the unit in service is negative binomial, so the paper's incomplete beta
    function is a finite sum of positive terms. A switch that fails acts as a hazard of its own.
    """
    total = jnp.where(total < vast(), total, vast())
    size, stored = capacity + 1, ratio * total
    count = np.arange(1, series_length(capacity, effort))
    gone = tails_from_cumulative_hazard(stored)[1]
    small = stored < 1e-3
    slight = 1 - stored / 2 * (1 - stored / 3 * (1 - stored / 4 * (1 - stored / 5)))
    mean_alive = jnp.where(small, slight, gone / jnp.where(small, 1.0, stored))
    first = switch * total * mean_alive

    # Each term is the one before times a ratio. The first ratio stays out of the logs: it may be 0.
    ratios = (first + (count - 1) * gone) / count
    logs = running_sum(jnp.log(jnp.where(ratios > tiny(), ratios, tiny()).at[0].set(1.0)))
    later = first * jnp.exp(logs - total)
    serving = jnp.append(jnp.exp(-total), later)
    ulps = 32 + 4 * (total + jnp.append(0.0, jnp.abs(logs))) * np.sqrt(np.arange(len(serving)) + 4)
    errors = epsilon() * lax.stop_gradient(ulps * serving)
    upper = running_sum(Estimate(serving[:size], errors[:size]))

    # R is exp(-total) (1 + ...), and the log of that keeps the digits of a moderately small 1 - R.
    gained = jnp.log1p(jnp.append(0.0, first * running_sum(jnp.exp(logs[:size]))[:-1]))
    lower = Estimate(
        -jnp.expm1(gained - total),
        8 * epsilon() * (total + gained) * (4 + np.sqrt(np.arange(size))),
    )
    lower = better(lower, Estimate(1 - upper.value, upper.error + epsilon()))
    if effort.lower_tail:
        decay = jnp.maximum(ratios[-1], gone)
        beyond = jnp.where(decay < 1, later[-1] * decay / (1 - decay), jnp.inf)
        rest, rest_error = running_sum(jnp.stack([later, errors[1:]], axis=1)[::-1])[::-1][:size].T
        lost = tails_from_cumulative_hazard((1 - switch) * total)[1]
        lower = better(lower, Estimate(lost + rest, rest_error + beyond + 16 * epsilon() * lost))

    # The system ends with the last unit, or with a switch at any unit.
    ending = (switch + np.arange(size) * ratio) * serving[:size] + (1 - switch) * upper.value
    spread = epsilon() * ulps[:size] * 4
    density = jnp.where(ending > 0, hazard * ending, 0.0)
    failing = jnp.where(serving > 0, hazard * serving, 0.0)[:size]
    return Turns(
        Snapshot.reconciled(upper, lower, Estimate(density, spread * density)).clipped(),
        Estimate(serving[:size], errors[:size]),
        Estimate(failing, spread * failing),
    )


def series_length(capacity: int, effort: Effort) -> int:
    """The number of terms of the lower tail. Where they are too few, that tail is not small."""
    return 4 * capacity + 48 if effort.lower_tail else capacity + 2


def exponential_moments(
    rate: Array, storage_rate: Array, switch: Array, capacity: int
) -> tuple[Estimate, Estimate]:
    """The mean and variance with 0, 1, ... spares: the paper's (14), and an imperfect switch."""

    def add_spare(fewer: tuple[Array, Array], spares: Any) -> tuple[Any, Any]:
        mean, variance = fewer
        wait = 1 / (rate + spares * storage_rate)
        goes_on, ends = (switch * rate + spares * storage_rate) * wait, (1 - switch) * rate * wait
        moments = wait + goes_on * mean, wait**2 + goes_on * (variance + ends * mean**2)
        return moments, moments

    zero = jnp.zeros_like(rate * storage_rate * switch)
    mean, variance = lax.scan(add_spare, (zero, zero), np.arange(capacity + 1.0))[1]
    return rounded(mean, 16 + 4 * capacity), rounded(variance, 32 + 8 * capacity)


def cold_turns(pool: SparePool, t: Array, effort: Effort) -> Turns:
    """Spares that keep for ever and start as new: the units' lives simply add."""
    switch, capacity = pool.switch, pool._capacity
    sums = pool._sums(t, effort, jnp.ones(capacity, bool))
    switched = jnp.power(switch, np.arange(capacity + 1))
    errors = sums.error + jnp.append(0.0, sums.error[:-1])
    return Turns(
        pooled(sums, jnp.ones((), int), switch, effort),
        Estimate(switched * failures_in_one_position(sums), switched * errors),
        Estimate(switched * sums.density, switched * sums.density_error),
    )
