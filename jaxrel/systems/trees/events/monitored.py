"""A unit whose failures show at once."""

from typing import ClassVar

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.numerics.estimate import Snapshot, Uptime
from jaxrel.solver.arguments.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, Domain, Numbers
from jaxrel.solver.model import Effort
from jaxrel.systems.trees.events.base import ConstantRateUnit, complementary


class MonitoredUnit(ConstantRateUnit):
    """A unit that fails at a rate λ and is repaired at a rate μ: Open-PSA's `GLM`.

    With r = λ + μ, its unavailability is γ exp(-r t) + (λ / r)(1 - exp(-r t)).

    Args:
        failure_rate: λ.
        repair_rate: μ. At 0 it is never repaired.
        initially_down: γ, the chance that it fails on demand, at time 0.

    Example:
        >>> import jaxrel as jr
        >>> print(f"{jr.MonitoredUnit(1e-4, repair_rate=0.1).unavailability(10):.4e}")
        6.3186e-04
    """

    repair_rate: Array
    initially_down: Array
    domains: ClassVar[dict[str, Domain]] = {
        "failure_rate": POSITIVE,
        "repair_rate": NON_NEGATIVE,
        "initially_down": PROBABILITY,
    }

    def __init__(
        self, failure_rate: Numbers, repair_rate: Numbers, initially_down: Numbers = 0.0
    ) -> None:
        self._set(failure_rate=failure_rate, repair_rate=repair_rate, initially_down=initially_down)

    def _down_at_start(self) -> Array:
        return self.initially_down

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        return Uptime(*self._flow(t, effort)[:3])

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return Uptime(*self._steady_flow(effort)[:3])

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        total = (self.failure_rate + self.repair_rate) * t
        return self._mixed(jnp.exp(-total), -jnp.expm1(-total))

    def _steady_flow(self, effort: Effort) -> Snapshot:
        return self._mixed(jnp.zeros(()), jnp.ones(()))

    def _mixed(self, start: Array, steady: Array) -> Snapshot:
        """From the weights of its first state and of the long run."""
        rate = self.failure_rate + self.repair_rate
        up = start * (1 - self.initially_down) + steady * (self.repair_rate / rate)
        down = start * self.initially_down + steady * (self.failure_rate / rate)
        return Snapshot.exact(*complementary(up, down), self.failure_rate * up, jnp.zeros(()))
