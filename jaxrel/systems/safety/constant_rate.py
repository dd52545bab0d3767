"""A channel with constant rates of failure, in closed form.

Working and repair exchange with two rates of decay. The fast one is held as a multiple of the
repair rate, so that every term has a limit and a derivative at a repair time of 0.
"""

from typing import NamedTuple

from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Uptime
from jaxrel.numerics.precision import epsilon, vast
from jaxrel.numerics.stable import mean_decay, quotient
from jaxrel.systems.safety.channel import Ends, Routine, Starts, periodic_starts, zero_if


class _Decay(NamedTuple):
    routine: Routine
    undetected: Array
    detected: Array
    slow: Array
    """A rate."""
    fast: Array
    """A rate times the repair time."""
    gap: Array
    """Between the two, in the units of `fast`."""

    @staticmethod
    def of(routine: Routine, undetected: Array, detected: Array) -> "_Decay":
        repair = routine.repair
        leaving = (undetected + detected) * repair
        square = (1 - leaving) ** 2 + 4 * detected * repair
        # The results are even in the gap, so holding it open changes them only by its square.
        least = epsilon() ** 0.75
        gap = jnp.sqrt(square + jnp.where(square < least, least, 0.0))
        fast = (1 + leaving + gap) / 2
        return _Decay(routine, undetected, detected, undetected / fast, fast, gap)

    def after(self, elapsed: Array, repairs: Array) -> tuple[Array, Array, Array]:
        """Working, in repair and hidden, from each start. `repairs` is the time in repair times."""
        repair, slow = self.routine.repair, self.slow
        unsettled = jnp.exp(-self.fast * repairs)
        back = jnp.exp(-slow * elapsed) * -jnp.expm1(-self.gap * repairs) / self.gap
        time_back = (elapsed * mean_decay(slow * elapsed) - repair * back) / self.fast
        first_spell = repair * -jnp.expm1(-self.fast * repairs) / self.fast
        lasting = (self.undetected + self.detected - slow) * repair
        return (
            jnp.stack([unsettled + (1 - slow * repair) * back, back]),
            jnp.stack([self.detected * repair * back, unsettled + lasting * back]),
            self.undetected * jnp.stack([first_spell + (1 - slow * repair) * time_back, time_back]),
        )

    def ends(self) -> Ends:
        interval, coverage = self.routine.interval, self.routine.coverage
        working, in_repair, hidden = self.after(interval, quotient(interval, self.routine.settling))
        worsened = zero_if(coverage == 1, hidden - self._spared((1 - coverage) * self.undetected))
        return Ends(working, in_repair, hidden, (1 - coverage) * hidden + coverage * worsened)

    def _spared(self, rate: Array) -> Array:
        """The chance of a hidden failure in an interval, with no event at `rate` after it."""
        interval, repair = self.routine.interval, self.routine.repair
        low = jnp.where(rate < self.slow, rate, self.slow)
        high = jnp.where(rate < self.slow, self.slow, rate)
        both = interval * jnp.exp(-low * interval) * mean_decay((high - low) * interval)
        back = (both - self._with_fast(high)) / (self.fast - low * repair)
        from_working = self._with_fast(rate) + (1 - self.slow * repair) * back
        return self.undetected * jnp.stack([from_working, back])

    def _with_fast(self, rate: Array) -> Array:
        """The convolution over an interval of the fast decay and one at a lower `rate`."""
        interval, repair = self.routine.interval, self.routine.repair
        gap = self.fast - rate * repair
        apart = gap * quotient(interval, self.routine.settling)
        area = jnp.where(apart < 1, interval * mean_decay(apart), repair * -jnp.expm1(-apart) / gap)
        return jnp.exp(-rate * interval) * area


class ConstantChannel(NamedTuple):
    """A `Channel` that does not age."""

    decay: _Decay
    starts: Starts

    @staticmethod
    def of(routine: Routine, undetected: Array, detected: Array) -> "ConstantChannel":
        decay = _Decay.of(routine, undetected, detected)
        return ConstantChannel(decay, periodic_starts(routine, decay.ends()))

    def at(self, index: Array, elapsed: Array, side: Array | None) -> Uptime:
        routine = self.decay.routine
        repairs = quotient(elapsed, routine.settling)
        if side is None:
            repairs = jnp.where(routine.repair == 0, vast(), repairs)
        working, in_repair, hidden = self.decay.after(elapsed, repairs)
        from_working, from_repair, missed = (x[index] for x in self.starts)
        failed = in_repair + hidden
        up = from_working * working[0] + from_repair * working[1]
        down = from_working * failed[0] + from_repair * failed[1] + missed
        ulps = 64 + 4 * routine.tests + 16 * self.decay.fast / self.decay.gap
        return Uptime(up, down, lax.stop_gradient(ulps * epsilon() * jnp.abs(down)))
