"""The questions that a safety function answers."""

from typing import Protocol

import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.metrics import absolute, absolute_and_six_digits
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS
from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.checks import NON_NEGATIVE
from jaxrel.solver.model import Digits, Effort, Metric
from jaxrel.systems.safety.solutions import ByStandard, Exactly

_SIL_LIMITS = np.array([1e-1, 1e-2, 1e-3, 1e-4])
"""The mean must be below these for levels 1 to 4, in low-demand mode."""
_FINITE_TIME = NON_NEGATIVE._replace(
    description="a finite time, 0 or more. For the long run, ask for pfd_average"
)


class Tested(Protocol):
    """What the metrics need to know of a safety function."""

    def _solved(self, effort: Effort) -> Exactly | ByStandard: ...


def _mean(system: Tested, _: Array, effort: Effort) -> Estimate:
    return system._solved(effort).mean()


def _peak(system: Tested, _: Array, effort: Effort) -> Estimate:
    return system._solved(effort).peak()


def _level(system: Tested, _: Array, effort: Effort) -> Estimate:
    """A mean that is on a limit, to within the contract, has the lower level."""
    mean, error = system._solved(effort).mean()
    worst, best = (jnp.sum(mean + x < _SIL_LIMITS).astype(float) for x in (error, -error))
    is_known = error <= absolute_and_six_digits(jnp, mean, None)
    return Estimate(worst, jnp.where(is_known, 0.0, best - worst) + 0 * mean)


def _at_time(name: str) -> Metric:
    """The chance has no limit at infinity."""
    metric = REPAIRABLE_METRICS[name].without("bands")
    return metric._replace(domain=_FINITE_TIME, at_infinity=None)


_PFD = _at_time("unavailability")
SAFETY_METRICS = {
    "pfd_average": Metric(None, None, _mean, absolute_and_six_digits, Digits(of_chance=True)),
    "pfd_peak": Metric(None, None, _peak, absolute_and_six_digits, Digits(of_chance=True)),
    "pfd": _PFD,
    "sil": Metric(None, None, _level, absolute),
    "availability": _at_time("availability"),
    "unavailability": _PFD,
}
