"""The mean number of replacements of a unit that is renewed whenever it fails."""

from typing import Any, ClassVar

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.lifetimes.metrics import failures_allowed
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.solver.arguments.checks import TIME, Numbers
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.methods import AtPoints, OnBands
from jaxrel.solver.model import Digits, Effort, Methods, Metric, Model
from jaxrel.systems.renewal.alternating import Renewal
from jaxrel.systems.renewal.cycle_sums import renewal_at, renewal_on_bands


def renewal_function(life: Lifetime, t: Numbers) -> Array:
    """The mean number of failures by time t, if each failed unit is at once replaced by a new one.

    It solves M(t) = F(t) + ∫ M(t - x) dF(x), and has the shape `life.batch_shape + t.shape`.

    Example:
        >>> import jaxrel as jr
        >>> print(f"{jr.renewal_function(jr.Weibull(shape=2, scale=1), 1000):.4f}")
        1128.0158
    """
    return plain_call(Renewals(checked_life("life", life)), "renewal_function", t)


def _failures(model: Any, t: Array, effort: Effort) -> Estimate:
    return renewal_at(model._renewal(), "failures", jnp.where(jnp.isinf(t), 0.0, t), effort)


def _failures_ever(model: Any, _: Array, effort: Effort) -> Estimate:
    """Finite only if some life or repair may never end."""
    up, down = (life._never_ending(effort) for life in model._renewal())
    last = up.availability + up.unavailability * down.availability
    count = up.unavailability / last
    return select(last > 0, Estimate(count, (up.error + down.error) / last**2), rounded(jnp.inf))


FAILURES = Metric(
    "time",
    TIME,
    _failures,
    failures_allowed,
    Digits(lower_tail=True),
    (
        OnBands(
            on_times=lambda model, bands, _: renewal_on_bands(model._renewal(), "failures", bands),
            renewal=True,
        ),
        AtPoints(own_grid=True),
    ),
    at_infinity=Metric(None, None, _failures_ever, failures_allowed),
)
"""The metric for a model that has `_renewal`."""


class Renewals(Model):
    life: Lifetime
    metrics: ClassVar[dict[str, Metric]] = {"renewal_function": FAILURES}

    def _methods(self) -> Methods:
        return super()._methods()._replace(renews=True)

    def _renewal(self) -> Renewal:
        return Renewal(self.life, Instant())
