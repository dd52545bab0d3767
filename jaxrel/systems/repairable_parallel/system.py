"""Units in parallel that one repair renews together: Virtanen (1976)."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import History, Lifetime, Repairs, checked_life
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.metrics import absolute
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS, RepairableSystem, steady_uptime
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, from_zero, select
from jaxrel.numerics.loops import power
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Sampled
from jaxrel.solver.arguments.capacity import declared_limit, largest
from jaxrel.solver.arguments.checks import TIME, Domain, Numbers, count
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.methods import AtPoints, OnBands
from jaxrel.solver.model import Effort, Methods, Metric
from jaxrel.systems.renewal.alternating import Renewal
from jaxrel.systems.renewal.cycle_sums import renewal_at, renewal_on_bands
from jaxrel.systems.renewal.renewal_function import FAILURES
from jaxrel.systems.repairable_parallel import states

_UNITS = count(1, 100_000)
_MAX_SIMULATED_CYCLES = 10**7


def _share_up_on_bands(system: "RepairableParallel", bands: Bands, effort: Effort) -> Estimate:
    down = renewal_on_bands(system._renewal(), "downtime", bands)
    return down._replace(value=1 - down.value)


def _share_up(system: "RepairableParallel", t: Array, effort: Effort) -> Estimate:
    down = renewal_at(system._renewal(), "downtime", jnp.where(jnp.isinf(t), 0.0, t), effort)
    return down._replace(value=1 - down.value)


def _state_count(system: "RepairableParallel") -> int:
    return largest(system.units, system.max_units) + 1


_STEADY_STATES = Metric(
    None,
    None,
    lambda system, _, effort: states.steady(system, effort),
    absolute,
    entries=_state_count,
)


class RepairableParallel(RepairableSystem):
    """`units` like units run in parallel. When all have failed, one repair renews them all.

    The up time has the distribution F^units, and alternates with the repair time. With one unit,
    this is the plain repairable unit.

    Args:
        life: of one unit.
        units: how many run together.
        repair: the time from the last unit's failure until all are new again.
        max_units: needed only for state probabilities, if `units` is traced and may exceed 64.

    Example:
        >>> import jaxrel as jr
        >>> life, repair = jr.Weibull(shape=2, scale=100), jr.Gamma(shape=2.5, scale=8)
        >>> print(jr.RepairableParallel(life, 3, repair).availability([50, 140]).round(6))
        [0.991044 0.809526]
    """

    life: Lifetime
    units: Array
    repair: Lifetime
    max_units: int | None = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {"units": _UNITS}
    metrics: ClassVar[dict[str, Metric]] = {
        **REPAIRABLE_METRICS,
        "interval_availability": REPAIRABLE_METRICS["availability"]
        ._replace(formula=_share_up)
        .solved_by(OnBands(on_times=_share_up_on_bands, renewal=True)),
        "expected_failures": FAILURES,
        "state_probabilities": Metric(
            "time",
            TIME,
            states.at_time,
            absolute,
            methods=(AtPoints(own_grid=True),),
            at_infinity=_STEADY_STATES,
            entries=_state_count,
        ),
        "steady_state_probabilities": _STEADY_STATES,
    }
    _repaired_in: ClassVar[Repairs | None] = "cycles"

    def __init__(
        self, life: Lifetime, units: Numbers, repair: Lifetime, max_units: int | None = None
    ) -> None:
        self.life, self.repair = checked_life("life", life), checked_life("repair", repair)
        self._set(units=units)
        self.max_units = declared_limit("units", self.units, max_units, _UNITS)

    def interval_availability(self, t: Numbers) -> Array:
        """The mean share of the time from 0 to t in which the system works."""
        return plain_call(self, "interval_availability", t)

    def expected_failures(self, t: Numbers) -> Array:
        """The mean number of system failures by time t."""
        return plain_call(self, "expected_failures", t)

    def state_probabilities(self, t: Numbers) -> Array:
        """The chances that 0, 1, ... `units` units are failed at time t, along a last axis."""
        return plain_call(self, "state_probabilities", t)

    def steady_state_probabilities(self) -> Array:
        """The long-run shares of time with 0, 1, ... units failed, along a last axis."""
        return plain_call(self, "steady_state_probabilities")

    def _renewal(self) -> Renewal:
        return Renewal(self, self.repair)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        def at(t: Array) -> Snapshot:
            unit = self.life._snapshot(t, effort)
            others_alive, others_failed = _last_of(self.units - 1, *unit[:2])
            alive = others_alive + others_failed * unit.reliability
            failed = others_failed * unit.unreliability
            lever = self.units * others_failed
            share = jnp.where(unit.unreliability > 0, unit.error / unit.unreliability, 0.0)
            density = jnp.where(lever > 0, lever * unit.density, 0.0)
            rounding = 2 * epsilon() * self.units
            return Snapshot(
                alive,
                failed,
                lever * unit.error + rounding * jnp.minimum(alive, failed),
                density,
                jnp.where(lever > 0, lever * unit.density_error, 0.0)
                + jnp.where(density < jnp.inf, density * (self.units * share + rounding), 0.0),
            )

        return from_zero(at, t, self._typical())

    def _sampled(self, span: Array, grid: Grid, effort: Effort) -> Sampled:
        unit = self.life._sampled(span, grid, effort)
        alive, failed = _last_of(self.units, unit.reliability, unit.unreliability)
        if unit.error is None:
            return Sampled(unit.rule, alive, failed)
        lever = self.units * jnp.where(failed > 0, failed / unit.unreliability, self.units == 1)
        return Sampled(unit.rule, alive, failed, lever * unit.error)

    def _expansion(self, split: bool) -> Expansion:
        unit = FailureFreeTime.of(self.life)
        if unit.is_fixed:
            return Expansion.instant().delayed(unit.wait)
        if not unit.may_wait or isinstance(self, _AfterWait):
            return Expansion.smooth(self)
        body = _AfterWait(unit.body, self.units, self.repair, None)
        return Expansion.smooth(body).delayed(unit.wait)

    def _mean(self, effort: Effort) -> Estimate:
        alone = self.units == 1
        return select(alone, self.life._mean(effort), self._integrated_moment(1, effort, alone))

    def _variance(self, effort: Effort) -> Estimate:
        unit = self.life._variance(effort)
        same = (self.units == 1) | (unit.value == 0)
        return select(same, unit, self._integrated_moment(2, effort, same))

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        down = renewal_at(self._renewal(), "down", t, effort)
        return Uptime(1 - down.value, *down)

    def _uptimes(self, bands: Bands, effort: Effort) -> Uptime:
        down = renewal_on_bands(self._renewal(), "down", bands)
        return Uptime(1 - down.value, *down)

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._with_failures(
            self._uptime(t, effort), lambda: renewal_at(self._renewal(), "intensity", t, effort)
        )

    def _flows(self, bands: Bands, effort: Effort) -> Snapshot:
        return self._with_failures(
            self._uptimes(bands, effort),
            lambda: renewal_on_bands(self._renewal(), "intensity", bands),
        )

    def _with_failures(self, now: Uptime, intensity: Callable[[], Estimate]) -> Snapshot:
        """One unit with a constant rate fails at that rate whenever it is up."""
        phases = self.life._phases()
        if self.max_units != 1 or not phases or phases.size > 1:
            return Snapshot(*now, *intensity())
        [rate] = phases.exits
        return Snapshot(*now, rate * now.availability, rate * (now.error + epsilon()))

    def _steady_flow(self, effort: Effort) -> Snapshot:
        up, down = self._mean(effort), self.repair._mean(effort)
        rate = 1 / (up.value + down.value)
        error = (up.error + down.error) * rate**2 + epsilon() * rate
        return Snapshot(*steady_uptime(up, down), rate, error)

    def _methods(self) -> Methods:
        return super()._methods()._replace(renews=True)

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return steady_uptime(self._mean(effort), self.repair._mean(effort))

    def _draw(self, key: Array) -> Array:
        return self._draw_units(key, jnp.zeros(()))[0]

    def _draw_units(self, key: Array, age: Array) -> tuple[Array, Array]:
        """The last of the units' failures, and how many of them come by `age`."""

        def add_unit(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            life = self.life._draw(jax.random.fold_in(key, i))
            return jnp.maximum(carry[0], life), carry[1] + (life <= age)

        units = jnp.where(self._valid(), self.units, 0).astype(int)
        return lax.fori_loop(0, units, add_unit, (jnp.zeros(()), jnp.zeros((), int)))

    def _draw_history(self, key: Array, t: Array) -> History:
        def run_cycle(carry: tuple[Array, Array, History]) -> tuple[Array, Array, History]:
            cycle, start, so_far = carry
            units_key, repair_key = jax.random.split(jax.random.fold_in(key, cycle))
            lasts, failed = self._draw_units(units_key, t - start)
            up = start + lasts > t
            uptime = so_far.uptime + jnp.minimum(lasts, t - start)
            now = History(up, failed, uptime, so_far.failures + ~up)
            return cycle + 1, start + lasts + self.repair._draw(repair_key), now

        zero, none = jnp.zeros(()), jnp.zeros((), int)
        limit = jnp.where(self._valid(), _MAX_SIMULATED_CYCLES, 0)
        _, start, history = lax.while_loop(
            lambda carry: (carry[1] <= t) & (carry[0] < limit),
            run_cycle,
            (none, zero, History(none == 0, none, zero, zero)),
        )
        return history._replace(uptime=jnp.where(start > t, history.uptime, jnp.nan))

    def _typical(self) -> Array:
        return self.life._typical()

    def _tail_index(self) -> Array:
        return self.life._tail_index()

    def _support(self) -> tuple[Array, Array]:
        return self.life._support()

    def _corners(self) -> Array:
        return self.life._corners()

    def _final_hazard(self) -> Array:
        return self.life._final_hazard()


class _AfterWait(RepairableParallel):
    """The same system without its units' wait, of which there is then none left to take out."""


def _last_of(units: Array, alive: Array, failed: Array) -> tuple[Array, Array]:
    """1 - F^units and F^units, neither by subtraction."""

    def both(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        return first[0] + first[1] * second[0], first[1] * second[1]

    return power(both, (alive, failed), units, (jnp.zeros_like(alive), jnp.ones_like(failed)), True)
