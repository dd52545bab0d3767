"""The cost rate of a policy that starts afresh after each cycle: the renewal-reward theorem.

With S(t) the chance that a cycle outlasts t, C(t) its mean number of failures by then, and the
discount rate δ, replacing at T costs at the rate

    g(T) = [c_p exp(-δT) S(T) + c_f ∫ exp(-δt) dC] / ∫ exp(-δt) S dt.

g falls for as long as the marginal cost of keeping the unit is below it.
"""

import abc
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.burr import BurrXII, LogLogistic
from jaxrel.lifetimes.distributions.elementary import Elementary, tails_from_cumulative_hazard
from jaxrel.lifetimes.distributions.gamma import Exponential, Gamma
from jaxrel.lifetimes.distributions.normal import LogNormal, TruncatedNormal
from jaxrel.lifetimes.distributions.weibull import Rayleigh, Weibull
from jaxrel.lifetimes.metrics import relative
from jaxrel.numerics.estimate import Estimate, first_instant, rounded, select
from jaxrel.numerics.loops import chunked_map, when
from jaxrel.numerics.precision import max_exponent
from jaxrel.numerics.quadrature.bounded import integrate_until
from jaxrel.numerics.quadrature.clenshaw_curtis import rule
from jaxrel.solver.arguments.checks import NON_NEGATIVE, POSITIVE, Domain
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Effort, Metric, Model
from jaxrel.solver.task import default_tolerance

REPLACEMENT_TIME = Domain("a time above 0, or infinity for never", lambda x: x > 0)
COSTS = {"planned_cost": POSITIVE, "failure_cost": NON_NEGATIVE, "discount": NON_NEGATIVE}

_UNIMODAL = Weibull, Rayleigh, Exponential, Gamma, LogNormal, TruncatedNormal, LogLogistic, BurrXII
_RULE = rule(28)
_ONE_RULE_REACHES = 16  # typical lives


class Cycle(NamedTuple):
    """At some times, a cycle that no planned replacement cuts short."""

    lasts: Estimate
    """The chance that it is still going."""
    failures: Estimate
    """Its mean number of failures so far."""
    intensity: Estimate
    """The rate of failures if it is still going."""


class Discounted(NamedTuple):
    """The present values of one cycle's events."""

    planned: Estimate
    failures: Estimate
    length: Estimate


class Policy(Model):
    """A rule for replacing a unit. Replacements take no time, and new units are alike."""

    life: Lifetime
    planned_cost: Array
    failure_cost: Array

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
        return plain_call(self, "cost_rate")

    @abc.abstractmethod
    def _time(self) -> Array:
        """Of the planned replacement."""

    @abc.abstractmethod
    def _discount(self) -> Array: ...

    @abc.abstractmethod
    def _cycle(self, t: Array, effort: Effort) -> Cycle:
        """At a vector of times, 0 < t < inf."""

    @abc.abstractmethod
    def _final_intensity(self, effort: Effort) -> Estimate:
        """The long-run rate of failures with no planned replacement, at a discount of 0."""

    def _corners(self) -> Array:
        return self.life._corners()

    def _marginal_cost(self, intensity: Estimate) -> Estimate:
        """The cost of putting the replacement off, for each unit of time."""
        extra = self.failure_cost - self._failure_ends_cycle * self.planned_cost
        interest = self._discount() * self.planned_cost
        return Estimate(extra * intensity.value - interest, jnp.abs(extra) * intensity.error)

    def _cost_rate(self, time: Array, effort: Effort) -> Estimate:
        """For 0 < time <= inf."""
        discount, blank = self._discount(), Estimate(jnp.zeros(()), jnp.zeros(()))
        forever = jnp.isinf(time) & (discount == 0)
        last = jax.lax.stop_gradient(0.9 * max_exponent() / discount)
        end = jnp.where(forever, self.life._typical(), jnp.where(time < last, time, last))

        def finite() -> Estimate:
            cycle, then = self._discounted(end, effort)
            # Failures may come ever faster, and outrun the discount.
            endless = jnp.isinf(time) & (then.failures.value * jnp.exp(-discount * end) > 1)
            return select(endless & (self.failure_cost > 0), rounded(jnp.inf), self._rate_of(cycle))

        def final() -> Estimate:
            rate = jax.tree.map(self._cost_of_failures, self._final_intensity(effort))
            return select(jnp.isinf(rate.value), rounded(jnp.inf), rate)

        return when(forever, final, when(~forever, finite, blank))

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

    def _discounted(self, time: Array, effort: Effort) -> tuple[Discounted, Cycle]:
        """A cycle that is cut short at 0 < time < inf, and its state then.

        The failures are integrated by parts, which needs no density.
        """
        discount, typical = self._discount(), self.life._typical()
        then = jax.tree.map(lambda x: x[0], self._cycle(time[None], effort))
        end = jax.tree.map(lambda x: x * jnp.exp(-discount * time), then)
        endless = jnp.isinf(end.failures.value)

        def integrands(t: Array) -> Estimate:
            now = self._cycle(jnp.where(t > 0, t, first_instant(typical)), effort)
            both = jax.tree.map(lambda *x: jnp.stack(x, axis=1), now.lasts, now.failures)
            both = select(jnp.isinf(both.value), rounded(0.0), both)
            return jax.tree.map(lambda x: x * jnp.exp(-discount * t)[:, None], both)

        def totals(integrals: Estimate) -> Discounted:
            failures = jax.tree.map(lambda x, y: x + discount * y[1], end.failures, integrals)
            failures = select(endless, rounded(jnp.inf), failures)
            return Discounted(end.lasts, failures, jax.tree.map(lambda x: x[0], integrals))

        def adaptive() -> Discounted:
            scale = jnp.minimum(typical, 1 / jax.lax.stop_gradient(discount))
            return totals(
                integrate_until(time, integrands, 2, scale, self._corners(), effort.level)
            )

        if effort.level or not is_unimodal(self.life):
            return adaptive(), then
        # The square smooths the fractional power with which failures begin.
        value, error = integrands(time * _RULE.nodes**2)
        stretch = (2 * time * _RULE.nodes)[:, None]
        error = _RULE.truncation(stretch * value) + _RULE.integral(stretch * error)
        quick = totals(Estimate(_RULE.integral(stretch * value), error))
        rate = self._rate_of(quick)
        near = time * jnp.maximum(1 / typical, discount) < _ONE_RULE_REACHES
        enough = near & (rate.error < default_tolerance() / 2 * rate.value)
        return when(~enough, adaptive, quick), then


def is_unimodal(life: Lifetime) -> bool:
    """Whether it is smooth and its hazard turns at most once, so a cost has at most one dip."""
    return isinstance(life, _UNIMODAL)


def life_at(life: Lifetime, t: Array, effort: Effort) -> tuple[Cycle, Estimate]:
    """One life as a cycle, and its cumulative hazard, at a vector of times above 0."""
    if isinstance(life, Elementary):
        hazard, total = (rounded(x, 1e4) for x in life._hazard_and_integral(t))
        reliability, unreliability = tails_from_cumulative_hazard(total.value)
        error = reliability * total.error
    else:
        sharp = effort._replace(lower_tail=True, upper_tail=True)
        now, hazard, total = chunked_map(lambda t: life._snapshot_and_hazards(t, sharp), t)
        reliability, unreliability, error = now[:3]
    return Cycle(Estimate(reliability, error), Estimate(unreliability, error), hazard), total
