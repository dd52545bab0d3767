"""The cost rate of a policy that starts afresh after each cycle: the renewal-reward theorem.

With S(t) the chance that a cycle outlasts t, C(t) its mean number of failures by then, and the
discount rate δ, replacing at T costs at the rate

    g(T) = [c_p exp(-δT) S(T) + c_f ∫ exp(-δt) dC] / ∫ exp(-δt) S dt.

g falls for as long as the marginal cost of keeping the unit is below it.
"""

import abc
from typing import ClassVar, Self

import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.metrics import relative
from jaxrel.maintenance.cycles import Cycle, Discounted, by_one_rule, times_at
from jaxrel.numerics.estimate import Estimate, first_instant, rounded, select
from jaxrel.numerics.loops import when
from jaxrel.numerics.precision import max_exponent
from jaxrel.numerics.quadrature.bounded import integrate_until
from jaxrel.solver.arguments.checks import NON_NEGATIVE, POSITIVE, Domain, is_traced
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Effort, Metric, Model

REPLACEMENT_TIME = Domain("a time above 0, or infinity for never", lambda x: x > 0)
COSTS = {"planned_cost": POSITIVE, "failure_cost": NON_NEGATIVE, "discount": NON_NEGATIVE}

_END_OF_LIFE = 50.0  # a cumulative hazard, or a discount times a time


