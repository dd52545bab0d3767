"""The simplified formulas of IEC 61508-6, annex B."""

from typing import NamedTuple

from jax import Array

from jaxrel.arrays import jnp, jvp
from jaxrel.numerics.estimate import Estimate, rounded


class Annex(NamedTuple):
    """The standard's terms. Its two repair times, MTTR and MRT, are taken to be equal."""

    needed: Array
    channels: Array
    capacity: int
    """The most that `channels` may be."""
    undetected: Array
    detected: Array
    repair: Array
    beta: Array
    beta_detected: Array

    def mean(self, interval: Array) -> Estimate:
        return self._as_chance(self._formula(interval))

    def after(self, elapsed: Array) -> Estimate:
        """The chance a time after a test, which the standard does not give.

        It is the one curve whose mean over any interval is the standard's formula.
        """
        mean, slope = jvp(self._formula, (elapsed,), (jnp.ones_like(elapsed),))
        return self._as_chance(mean + elapsed * slope)

    def _formula(self, interval: Array) -> Array:
        undetected, detected, repair = self.undetected, self.detected, self.repair
        total = undetected + detected
        hidden_share = undetected / jnp.where(total > 0, total, 1.0)
        independent = (1 - self.beta) * undetected + (1 - self.beta_detected) * detected
        group = jnp.ones(())
        for failed in range(self.capacity):
            down_time = hidden_share * interval / (failed + 2) + repair
            factor = (self.channels - failed) * independent * down_time
            group *= jnp.where(failed <= self.channels - self.needed, factor, 1.0)
        hidden, seen = undetected * (interval / 2 + repair), detected * repair
        common = self.beta * hidden + self.beta_detected * seen
        return jnp.where(
            self.needed < self.channels, group + common, self.channels * (hidden + seen)
        )

    def _as_chance(self, value: Array) -> Estimate:
        """The formulas are of first order, and pass 1 if failures are not rare."""
        return rounded(jnp.where(value > 1, 1.0, value), 16 + 8 * self.capacity)
