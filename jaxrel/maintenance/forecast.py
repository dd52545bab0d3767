"""The failures and planned replacements ahead of units that are already in service."""

from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime, checked_life, nested
from jaxrel.lifetimes.distributions.aged import Aged
from jaxrel.lifetimes.metrics import failures_allowed, relative
from jaxrel.maintenance.base import REPLACEMENT_TIME
from jaxrel.maintenance.policies import AgeReplacement
from jaxrel.maintenance.replacement_counts import Counts, Sizes, counts
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    Domain,
    Numbers,
    checked,
    is_traced,
)
from jaxrel.solver.evaluation import Result, as_jax, judged_call
from jaxrel.solver.model import Effort, Methods, Metric, Model

_SMOOTH = [Sizes(60, 60, 1), Sizes(120, 110, 1), Sizes(240, 200, 1)]
_CORNERED = [Sizes(32, 40, 8), Sizes(48, 56, 12), Sizes(64, 64, 20)]
_TIMES_AT_LEAST = 16  # and then twice as many, so that few numbers of times need compiling


class Forecast(NamedTuple):
    """What `forecast_replacements` returns. Counts have the shape `batch_shape + t.shape`."""

    failures: Array
    """The mean number by each time."""
    planned: Array
    """The mean number of planned replacements by each time."""
    cost: Array | None
    """The mean cost of both by each time, not discounted. None without costs."""
    present_value: Array | None
    """The value of all future replacements, with the batch's shape. Infinite without a discount."""
    error: Array
    """An estimate of the absolute error of either count."""
    ok: Array
    """Whether both counts, and the present value, are within the accuracy contract."""


def forecast_replacements(
    life: Lifetime,
    t: Numbers,
    age: Numbers = 0.0,
    replace_at: Numbers | None = None,
    planned_cost: Numbers | None = None,
    failure_cost: Numbers | None = None,
    discount: Numbers = 0.0,
) -> Forecast:
    """Each asset's mean failures and planned replacements under age replacement, from now on.

    The numbers other than t broadcast with the life's batch. A fleet's totals are sums over it.

    Args:
        life: of a new unit.
        t: finite times from now.
        age: of the unit now in service. If it is overdue it is replaced at time 0, which counts.
        replace_at: the age of planned replacement. None or infinity is to run to failure.
        planned_cost: of replacing a unit that works.
        failure_cost: the whole cost of replacing one that has failed.
        discount: a continuous rate, in the life's unit of time, for the present value.

    Example:
        >>> import jaxrel as jr
        >>> life = jr.Weibull(shape=3, scale=40)
        >>> ahead = jr.forecast_replacements(life, 10.5, age=[12, 25], replace_at=20)
        >>> print(ahead.failures.round(4), ahead.planned.round(4))
        [0.094  0.0179] [0.9066 1.    ]
    """
    if (planned_cost is None) != (failure_cost is None):
        name = "planned_cost" if planned_cost is None else "failure_cost"
        raise ArgumentError(name, f"{name} is missing. Give both costs, or neither.")
    if planned_cost is None and (is_traced(discount) or np.any(discount)):
        raise ArgumentError("discount", "discount needs planned_cost and failure_cost. Give both.")
    t = checked("t", t, NON_NEGATIVE)
    unit = Aged(checked_life("life", life), age)
    replace_at = checked(
        "replace_at", np.inf if replace_at is None else replace_at, REPLACEMENT_TIME
    )
    xp = jnp if is_traced(t) else np
    size = max(_TIMES_AT_LEAST, 1 << (t.size - 1).bit_length())
    asset = Asset(unit, replace_at, xp.pad(t.ravel(), (0, size - t.size)))
    worth = None
    if planned_cost is not None and failure_cost is not None:
        policy = AgeReplacement(life, replace_at, planned_cost, failure_cost, discount)
        worth = _worth(AssetCosts(policy._simplified(), unit.age))

    found = judged_call(asset, "counts")
    value, error, ok = (
        x.reshape(*asset.batch_shape, 2, size)[..., : t.size] for x in _as_numpy(found)
    )
    failures, planned, error, ok = (
        x.reshape(asset.batch_shape + t.shape)
        for x in (value[..., 0, :], value[..., 1, :], error.max(axis=-2), ok.all(axis=-2))
    )
    cost = None
    if worth is not None:
        each = (..., *[None] * t.ndim)
        cost = policy.planned_cost[each] * planned + policy.failure_cost[each] * failures
        ok = ok & worth.ok[each]
    fields = failures, planned, cost, worth and worth.value, error, ok
    return Forecast(*jax.tree.map(as_jax, fields))


