"""The cost rate of a replacement policy from simulated cycles: the ratio estimator."""

from functools import cached_property, singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.distributions.aged import Aged
from jaxrel.maintenance.base import Policy
from jaxrel.maintenance.policies import AgeReplacement, BlockReplacement, MinimalRepair
from jaxrel.numerics.stable import mean_decay
from jaxrel.simulation.confidence_intervals import Interval, for_mean
from jaxrel.simulation.replications import Replications
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.model import Effort

_MOST_FAILURES = 1e5  # in a cycle, on average
_LAST_DISCOUNT = 30.0  # times the time. Nothing later has a present value to speak of.


class PolicySimulation:
    """What `simulate` returns for a policy. Each run is one cycle, from a new unit."""

    def __init__(self, policy: Policy, key: Array, runs: int, confidence: float) -> None:
        self._policy, self._runs, self._risk = policy, runs, (1 - confidence) / 2
        self._replications = Replications(policy, key, runs)

    def __repr__(self) -> str:
        return f"<Simulation of {self._policy!r}: {self._runs:,} cycles>"

    def cost_rate(self) -> Interval:
        """The total cost of the cycles over their total length, both discounted."""
        costs, lengths = self._cycles
        length = lengths.mean(axis=1)
        with np.errstate(invalid="ignore"):
            rate = costs.mean(axis=1) / length
            residuals = (costs - rate[:, None] * lengths) / length[:, None]
        # A failure may be too rare to have been seen.
        failure = np.broadcast_to(self._policy.failure_cost, self._policy.batch_shape).ravel()
        unseen = np.maximum(residuals.max(axis=1), failure / length)
        found = for_mean(rate, residuals.var(axis=1), unseen, self._runs, self._risk)
        return Interval(*(x.reshape(self._policy.batch_shape) for x in found))

    @cached_property
    def _cycles(self) -> np.ndarray:
        failures = np.max(self._replications.at_each_point(_failures, np.inf), initial=0)
        if not failures <= _MOST_FAILURES:
            raise ArgumentError(
                "model",
                f"model has about {failures:.0e} failures in a cycle, but a simulated one can have "
                f"{_MOST_FAILURES:.0e} at most. Give a shorter interval.",
            )
        return self._replications.draws(_cycle, 2)


@singledispatch
def _cycle(policy: Policy, key: Array, _: Array) -> Array:
    """The present values of one random cycle's cost and of its length."""
    raise NotImplementedError


@_cycle.register
def _(policy: AgeReplacement, key: Array, _: Array) -> Array:
    life = policy.life._draw(key)
    end = jnp.minimum(life, policy.age)
    cost = jnp.where(life <= policy.age, policy.failure_cost, policy.planned_cost)
    return _ended(policy, end, cost, 0.0)


@_cycle.register
def _(policy: BlockReplacement, key: Array, _: Array) -> Array:
    finite = jnp.isfinite(policy.interval)
    end = jnp.where(finite, policy.interval, policy.life._draw(jax.random.fold_in(key, 0)))
    count = _count(policy, key, jnp.where(finite, end, -1.0), lambda _, key: policy.life._draw(key))
    return _ended(policy, end, jnp.where(finite, policy.planned_cost, policy.failure_cost), count)


@_cycle.register
def _(policy: MinimalRepair, key: Array, _: Array) -> Array:
    end = _end_of_repairs(policy)
    count = _count(policy, key, end, lambda now, key: Aged._of(policy.life, now)._draw(key))
    return _ended(policy, end, policy.planned_cost, count)


def _end_of_repairs(policy: MinimalRepair) -> Array:
    return jnp.minimum(policy.interval, _LAST_DISCOUNT / policy._discount())


def _count(policy: Policy, key: Array, end: Array, wait: Any) -> Array:
    """The discounted number of failures by `end`. `wait` draws the time from each to the next."""

    def fail(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, now, count = carry
        now += wait(now, jax.random.fold_in(key, number))
        return number + 1, now, count + jnp.where(now <= end, jnp.exp(-policy._discount() * now), 0)

    start = jnp.ones((), int), jnp.zeros(()), jnp.zeros(())
    return jax.lax.while_loop(lambda carry: carry[1] <= end, fail, start)[2]


def _ended(policy: Policy, end: Array, cost: Array, failures: Any) -> Array:
    discount = policy._discount()
    cost = jnp.where(jnp.isinf(end), 0.0, cost * jnp.exp(-discount * end))
    length = jnp.where(jnp.isinf(end), 1 / discount, end * mean_decay(discount * end))
    return jnp.stack([cost + policy.failure_cost * failures, length])


def _failures(policy: Policy, _: Array) -> Array:
    """The failures in a cycle, roughly."""
    if isinstance(policy, MinimalRepair):
        end = _end_of_repairs(policy)
        total = policy.life._hazards(jnp.where(jnp.isinf(end), 1.0, end), Effort())[1].value
        return jnp.where(jnp.isinf(end), jnp.inf, total)
    if isinstance(policy, BlockReplacement):
        return jnp.where(jnp.isinf(policy.interval), 1.0, policy.interval / policy.life._typical())
    return jnp.ones(())
