"""The two methods by which a safety function is solved, at one parameter point."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Estimate, Uptime
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.model import Effort, Reach
from jaxrel.systems.safety.channel import Channel, Routine
from jaxrel.systems.safety.constant_rate import ConstantChannel
from jaxrel.systems.safety.cycle import WITH_RATES, WITH_WEAR, OverhaulCycle
from jaxrel.systems.safety.iec import Annex
from jaxrel.systems.safety.voting import Rota, VotingGroup
from jaxrel.systems.safety.wear import Wear, WearingChannel

if TYPE_CHECKING:
    from jaxrel.systems.safety.function import SafetyFunction

CONSTANT_WITHIN = 1e-9
"""The relative spread within which a life's hazard counts as constant."""


class Exactly(NamedTuple):
    """Each channel in its periodic steady state. They are combined at each time, then averaged."""

    system: "SafetyFunction"
    effort: Effort

    def at(self, t: Array) -> Uptime:
        vote = self._vote()
        now = vote.at(vote.rota.place(t))
        # A very late time has lost its place in the cycle to rounding.
        blur = 4 * epsilon() * t / vote.rota.length * now.unavailability * self.system.channels
        return now._replace(error=now.error + lax.stop_gradient(blur))

    def mean(self) -> Estimate:
        return self._cycle().mean()

    def peak(self) -> Estimate:
        return self._cycle().peak()

    def _vote(self) -> VotingGroup:
        system, rota = self.system, _rota(self.system)
        hidden, routine = _rate_or_life(system), rota.routine
        wears = isinstance(hidden, Lifetime)
        if isinstance(hidden, Lifetime):
            horizon = lax.stop_gradient(rota.length * rota.slots) * (1 + epsilon() ** 0.5)
            hidden = hidden._tabulated(Reach(horizon), self.effort)

        def channel(routine: Routine, share: Array, detected_share: Array) -> Channel:
            detected = detected_share * system.detected
            if isinstance(hidden, Lifetime):
                return WearingChannel.of(routine, Wear(hidden, share, self.effort), detected)
            return ConstantChannel.of(routine, share * hidden, detected)

        # With no redundancy the standard takes no credit for failures that come together.
        is_shared = system.channels > (1 if wears else system.needed)
        beta, beta_detected = (
            jnp.where(is_shared, x, 0.0) for x in (system.beta, system.beta_detected)
        )
        capacity, common = system._most_channels, None
        if capacity > 1:
            common = channel(_common_routine(system, rota), beta, beta_detected)
        own = channel(routine, 1 - beta, 1 - beta_detected)
        return VotingGroup(
            rota, system.needed, system.channels, capacity, system.staggered, own, common
        )

    def _cycle(self) -> OverhaulCycle:
        vote, hidden, level = self._vote(), _rate_or_life(self.system), self.effort.level
        if not isinstance(hidden, Lifetime):
            return OverhaulCycle.of(vote, WITH_RATES, jnp.zeros(0), level)
        ages, slot = hidden._corners(), vote.rota.length
        ages = jnp.where((ages > 0) & (ages < slot * vote.rota.slots), ages, 0.0)
        corners = _remainder(ages, self.system.interval)
        if self.system.staggered:
            corners = _remainder(jnp.append(corners, ages), slot)
        return OverhaulCycle.of(vote, WITH_WEAR, corners, level)


class ByStandard(NamedTuple):
    """IEC 61508-6. An imperfect test acts as a perfect one at a longer interval."""

    system: "SafetyFunction"
    effort: Effort

    def at(self, t: Array) -> Uptime:
        system, place = self.system, _rota(self.system).place(t)
        uncovered = (1 - system.coverage) * place.slot * system.interval
        down = self._annex().after(place.elapsed + uncovered)
        return Uptime(1 - down.value, *down)

    def mean(self) -> Estimate:
        return self._annex().mean(self._interval())

    def peak(self) -> Estimate:
        return self._annex().after(self._interval())

    def applies(self) -> Array:
        """Whether the formulas have a term for everything that was given."""
        rates = self._rates()
        is_constant = jnp.ptp(rates) <= max(CONSTANT_WITHIN, 1e3 * epsilon()) * rates[-1]
        return is_constant & (self.system.test_time == 0)

    def _interval(self) -> Array:
        system = self.system
        return system.interval * (1 + (1 - system.coverage) * (system.tests_per_overhaul - 1))

    def _rates(self) -> Array:
        """The mean rates of hidden failure up to some ages, the last of which is the overhaul."""
        hidden = _rate_or_life(self.system)
        if not isinstance(hidden, Lifetime):
            return hidden[None]
        ages = self.system.interval * self.system.tests_per_overhaul * np.array([0.01, 0.3, 0.7, 1])
        return vmap(lambda age: hidden._hazards(age, self.effort)[1].value)(ages) / ages

    def _annex(self) -> Annex:
        system = self.system
        return Annex(
            system.needed,
            system.channels,
            system._most_channels,
            self._rates()[-1],
            system.detected,
            system.repair,
            system.beta,
            system.beta_detected,
        )


def _rate_or_life(system: "SafetyFunction") -> Array | Lifetime:
    """An exponential life is its rate."""
    hidden = system.undetected
    hazard = hidden._hazard_power() if isinstance(hidden, Lifetime) else None
    return hazard.rate if hazard and hazard.power == 1 else hidden


def _rota(system: "SafetyFunction") -> Rota:
    routine = Routine(
        system.interval,
        system.test_time,
        system.repair,
        system.repair + epsilon() ** 2 * lax.stop_gradient(system.interval),
        system.coverage,
        system.tests_per_overhaul,
        1,
        system._most_tests,
    )
    return Rota(routine, system.channels if system.staggered else 1)


def _common_routine(system: "SafetyFunction", rota: Rota) -> Routine:
    """Any channel's test or overhaul reveals a common cause, which can strike at any time."""
    if not system.staggered:
        return rota.routine
    return rota.routine._replace(
        interval=rota.length,
        test_time=jnp.zeros(()),
        tests=rota.slots,
        overhauls=rota.turns,
        capacity=system._most_tests * system._most_channels,
    )


def _remainder(times: Array, period: Array) -> Array:
    return times - jnp.floor(lax.stop_gradient(times / period)) * period
