"""A rough cost rate at every time worth trying, which shows where its minima lie."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import nested
from jaxrel.maintenance.base import Policy, is_unimodal, life_at
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.stable import mean_decay
from jaxrel.solver.model import Effort

_FEW_NODES, _MANY_NODES = 40, 256
_PASSES = 2
_BISECTIONS = 13
_LOG_REACH = 30.0  # of a time over the typical life
_LAST_DISCOUNT = 25.0  # times the time. A later replacement saves nothing to speak of.
_EARLY = 1e-3  # of the ratio of the costs: a chance of failure too small to plan for
BEFORE_CORNER = 128
"""In roundings: how long before a jump a unit is replaced, to avoid it."""


class Scan(NamedTuple):
    times: Array
    rates: Array
    errors: Array
    excess: Array
    """See `excess_of`."""
    before_corner: Array


def is_plain(policy: Policy, effort: Effort) -> bool:
    """Whether a short scan with one minimum will do."""
    return effort.level == 0 and is_unimodal(policy.life)


def excess_of(marginal: Array, rate: Array) -> Array:
    """From -1 to 1: negative where the cost rate falls, and positive where it rises."""
    share = (marginal - rate) / (jnp.abs(marginal) + rate)
    return jnp.where(jnp.isinf(marginal), jnp.sign(marginal), share)


def scan(policy: Policy, effort: Effort) -> Scan:
    t, before_corner = _nodes(policy, effort)
    now, discount = policy._cycle(t, effort), policy._discount()
    worth = jnp.exp(-discount * t)
    going, failed = worth * now.lasts.value, worth * now.failures.value
    failing = jnp.where(going > 0, going * now.intensity.value, 0.0)
    values = jnp.stack([going, jnp.where(discount > 0, failed, 0.0)], axis=1)
    slopes = jnp.stack([-failing * policy._failure_ends_cycle, failing], axis=1) - discount * values

    # The trapezoid rule, with Hermite's correction as far as it can be trusted.
    widths = jnp.diff(t)[:, None]
    most = widths * jnp.abs(jnp.diff(values, axis=0)) / 2
    bend = jnp.clip(jnp.nan_to_num(-(widths**2) * jnp.diff(slopes, axis=0) / 12), -most, most)
    cells = jnp.hstack([widths * (values[1:] + values[:-1]) / 2 + bend, jnp.abs(bend)])
    start = t[0] * mean_decay(discount * t[0])
    early = now.failures.value[0]
    first = start * jnp.stack([now.lasts.value[0], early / 2, 1 - now.lasts.value[0], early / 2])
    length, past, length_error, past_error = running_sum(jnp.vstack([first, cells])).T

    rates = (
        policy.planned_cost * going + policy.failure_cost * (failed + discount * past)
    ) / length
    errors = (policy.planned_cost + policy.failure_cost) * worth * now.failures.error
    errors = (errors + policy.failure_cost * discount * past_error + rates * length_error) / length
    excess = excess_of(policy._marginal_cost(now.intensity).value, rates)
    return Scan(t, jnp.where(jnp.isnan(rates), jnp.inf, rates), errors, excess, before_corner)


def _nodes(policy: Policy, effort: Effort) -> tuple[Array, Array]:
    """Rising times, and which of them are just before a corner."""
    discount, typical = policy._discount(), policy.life._typical()
    slight = _EARLY * jnp.minimum(policy.planned_cost / policy.failure_cost, 1.0)
    worn, last = _times_at(policy, jnp.stack([slight, policy._last_cumulative_hazard]), effort)
    last = jnp.minimum(last, _LAST_DISCOUNT / discount)
    # Any sooner, the planned replacements alone cost more than running to failure.
    first = slight * jnp.minimum(typical, last)
    if is_plain(policy, effort):
        first = jnp.maximum(first, jnp.minimum(worn, last / 8))
        t = first * jnp.exp(jnp.log(last / first) * np.linspace(0, 1, _FEW_NODES))
        return t, jnp.zeros(_FEW_NODES, bool)

    size = _MANY_NODES * 2 ** min(effort.level, 2)
    logs = jax.lax.fori_loop(
        0,
        _PASSES,
        lambda _, logs: _equidistributed(policy, logs, slight, effort),
        jnp.linspace(jnp.log(first), jnp.log(last), size),
    )
    corners = policy._corners()
    corners = jnp.where((corners > first) & (corners <= last), corners, first)
    before = corners * (1 - BEFORE_CORNER * epsilon())
    t = jnp.sort(jnp.concatenate([jnp.exp(logs), before, corners]))
    return t, jnp.any(t[:, None] == before, axis=1) & (t > first) & (jnp.roll(t, -1) > t)


def _times_at(policy: Policy, totals: Array, effort: Effort) -> Array:
    """Just after the cumulative hazard reaches these values, by bisection."""
    typical = policy.life._typical()

    def time(place: Array) -> Array:
        # The steps are finest near the typical life.
        return typical * jnp.exp(place * (2 + (_LOG_REACH - 2) * place**4))

    def halve(step: Array, place: Array) -> Array:
        sooner = place - 0.5**step
        total = life_at(policy.life, time(sooner), nested(effort))[1].value
        return jnp.where(total < totals, place, sooner)

    return time(jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.ones_like(totals)))


def _equidistributed(policy: Policy, logs: Array, slight: Array, effort: Effort) -> Array:
    """Log times that share out the changes in time, in the cumulative hazard and in its slope."""
    total = life_at(policy.life, jnp.exp(logs), nested(effort))[1].value
    total = jnp.fmin(total, policy._last_cumulative_hazard)
    steps = jnp.diff(logs)
    slope = jnp.maximum(jnp.diff(total), 0) / jnp.maximum(steps, epsilon())
    turns = jnp.pad(jnp.abs(jnp.diff(jnp.log(slope + slight))), 1)
    changes = jnp.stack([steps, jnp.abs(jnp.diff(jnp.log(total + slight))), turns[1:] + turns[:-1]])
    shares = jnp.sum(changes / (jnp.sum(changes, axis=1, keepdims=True) + epsilon()), axis=0)
    distance = running_sum(jnp.append(0.0, shares))
    return jnp.interp(distance[-1] * np.linspace(0, 1, len(logs)), distance, logs)
