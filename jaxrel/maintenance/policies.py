"""Age replacement, block replacement and minimal repair: Barlow and Proschan (1965)."""

from functools import partial
from typing import ClassVar

import jax
from jax import Array

from jaxrel.arrays import custom_jvp, jnp, lax
from jaxrel.lifetimes import convolution
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.maintenance.base import COSTS, REPLACEMENT_TIME, Policy
from jaxrel.maintenance.cycles import Cycle, life_at
from jaxrel.numerics.estimate import Estimate, first_instant, rounded, select
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.transforms.grid import grid_at
from jaxrel.numerics.transforms.inversion import inverter_at_span
from jaxrel.solver.arguments.checks import Domain, Numbers
from jaxrel.solver.model import Effort
from jaxrel.systems.renewal.alternating import Renewal
from jaxrel.systems.renewal.cycle_sums import renewal_at

_CORNERED_RENEWALS = 4


class AgeReplacement(Policy):
    """Replace a unit when it fails or when it reaches `age`, whichever comes first.

    Without a discount, the cost rate is (planned_cost R + failure_cost F) / ∫R, all up to `age`.

    Args:
        life: of a new unit.
        age: infinite to run to failure.
        planned_cost: of replacing a unit that works.
        failure_cost: the whole cost of replacing one that has failed.
        discount: a continuous rate, in the life's unit of time. 4% a year is log(1.04) a year.

    Example:
        >>> import jaxrel as jr
        >>> policy = jr.AgeReplacement(jr.Weibull(shape=2.5, scale=1000), 500, 1, 5)
        >>> print(f"{policy.cost_rate():.8f}")
        0.00346249
    """

    age: Array
    domains: ClassVar[dict[str, Domain]] = {"age": REPLACEMENT_TIME, **COSTS}
    _failure_ends_cycle: ClassVar[bool] = True
    _last_cumulative_hazard: ClassVar[float] = 25.0
    _search: ClassVar[str] = "replacement"  # for the optima of a sweep

    def __init__(
        self,
        life: Lifetime,
        age: Numbers,
        planned_cost: Numbers,
        failure_cost: Numbers,
        discount: Numbers = 0.0,
    ) -> None:
        self.life = checked_life("life", life)
        self._set(age=age, planned_cost=planned_cost, failure_cost=failure_cost, discount=discount)

    def _time(self) -> Array:
        return self.age

    def _cycle(self, t: Array, effort: Effort) -> Cycle:
        return life_at(self.life, t, effort)[0]

    def _final_intensity(self, effort: Effort) -> Estimate:
        rate = _renewal_rate(self.life, effort)
        if self.discount is None:
            return rate
        onset = _onset_of_discount(effort, lax.stop_gradient(self.life), self.discount)
        return rate._replace(value=rate.value + onset)


