"""The further questions that a system answers if it is repaired after it fails."""

from functools import partial
from typing import Any, ClassVar

from jax import Array

from jaxrel.arrays import jnp, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.metrics import (
    LIFETIME_METRICS,
    absolute,
    absolute_and_six_digits,
)
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, select
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.solver.arguments.checks import TIME, ArgumentError, Numbers
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.methods import AtPoints, OnBands
from jaxrel.solver.model import Digits, Effort, Metric


def _on_bands(system: Lifetime, bands: Bands, effort: Effort) -> Estimate:
    now = system._uptimes(bands, effort)
    return Estimate(jnp.stack(now[:2]), jnp.stack([now.error] * 2))


def _at_time(field: str, allowed_error: Any, lower_tail: bool) -> Metric:
    def formula(system: Lifetime, t: Array, effort: Effort) -> Estimate:
        now = system._uptime(jnp.where(jnp.isinf(t), 0.0, t), effort)
        return Estimate(getattr(now, field), now.error)

    return Metric(
        "time",
        TIME,
        formula,
        allowed_error,
        Digits(lower_tail, of_chance=True),
        (
            OnBands(on_times=_on_bands, column=Uptime._fields.index(field), renewal=True),
            AtPoints(own_grid=True),
        ),
        at_infinity=_steady(field, allowed_error),
    )


def _steady(field: str, allowed_error: Any) -> Metric:
    def formula(system: Lifetime, _: Array, effort: Effort) -> Estimate:
        steady = system._steady_uptime(effort)
        return Estimate(getattr(steady, field), steady.error)

    return Metric(None, None, formula, allowed_error, Digits(of_chance=True))


def steady_uptime(up: Estimate, down: Estimate) -> Uptime:
    """The long-run shares of time up and down, from their means in one cycle.

    If both means are infinite there is no answer.
    """
    cycle = up.value + down.value
    error = (up.error * down.value + down.error * up.value) / cycle**2
    endless_up, endless_down = (1.0 * jnp.isinf(x.value) for x in (up, down))
    share = endless_up / (endless_up + endless_down)
    return select(
        jnp.isinf(cycle),
        Uptime(share, 1 - share, jnp.zeros(())),
        Uptime(up.value / cycle, down.value / cycle, error),
    )


REPAIRABLE_METRICS = {
    **LIFETIME_METRICS,
    "availability": _at_time("availability", absolute, lower_tail=False),
    "unavailability": _at_time("unavailability", absolute_and_six_digits, lower_tail=True),
    "steady_availability": _steady("availability", absolute),
    "steady_unavailability": _steady("unavailability", absolute_and_six_digits),
}


class RepairableSystem(Lifetime):
    """A system that may be repaired. As a lifetime, it is the time to the first failure.

    A subclass needs `_uptime` and `_steady_uptime`.
    """

    metrics: ClassVar[dict[str, Metric]] = REPAIRABLE_METRICS

    def availability(self, t: Numbers) -> Array:
        """The chance of working at time t, whatever has failed and been repaired before."""
        return plain_call(self, "availability", t)

    def unavailability(self, t: Numbers) -> Array:
        """The chance of being down at time t, with six right digits down to 1e-15."""
        return plain_call(self, "unavailability", t)

    def steady_availability(self) -> Array:
        """The long-run share of time in which the system works."""
        return plain_call(self, "steady_availability")

    def steady_unavailability(self) -> Array:
        """The long-run share of time in which it is down, with six right digits."""
        return plain_call(self, "steady_unavailability")

    def _comes_back(self) -> bool:
        return True

    def _may_come_back(self) -> bool:
        return True

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._steady_flow(effort)

    def _steady_flow(self, effort: Effort) -> Snapshot:
        problem = f"A {type(self).__name__} does not say how often it fails."
        raise ArgumentError("model", f"{problem} In a Plant, build it from Repairable units.")

    def _uptimes(self, bands: Bands, effort: Effort) -> Uptime:
        finite = jnp.where(bands.times < jnp.inf, bands.times, 0.0)
        return vmap(partial(self._uptime, effort=effort))(finite)


# The manual of version 0.2 told authors of subclasses to use the base under this name.
Repairable = RepairableSystem