class Policy(Model):
    """A rule for replacing a unit. Replacements take no time, and new units are alike."""

    life: Lifetime
    planned_cost: Array
    failure_cost: Array
    discount: Array | None

    metrics: ClassVar[dict[str, Metric]] = {
        "cost_rate": Metric(
            None,
            None,
            lambda policy, _, effort: policy._cost_rate(policy._time(), effort),
            relative(1e-8),
        )
    }
    _failure_ends_cycle: ClassVar[bool] = False
    _last_cumulative_hazard: ClassVar[float]
    """A replacement later than this saves nothing to speak of."""

    def cost_rate(self) -> Array:
        """The long-run cost for each unit of time, without the first unit's purchase.

        With a discount, it is the steady rate that has the same present value.
        """
        return plain_call(self._simplified(), "cost_rate")

    @abc.abstractmethod
    def _time(self) -> Array:
        """The time of the planned replacement."""

    @abc.abstractmethod
    def _cycle(self, t: Array, effort: Effort) -> Cycle:
        """The cycle at a vector of times, 0 < t < inf."""

    @abc.abstractmethod
    def _final_intensity(self, effort: Effort) -> Estimate:
        """The long-run rate of failures with no planned replacement, at a discount of 0."""

    def _simplified(self) -> Self:
        """The policy without a discount that is known to be 0, which is far less to compile and to
        do.
        """
        known = (
            self.discount is not None and not is_traced(self.discount) and not self.discount.ndim
        )
        return self._with(discount=None) if known and not self.discount else self

    def _discount(self) -> Array:
        return jnp.zeros(()) if self.discount is None else self.discount

    def _corners(self) -> Array:
        return self.life._corners()

    def _marginal_cost(self, intensity: Estimate) -> Estimate:
        """The cost of putting the replacement off, for each unit of time."""
        extra = self.failure_cost - self._failure_ends_cycle * self.planned_cost
        interest = self._discount() * self.planned_cost
        return Estimate(extra * intensity.value - interest, jnp.abs(extra) * intensity.error)

    def _cost_rate(self, time: Array, effort: Effort) -> Estimate:
        """The cost rate, for 0 < time <= inf."""
        forever, blank = jnp.isinf(time) & (self._discount() == 0), rounded(jnp.zeros(()))

        def finite() -> Estimate:
            end = self._cut_short(jnp.where(forever, self.life._typical(), time), effort)
            cycle, then = self._discounted(end, effort)
            rate = self._rate_of(cycle)
            left = jnp.exp(-self._discount() * end) * then.lasts.value
            # Failures may come ever faster, and outrun the discount.
            endless = (end < time) & (left * then.failures.value > 1) & (self.failure_cost > 0)
            endless &= not self._by_one_rule(effort)
            rest = self.planned_cost + self._cost_of_failures(then.failures.value)
            neglected = jnp.where(end < time, left * rest / cycle.length.value, 0.0)
            return select(endless, rounded(jnp.inf), Estimate(rate.value, rate.error + neglected))

        if self._by_one_rule(effort):
            return select(forever, self._final_rate(effort), finite())
        return when(forever, lambda: self._final_rate(effort), when(~forever, finite, blank))

    def _run_to_failure_rate(self, effort: Effort) -> Estimate:
        if self.discount is None:
            return self._final_rate(effort)
        return self._cost_rate(jnp.full((), jnp.inf), effort)

    def _final_rate(self, effort: Effort) -> Estimate:
        rate = jax.tree.map(self._cost_of_failures, self._final_intensity(effort))
        return select(jnp.isinf(rate.value), rounded(jnp.inf), rate)

    def _by_one_rule(self, effort: Effort) -> bool:
        return effort.level == 0 and self.life._is_unimodal()

    def _cut_short(self, time: Array, effort: Effort) -> Array:
        """The time, or an earlier one after which nothing counts."""
        far = _END_OF_LIFE if self._by_one_rule(effort) else 0.9 * max_exponent()
        last = far / lax.stop_gradient(self._discount())
        if self._failure_ends_cycle and self._by_one_rule(effort):
            last = jnp.minimum(last, times_at(self.life, jnp.full(1, far), effort)[0])
        return jnp.where(time < last, time, last)

    def _cost_of_failures(self, count: Array) -> Array:
        return self.failure_cost * jnp.where(
            jnp.isinf(count) & (self.failure_cost == 0), 0.0, count
        )

    def _rate_of(self, cycle: Discounted) -> Estimate:
        value, error = (
            (self.planned_cost * planned + self._cost_of_failures(failures)) / cycle.length.value
            for planned, failures in zip(cycle.planned, cycle.failures, strict=True)
        )
        rate = Estimate(value, error + value * cycle.length.error / cycle.length.value)
        return select(jnp.isinf(cycle.failures.value) & jnp.isinf(value), rounded(jnp.inf), rate)

    def _discounted(
        self, time: Array, effort: Effort, early: bool = False
    ) -> tuple[Discounted, Cycle]:
        """A cycle that is cut short at 0 < time < inf, and its state then.

        The failures are integrated by parts, which needs no density. `early` says that the time
        is likely to be early in the life, where a shorter rule will do.
        """
        then = jax.tree.map(lambda x: x[0], self._cycle(time[None], effort))
        if self.discount is None and not self._failure_ends_cycle:
            return Discounted(then.lasts, then.failures, rounded(time)), then
        discount, typical = self._discount(), self.life._typical()
        curves = 1 if self.discount is None else 2

        def integrands(t: Array) -> Estimate:
            now = self._cycle(jnp.where(t > 0, t, first_instant(typical)), effort)
            if self.discount is None:
                return jax.tree.map(lambda x: x[:, None], now.lasts)
            both = jax.tree.map(lambda *x: jnp.stack(x, axis=1), now.lasts, now.failures)
            both = select(jnp.isinf(both.value), rounded(0.0), both)
            return jax.tree.map(lambda x: x * jnp.exp(-discount * t)[:, None], both)

        scale = lax.stop_gradient(jnp.minimum(typical, 1 / discount))
        if self._by_one_rule(effort):
            integrals = by_one_rule(time, integrands, None if early else scale)
        else:
            integrals = integrate_until(
                time, integrands, curves, scale, self._corners(), effort.level
            )
        end = jax.tree.map(lambda x: x * jnp.exp(-discount * time), then)
        failures = jax.tree.map(lambda x, y: x + discount * y[-1], end.failures, integrals)
        return Discounted(end.lasts, failures, jax.tree.map(lambda x: x[0], integrals)), then
