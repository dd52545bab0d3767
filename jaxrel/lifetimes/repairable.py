"""The further questions that a system answers if it is repaired after it fails."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.metrics import (
    LIFETIME_METRICS,
    absolute,
    absolute_and_six_digits,
)
from jaxrel.numerics.estimate import Estimate, Uptime, select
from jaxrel.solver.arguments.checks import TIME, Numbers
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Effort, Metric


def _at_time(field: str, allowed_error: Any, effort: Effort) -> Metric:
    def formula(system: Lifetime, t: Array, effort: Effort) -> Estimate:
        now = system._uptime(jnp.where(jnp.isinf(t), 0.0, t), effort)
        return Estimate(getattr(now, field), now.error)

    return Metric(
        "time",
        TIME,
        formula,
        allowed_error,
        effort,
        two_tailed=True,
        own_grid=True,
        at_infinity=_steady(field, allowed_error),
    )


def _steady(field: str, allowed_error: Any) -> Metric:
    def formula(system: Lifetime, _: Array, effort: Effort) -> Estimate:
        steady = system._steady_uptime(effort)
        return Estimate(getattr(steady, field), steady.error)

    return Metric(None, None, formula, allowed_error, two_tailed=True)


def steady_uptime(up: Estimate, down: Estimate) -> Uptime:
    """From the mean times up and down in one cycle. If both are infinite there is no answer."""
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
    "availability": _at_time("availability", absolute, Effort()),
    "unavailability": _at_time("unavailability", absolute_and_six_digits, Effort(lower_tail=True)),
    "steady_availability": _steady("availability", absolute),
    "steady_unavailability": _steady("unavailability", absolute_and_six_digits),
}


def with_bands(
    on_times: Any, names: tuple[str, ...] = ("availability", "unavailability")
) -> dict[str, Metric]:
    """For a system that has these metrics on `Bands`, along a first axis."""
    return {
        name: REPAIRABLE_METRICS[name]._replace(on_times=on_times, column=column, on_bands=True)
        for column, name in enumerate(names)
    }


def up_and_down(down: Estimate) -> Estimate:
    return Estimate(jnp.stack([1 - down.value, down.value]), jnp.stack([down.error] * 2))


class Repairable(Lifetime):
    """As a lifetime, it is the time to the first failure. It needs `_uptime`, `_steady_uptime`."""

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