class BlockReplacement(Policy):
    """Replace a unit when it fails, and at every multiple of `interval` whatever its age.

    With M the renewal function, the cost rate is (planned_cost + failure_cost M) / interval.

    Args:
        life: of a new unit.
        interval: infinite to run to failure.
        planned_cost: of each replacement by the calendar.
        failure_cost: the whole cost of replacing a unit that has failed.
    """

    interval: Array
    domains: ClassVar[dict[str, Domain]] = {
        "interval": REPLACEMENT_TIME,
        **{name: COSTS[name] for name in ("planned_cost", "failure_cost")},
    }
    # Past the end of a life, M(t) - t / mean is an average of its own earlier values.
    _last_cumulative_hazard: ClassVar[float] = 20.0
    _search: ClassVar[str] = "replacement"  # for the optima of a sweep

    def __init__(
        self, life: Lifetime, interval: Numbers, planned_cost: Numbers, failure_cost: Numbers
    ) -> None:
        self.life = checked_life("life", life)
        self._set(interval=interval, planned_cost=planned_cost, failure_cost=failure_cost)
        self.discount = None

    def _time(self) -> Array:
        return self.interval

    def _cycle(self, t: Array, effort: Effort) -> Cycle:
        renewals = partial(self._renewals, effort=effort._replace(lower_tail=True))
        return Cycle(rounded(jnp.ones_like(t), 0), *chunked_map(renewals, t, 16))

    def _renewals(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        """The renewal function and its slope."""
        renewal, unit = Renewal(self.life, Instant()), FailureFreeTime.of(self.life)
        if unit.is_fixed:
            return renewal_at(renewal, "failures", t, effort), rounded(0.0)
        elapsed = convolution.time_since(unit.wait, t)
        span = jnp.where(elapsed > 0, elapsed, first_instant(self.life._typical()))
        found = renewal._invert(
            "failures", span, inverter_at_span(grid_at(effort.level)), effort, None
        )
        count, slope = jax.tree.map(lambda x: jnp.where(elapsed < 0, 0.0, x[0]), found)
        if self.life._corners().size or effort.level > 2:
            count = renewal_at(renewal, "failures", t, effort)
        return count, Estimate(slope.value / span, slope.error / span)

    def _final_intensity(self, effort: Effort) -> Estimate:
        return _renewal_rate(self.life, effort)

    def _corners(self) -> Array:
        return convolution.copies_corners(self.life, _CORNERED_RENEWALS, jnp.ones(()))


class MinimalRepair(Policy):
    """Replace a unit every `interval`. Between, repair it so that it is as old as before it failed.

    Without a discount, the cost rate is (planned_cost + failure_cost H) / interval, where H is the
    cumulative hazard.

    Args:
        life: of a new unit, until its first failure.
        interval: infinite to repair for ever.
        planned_cost: of a replacement.
        failure_cost: of a repair.
        discount: a continuous rate, in the life's unit of time.
    """

    interval: Array
    domains: ClassVar[dict[str, Domain]] = {"interval": REPLACEMENT_TIME, **COSTS}
    _last_cumulative_hazard: ClassVar[float] = 1e12
    _search: ClassVar[str] = "replacement"  # for the optima of a sweep

    def __init__(
        self,
        life: Lifetime,
        interval: Numbers,
        planned_cost: Numbers,
        failure_cost: Numbers,
        discount: Numbers = 0.0,
    ) -> None:
        self.life = checked_life("life", life)
        self._set(
            interval=interval,
            planned_cost=planned_cost,
            failure_cost=failure_cost,
            discount=discount,
        )

    def _time(self) -> Array:
        return self.interval

    def _cycle(self, t: Array, effort: Effort) -> Cycle:
        one, total = life_at(self.life, t, effort)
        return Cycle(rounded(jnp.ones_like(t), 0), total, one.intensity)

    def _final_intensity(self, effort: Effort) -> Estimate:
        return rounded(self.life._final_hazard(), 1e4)


POLICIES: dict[str, type[Policy]] = {
    "age": AgeReplacement,
    "block": BlockReplacement,
    "minimal_repair": MinimalRepair,
}


def _renewal_rate(life: Lifetime, effort: Effort) -> Estimate:
    mean = life._mean(effort)
    rate = Estimate(1 / mean.value, mean.error / mean.value / mean.value)
    return select(jnp.isinf(mean.value), rounded(0.0), rate)


@partial(custom_jvp, nondiff_argnums=(0,))
def _onset_of_discount(effort: Effort, life: Lifetime, discount: Array) -> Array:
    """0, with the slope of the discounted rate of renewals at a discount of 0."""
    return jnp.zeros_like(discount)


@_onset_of_discount.defjvp
def _onset_jvp(effort: Effort, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    life, moved = primals[0], tangents[1]
    slope = (life._variance(effort).value / life._mean(effort).value ** 2 - 1) / 2
    return jnp.zeros_like(moved), jnp.where(moved == 0, 0.0, slope * moved)