def _worth(asset: "AssetCosts") -> Result:
    if asset.policy.discount is not None:
        return judged_call(asset, "present_value")
    return Result(*(np.full(asset.batch_shape, x) for x in (np.inf, 0.0, True)))  # type: ignore[arg-type]


def _as_numpy(found: Result) -> Any:
    """Slicing JAX arrays would compile for every new shape."""
    return found if is_traced(found) else map(np.asarray, found)


def _due(age: Array, replace_at: Array) -> Array:
    """A little early, so that a replacement counts at its time however that was rounded."""
    early = jnp.where(age > 0, replace_at * (1 - 4 * epsilon()), replace_at)
    return jnp.where(early > age, early - age, 0.0)


def _counts(asset: "Asset", _: Array, effort: Effort) -> Estimate:
    life, due = asset.unit.life, _due(asset.unit.age, asset.replace_at)
    # An overdue unit gives way at once to a new one.
    first = Aged._of(life, jnp.where(due > 0, asset.unit.age, -1.0))
    sizes = (_CORNERED if life._corners().size else _SMOOTH)[effort.level]
    inner = nested(effort)._replace(lower_tail=True, upper_tail=True)
    until = jnp.where(due > 0, due, asset.replace_at)
    both = counts(life, first, asset.replace_at, until, asset.times, sizes, inner)
    found, rough = (Counts(*(x[i] for x in both)) for i in range(2))
    value = jnp.where(found.values < 0, 0.0, found.values)
    # Mass that more points do not find may be a peak that both rules pass over.
    lost = jnp.where(found.unseen > 0.9 * rough.unseen, found.unseen, 0.0)
    error = jnp.abs(value - rough.values) + (lost + found.noise) * value * (1 + value[:, :1] ** 0.5)
    return Estimate((value + (due == 0) * np.array([0, 1])).T.ravel(), error.T.ravel())


def _present_value(asset: "AssetCosts", _: Array, effort: Effort) -> Estimate:
    """The first cycle is the used unit's, and then the policy starts afresh."""
    policy, due = asset.policy, _due(asset.age, asset.policy.age)
    discount, used = policy._discount(), policy._with(life=Aged._of(policy.life, asset.age))
    later = jax.tree.map(lambda x: x / discount, policy._cost_rate(policy.age, effort))
    end = jnp.where((due > 0) & (discount > 0), due, policy.life._typical())
    first = used._discounted(used._cut_short(end, effort), effort)[0]
    planned, failed = select(due > 0, first[:2], (rounded(1.0), rounded(0.0)))
    value, error = (
        p * (policy.planned_cost + later.value) + f * (policy.failure_cost + later.value)
        for p, f in zip(planned, failed, strict=True)
    )
    error += (planned.value + failed.value) * later.error
    return select(discount > 0, Estimate(value, error), rounded(jnp.inf))


class Asset(Model):
    unit: Aged
    replace_at: Array
    times: Array
    domains: ClassVar[dict[str, Domain]] = {"replace_at": REPLACEMENT_TIME, "times": NON_NEGATIVE}
    event_dims: ClassVar[dict[str, int]] = {"times": 1}
    metrics: ClassVar[dict[str, Metric]] = {
        "counts": Metric(
            None, None, _counts, failures_allowed, entries=lambda asset: 2 * asset.times.shape[-1]
        )
    }

    def _methods(self) -> Methods:
        return Methods(exact=False, levels=len(_SMOOTH))


class AssetCosts(Model):
    policy: AgeReplacement
    age: Array
    domains: ClassVar[dict[str, Domain]] = {"age": NON_NEGATIVE}
    metrics: ClassVar[dict[str, Metric]] = {
        "present_value": Metric(None, None, _present_value, relative(2e-8))
    }
