"""The channels and their common cause, combined at one time.

Time is counted in slots. A slot runs from the end of one channel's test to the end of the next
test of any channel, so it is a whole interval and its test unless the tests are staggered.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.diagrams.structure_functions import AtLeast
from jaxrel.numerics.estimate import Uptime, select
from jaxrel.numerics.precision import epsilon
from jaxrel.systems.safety.channel import Channel, Routine, zero_if


class CycleTime(NamedTuple):
    """A time in the cycle."""

    slot: Array
    elapsed: Array
    is_late: Array
    """Whether the test that begins within the slot has begun."""


class Rota(NamedTuple):
    """The order of the tests."""

    routine: Routine
    turns: Array | int
    """How many slots it takes to test every channel."""

    @property
    def length(self) -> Array:
        """Of a slot."""
        return (self.routine.interval + self.routine.test_time) / self.turns

    @property
    def slots(self) -> Array:
        """In a cycle."""
        return self.routine.tests * self.turns

    @property
    def always_out(self) -> Array:
        """How many channels are under test all through a slot, since their tests overlap."""
        whole = jnp.floor(lax.stop_gradient(self.routine.test_time / self.length))
        return jnp.minimum(whole, self.turns - 1)

    @property
    def test_start(self) -> Array:
        """How far into a slot a test begins."""
        routine, out = self.routine, self.always_out + 1
        return (out * routine.interval - (self.turns - out) * routine.test_time) / self.turns

    def place(self, t: Array) -> CycleTime:
        """A time that is within rounding of a test's start or end counts as just after it."""
        slack = 4 * epsilon() * lax.stop_gradient(t)
        passed = jnp.floor(lax.stop_gradient((t + slack) / self.length))
        elapsed = t - passed * self.length
        elapsed = zero_if(elapsed <= slack, elapsed)
        is_late = (self.routine.test_time > 0) & (elapsed + slack >= self.test_start)
        return CycleTime((passed % self.slots).astype(int), elapsed, is_late)


class VotingGroup(NamedTuple):
    """`needed` of some like channels, in series with their common cause."""

    rota: Rota
    needed: Array
    channels: Array
    capacity: int
    """The most that `channels` may be."""
    staggered: bool
    channel: Channel
    common: Channel | None
    """It has an interval for each slot."""

    def at(self, place: CycleTime, side: Array | None = None) -> Uptime:
        each = np.arange(self.capacity)
        if self.staggered:
            units = vmap(lambda lag: self._channel(lag, place, side))(each)
        else:
            one = self._channel(0, place, side)
            units = Uptime(*(jnp.broadcast_to(x, each.shape) for x in one))
        units = select(each < self.channels, units, Uptime(0.0, 1.0, 0.0))  # type: ignore[arg-type]
        up, down = AtLeast(self.needed, (self.capacity + 1) // 2).chances(*units[:2])

        # The sum has only positive terms, so the channels' relative errors at most add up.
        has_digits = units.unavailability > units.error
        shares = jnp.where(has_digits, units.error / units.unavailability, 0.0)
        error = down * jnp.expm1(jnp.sum(shares) + 4 * self.capacity * epsilon())
        error = jnp.minimum(error, jnp.sum(units.error) + 4 * self.capacity * epsilon())
        error += jnp.sum(jnp.where(has_digits, 0.0, units.error))
        if self.common is not None:
            elapsed = place.elapsed if self.staggered else self._served(place.elapsed)
            common = self.common.at(place.slot, elapsed, side)
            error += jnp.abs(up) * common.error
            up, down = up * common.availability, down + up * common.unavailability
        is_small = down < up
        up, down = jnp.where(is_small, 1 - down, up), jnp.where(is_small, down, 1 - up)
        return Uptime(up, down, lax.stop_gradient(error))

    def _channel(self, lag: Array | int, place: CycleTime, side: Array | None) -> Uptime:
        """The one whose last test ended `lag` slots before this slot began."""
        rota = self.rota
        index = ((place.slot - lag) // rota.turns % rota.routine.tests).astype(int)
        now = self.channel.at(index, self._served(lag * rota.length + place.elapsed), side)
        is_out = lag >= rota.turns - rota.always_out - jnp.where(place.is_late, 1, 0)
        return select(is_out, Uptime(0.0, 1.0, 0.0), now)  # type: ignore[arg-type]

    def _served(self, elapsed: Array) -> Array:
        interval = self.rota.routine.interval
        return jnp.where(elapsed > interval, interval, elapsed)
