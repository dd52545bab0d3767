"""The best time for a planned replacement."""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.maintenance.base import COSTS, Policy
from jaxrel.maintenance.minima import lowest_minimum
from jaxrel.maintenance.policies import POLICIES
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.solver.arguments.checks import ArgumentError, Numbers, checked, is_traced, shortened
from jaxrel.solver.evaluation import Result, as_jax, judged_call
from jaxrel.solver.model import Effort, Metric, Model
from jaxrel.solver.task import default_tolerance

_LEAST_SAVING = 0.01  # of the tolerance. For less, the answer is "never".
_RELATIVE_ERRORS = np.array([1e-6, 1e-8, 0, 1e-8])
_ABSOLUTE_ERRORS = np.array([0, 0, 2e-8, 0])


class BestReplacement(NamedTuple):
    """What `optimize_replacement` returns. Each field has the shape of the batch."""

    time: Array
    """The best age or interval. Infinite if it is best never to plan a replacement."""
    cost_rate: Array
    saving: Array
    """The share of `run_to_failure_rate` that is saved."""
    run_to_failure_rate: Array
    """The cost rate with no planned replacement."""
    error: Array
    """An estimate of the absolute error of `cost_rate`."""
    time_error: Array
    ok: Array
    """Whether all of them are within the accuracy contract."""


def optimize_replacement(
    life: Lifetime,
    planned_cost: Numbers,
    failure_cost: Numbers,
    policy: Literal["age", "block", "minimal_repair"] = "age",
    discount: Numbers = 0.0,
) -> BestReplacement:
    """The replacement time with the lowest cost rate, out of all times and "never".

    The numbers broadcast with the life's batch. It works under `jit`, `vmap` and `grad`.

    Args:
        life: of a new unit.
        planned_cost: of replacing a unit that works.
        failure_cost: the whole cost of a failure: of a replacement, or of a minimal repair.
        policy: as in `AgeReplacement`, `BlockReplacement` or `MinimalRepair`.
        discount: a continuous rate, in the life's unit of time. Block replacement takes none.

    Example:
        >>> import jaxrel as jr
        >>> best = jr.optimize_replacement(jr.Weibull(shape=[2.5, 1], scale=1000), 1, 5)
        >>> print(best.time.round(2), best.saving.round(3))
        [493.05    inf] [0.386 0.   ]
    """
    if not isinstance(policy, str) or policy not in POLICIES:
        known = ", ".join(map(repr, POLICIES))
        raise ArgumentError("policy", f"policy is {shortened(policy)}, but must be one of {known}.")
    arguments: list[Any] = [life, np.inf, planned_cost, failure_cost]
    if policy != "block":
        arguments.append(discount)
    elif is_traced(discount) or np.any(checked("discount", discount, COSTS["discount"])):
        raise ArgumentError("discount", "Block replacement takes no discount. Leave it out.")
    return unpacked(judged_call(Replacement(POLICIES[policy](*arguments)._simplified()), "optimum"))


def unpacked(found: Result) -> BestReplacement:
    """The result, unpacked from the "optimum" of a `Replacement`."""
    value, error, ok = found if is_traced(found) else map(np.asarray, found)
    fields = *(value[..., i] for i in range(4)), error[..., 1], error[..., 0], ok.all(axis=-1)
    return BestReplacement(*map(as_jax, fields))


def _optimum(model: "Replacement", _: Array, effort: Effort) -> Estimate:
    never = model.policy._run_to_failure_rate(effort)
    best = lowest_minimum(model.policy, effort)
    share = jnp.where(jnp.isinf(never.value), 0.0, best.rate.value / never.value)
    pays = (1 - share > _LEAST_SAVING * default_tolerance()) & (best.rate.value < jnp.inf)
    saving = Estimate(1 - share, (best.rate.error + share * never.error) / never.value)
    time, rate, saving = select(
        pays, (best.time, best.rate, saving), (rounded(jnp.inf), never, rounded(0.0))
    )
    # The scan may have seen a lower rate, whose minimum it did not resolve.
    missed = best.ceiling < rate.value * (1 - default_tolerance())
    # A minimum that lost by less than its error may yet be the best.
    doubt = jnp.where(pays, 0.0, jnp.fmax(best.rate.error - (best.rate.value - never.value), 0.0))
    # Refinement keeps each entry with the smallest error, so an open choice must show in all three.
    unsaved = jnp.where(doubt > 0, doubt / rate.value, 0.0)
    doubts = jnp.where(unsaved > default_tolerance(), jnp.inf, 0.0), doubt, unsaved
    time, rate, saving = (
        Estimate(x.value, jnp.where(missed, jnp.inf, x.error + more))
        for x, more in zip((time, rate, saving), doubts, strict=True)
    )
    return Estimate(*map(jnp.stack, zip(time, rate, saving, never, strict=True)))


def _allowed_error(xp: Any, value: Any, _: Any) -> Any:
    return _RELATIVE_ERRORS * xp.where(xp.isinf(value), 0, xp.abs(value)) + _ABSOLUTE_ERRORS


class Replacement(Model):
    """A policy whose own time is ignored."""

    policy: Policy
    metrics: ClassVar[dict[str, Metric]] = {
        "optimum": Metric(None, None, _optimum, _allowed_error, entries=lambda _: 4)
    }
