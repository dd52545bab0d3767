"""A rough cost rate at every time worth trying, which shows where its minima lie."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import nested
from jaxrel.maintenance.base import Policy
from jaxrel.maintenance.cycles import Discounted, life_at, times_at
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.stable import mean_decay
from jaxrel.solver.model import Effort

_FEW_NODES, _MANY_NODES = 32, 256
_PASSES = 2
_LAST_DISCOUNT = 25.0  # times the time. A later replacement saves nothing to speak of.
_EARLY = 1e-3  # of the ratio of the costs: a chance of failure too small to plan for
BEFORE_CORNER = 128
"""The number of roundings before a jump at which a unit is replaced, to avoid it."""


class Scan(NamedTuple):
    times: Array
    rates: Array
    errors: Array
    excess: Array
    """See `excess_of`."""
    before_corner: Array


def is_plain(policy: Policy, effort: Effort) -> bool:
    """Whether a short scan with one minimum will do."""
    # With such a hazard the cost has at most one dip.
    return effort.level <= 1 and policy.life._is_unimodal()


def excess_of(marginal: Array, rate: Array) -> Array:
    """The marginal cost's excess, from -1 to 1: negative where the cost rate falls, and positive
    where it rises.
    """
    share = (marginal - rate) / (jnp.abs(marginal) + rate)
    return jnp.where(jnp.isinf(marginal), jnp.sign(marginal), share)


def scan(policy: Policy, effort: Effort) -> Scan:
    t, before_corner = _nodes(policy, effort)
    now, discount = policy._cycle(t, effort), policy._discount()
    worth = 1.0 if policy.discount is None else jnp.exp(-discount * t)
    going, failed = worth * now.lasts.value, worth * now.failures.value
    failing = jnp.where(going > 0, going * now.intensity.value, 0.0)
    start = t[0] * mean_decay(discount * t[0])

    ending = failing * policy._failure_ends_cycle + discount * going
    early = Estimate(start * now.lasts.value[0], start * (1 - now.lasts.value[0]))
    length, failures = (
        _integrated(t, going, -ending, early),
        Estimate(failed, worth * now.failures.error),
    )
    if policy.discount is not None:
        early = Estimate(*[start * now.failures.value[0] / 2] * 2)
        past = _integrated(t, failed, failing - discount * failed, early)
        failures = jax.tree.map(lambda x, y: x + discount * y, failures, past)
    rates = policy._rate_of(Discounted(Estimate(going, worth * now.lasts.error), failures, length))
    excess = excess_of(policy._marginal_cost(now.intensity).value, rates.value)
    known = jnp.where(jnp.isnan(rates.value), jnp.inf, rates.value)
    return Scan(t, known, rates.error, excess, before_corner)


def _integrated(t: Array, values: Array, slopes: Array, first: Estimate) -> Estimate:
    """Up to each time: the trapezoid rule, and Hermite's correction as far as it is credible."""
    widths = jnp.diff(t)
    most = widths * jnp.abs(jnp.diff(values)) / 2
    bend = -(widths**2) * jnp.diff(slopes) / 12
    bend = jnp.where(jnp.isnan(bend), 0.0, jnp.clip(bend, -most, most))
    cells = Estimate(widths * (values[1:] + values[:-1]) / 2 + bend, jnp.abs(bend))
    if len(t) > _FEW_NODES:
        return running_sum(jax.tree.map(jnp.append, first, cells))
    return jax.tree.map(lambda x, y: x + y @ np.tri(len(t), len(t) - 1, -1).T, first, cells)


def _nodes(policy: Policy, effort: Effort) -> tuple[Array, Array]:
    """Rising times, and which of them are just before a corner."""
    discount, typical = policy._discount(), policy.life._typical()
    slight = _EARLY * jnp.minimum(policy.planned_cost / policy.failure_cost, 1.0)
    worn, last = times_at(policy.life, jnp.stack([slight, policy._last_cumulative_hazard]), effort)
    last = jnp.minimum(last, _LAST_DISCOUNT / discount)
    # Any sooner, the planned replacements alone cost more than running to failure.
    first = slight * jnp.minimum(typical, last)
    if is_plain(policy, effort):
        first = jnp.maximum(first, jnp.minimum(worn, last / 8))
        t = first * jnp.exp(jnp.log(last / first) * np.linspace(0, 1, _FEW_NODES))
        return t, jnp.zeros(_FEW_NODES, bool)

    size = _MANY_NODES * 2 ** min(effort.level, 2)
    logs = lax.fori_loop(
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
