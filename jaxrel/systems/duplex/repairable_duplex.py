"""A working unit, its standby twin and one repairer: Mokaddis, Khalil and Alhajri."""

from collections.abc import Callable
from typing import ClassVar, Self

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import History, Lifetime, Repairs, checked_life
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.metrics import absolute, relative
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS, RepairableSystem, steady_uptime
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, from_zero, rounded, select
from jaxrel.numerics.precision import vast
from jaxrel.numerics.quadrature.moments import Moment, integrate
from jaxrel.numerics.roots import find_unit_crossing
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.transforms.grid import grid_at
from jaxrel.numerics.transforms.inversion import Band, inverter_at_span
from jaxrel.solver.arguments.checks import POSITIVE, TIME, Domain, Numbers
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.methods import AtPoints, OnBands
from jaxrel.solver.model import Effort, Methods, Metric, Reach
from jaxrel.systems.duplex import sampling
from jaxrel.systems.duplex.transforms import Duplex

STANDBY_FACTOR = Domain("from 0 (cold) to 1 (hot)", lambda x: (x >= 0) & (x <= 1))

_MEANS_TO_FADE, _MEANS_TO_UNDERFLOW = 45.0, 700.0
_FIRST_LEVEL_BY_WAITS = 2


def _rates_on_bands(system: "RepairableDuplex", bands: Bands, effort: Effort) -> Estimate:
    """Density and hazard. Their limits at 0 and at infinity are left to single times."""

    def on_band(band: Band) -> Estimate:
        now = system._duplex().snapshots(band.span, band.inverter, jnp.zeros(()), effort, True)
        now = now.clipped()
        hazard, _ = now.hazards()
        errors = jnp.where(band.times > 0, jnp.stack([now.density_error, hazard.error]), jnp.inf)
        return Estimate(jnp.stack([now.density, hazard.value]), errors)

    return bands.map(on_band)


def _areas_on_bands(system: "RepairableDuplex", bands: Bands, effort: Effort) -> Estimate:
    def on_band(band: Band) -> Estimate:
        found = system._duplex().time_worked(band.span, band.inverter, effort)
        return select(band.times > 0, found, rounded(0.0))

    return bands.map(on_band)


def _gain(system: "RepairableDuplex", _: Array, effort: Effort) -> Estimate:
    one, both, _repair = system._duplex()
    return jax.tree.map(lambda x: x / (1 / one + 1 / both), system._mean(effort))


def _limit(system: "RepairableDuplex", t: Array, effort: Effort) -> Estimate:
    mean = system._mean(effort)
    ratio = jnp.where(jnp.isinf(mean.value), 0.0, jnp.minimum(t / mean.value, vast()))
    return Estimate(jnp.exp(-ratio), ratio * jnp.exp(-ratio) * mean.error / mean.value)


def _all_states(failed: Estimate) -> Estimate:
    return Estimate(
        jnp.append(jnp.maximum(1 - jnp.sum(failed.value), 0.0), failed.value),
        jnp.append(jnp.sum(failed.error), failed.error),
    )


_STEADY_STATES = Metric(
    None,
    None,
    lambda system, _, effort: _all_states(system._steady_failed_units(effort)),
    absolute,
    entries=lambda _: 3,
)


class RepairableDuplex(RepairableSystem):
    """One unit works and its twin waits. A failed unit is repaired; the system fails if both are.

    With c = (1 + standby_factor) failure_rate, and a the chance that the working unit fails during
    a repair, the mean life is 1 / failure_rate + 1 / (c a).

    Args:
        failure_rate: of the working unit; constant.
        standby_factor: the waiting unit's rate over that: 0 is cold standby, and 1 is hot.
        repair: the time that one repair takes. Units are repaired one at a time.

    Example:
        >>> import jaxrel as jr
        >>> pumps = jr.RepairableDuplex(1e-4, standby_factor=0.1, repair=jr.Deterministic(value=8))
        >>> print(f"{pumps.reliability(1e7):.8f}")
        0.41524983
    """

    failure_rate: Array
    standby_factor: Array
    repair: Lifetime

    domains: ClassVar[dict[str, Domain]] = {
        "failure_rate": POSITIVE,
        "standby_factor": STANDBY_FACTOR,
    }
    metrics: ClassVar[dict[str, Metric]] = {
        **REPAIRABLE_METRICS,
        **{
            name: REPAIRABLE_METRICS[name].solved_by(OnBands(on_times=_rates_on_bands, column=i))
            for i, name in enumerate(["density", "hazard"])
        },
        "restricted_mean": REPAIRABLE_METRICS["restricted_mean"]
        .without("curves")
        .solved_by(OnBands(on_times=_areas_on_bands)),
        "state_probabilities": Metric(
            "time",
            TIME,
            lambda system, t, effort: _all_states(
                system._failed_units(jnp.where(jnp.isinf(t), 0.0, t), effort)
            ),
            absolute,
            methods=(AtPoints(own_grid=True),),
            at_infinity=_STEADY_STATES,
            entries=lambda _: 3,
        ),
        "steady_state_probabilities": _STEADY_STATES,
        "repair_gain": Metric(None, None, _gain, relative(1e-8)),
        "exponential_limit": Metric("time", TIME, _limit, absolute),
    }
    _repaired_in: ClassVar[Repairs | None] = "cycles"

    def __init__(self, failure_rate: Numbers, standby_factor: Numbers, repair: Lifetime) -> None:
        self._set(failure_rate=failure_rate, standby_factor=standby_factor)
        self.repair = checked_life("repair", repair)

    def repair_gain(self) -> Array:
        """The mean life, over what it would be without repair."""
        return plain_call(self, "repair_gain")

    def exponential_limit(self, t: Numbers) -> Array:
        """exp(-t / mean): an approximation to R(t), which it nears as repairs get short."""
        return plain_call(self, "exponential_limit", t)

    def state_probabilities(self, t: Numbers) -> Array:
        """The chances that 0, 1 and 2 units are failed at time t, along a last axis."""
        return plain_call(self, "state_probabilities", t)

    def steady_state_probabilities(self) -> Array:
        """The long-run shares of time with 0, 1 and 2 units failed, along a last axis."""
        return plain_call(self, "steady_state_probabilities")

    def _duplex(self) -> Duplex:
        return Duplex(self.failure_rate, (1 + self.standby_factor) * self.failure_rate, self.repair)

    def _by_waits(self, effort: Effort) -> bool:
        # No grid gets past the kinks of a fixed repair, which come at every multiple of it.
        repair = FailureFreeTime.of(self.repair)
        return repair.may_wait and (repair.is_fixed or effort.level >= _FIRST_LEVEL_BY_WAITS)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        duplex, inverter = self._duplex(), inverter_at_span(grid_at(effort.level))
        longest = self._mean_at_most()

        def at(t: Array) -> Snapshot:
            now = jax.tree.map(jnp.squeeze, duplex.snapshots(t, inverter, 1 / longest, effort))
            return duplex.snapshot_by_waits(now, t, effort) if self._by_waits(effort) else now

        now = from_zero(at, t, 1 / self.failure_rate).clipped()
        return select(t > _MEANS_TO_UNDERFLOW * longest, Snapshot.certain(1), now)

    def _restricted_mean(self, t: Array, effort: Effort) -> Estimate:
        # A longer span adds nothing, and leaves the repair fewer nodes.
        end, grid = _MEANS_TO_FADE * self._mean_at_most(), grid_at(effort.level)
        span = jnp.where(t > end, end, jnp.where(t > 0, t, 1 / self.failure_rate))
        found = self._duplex().time_worked(span, inverter_at_span(grid), effort)
        return select(t > 0, jax.tree.map(jnp.squeeze, found), rounded(t))

    def _methods(self) -> Methods:
        return Methods(exact=False, levels=super()._methods().levels, bands=True, renews=True)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        return self

    def _snapshots(self, times: Times | Bands, effort: Effort) -> Snapshot:
        def on_band(band: Band) -> Snapshot:
            now = self._duplex().snapshots(band.span, band.inverter, jnp.zeros(()), effort)
            return select(band.times > 0, now.clipped(), Snapshot.certain(0))

        return times.map(on_band) if isinstance(times, Bands) else super()._snapshots(times, effort)

    def _failed_units(self, t: Array, effort: Effort) -> Estimate:
        duplex, inverter = self._duplex(), inverter_at_span(grid_at(effort.level))
        span = jnp.where(t > 0, t, 1 / self.failure_rate)
        found = jax.tree.map(jnp.squeeze, duplex.failed_units(span, inverter, effort)[0])
        if self._by_waits(effort):
            found = duplex.failed_units_by_waits(found, span, effort)
        found = Estimate(jnp.where(found.value < 0, 0.0, found.value), found.error)
        return select(t > 0, found, Estimate(jnp.stack([duplex.both * t, 0.0]), jnp.zeros(2)))

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        (_, down), (_, error) = self._failed_units(t, effort)
        return Uptime(1 - down, down, error)

    def _uptimes(self, bands: Bands, effort: Effort) -> Uptime:
        return Uptime(*self._flows(bands, effort)[:3])

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._as_flow(self._failed_units(t, effort))

    def _flows(self, bands: Bands, effort: Effort) -> Snapshot:
        def on_band(band: Band) -> Snapshot:
            value, error = self._duplex().failed_units(band.span, band.inverter, effort)[0]
            value = jnp.where((band.times > 0) & (value > 0), value, 0.0)
            return self._as_flow(Estimate(value, (band.times > 0) * error))

        return bands.map(on_band)

    def _steady_flow(self, effort: Effort) -> Snapshot:
        rates = self._as_flow(self._steady_failed_units(effort))[3:]
        return Snapshot(*self._steady_uptime(effort), *rates)

    def _as_flow(self, failed: Estimate) -> Snapshot:
        """From the chances that one unit is failed, and that both are."""
        (one, both), (one_error, error) = failed
        rate = self.failure_rate
        return Snapshot(1 - both, both, error, rate * one, rate * one_error)

    def _during_repair(
        self, weights: Callable[[Array], list[Array]], fades: bool, effort: Effort
    ) -> Estimate:
        """Integrals, over one repair, of functions of the failure rate times its age."""

        def curves(t: Array) -> Estimate:
            now, levers = self.repair._snapshot(t, effort), weights(self.failure_rate * t)
            return Estimate(*(jnp.stack(levers) * x for x in (now.reliability, now.error)))

        typical, tail_index = self.repair._typical(), self.repair._tail_index()
        if fades:
            typical, tail_index = jnp.minimum(typical, 1 / self.failure_rate), jnp.full((), jnp.inf)
        at_start = jnp.stack(weights(jnp.zeros(())))
        problem = Moment(1, len(at_start), typical, tail_index, jnp.asarray(False), at_start)
        return integrate(problem, vmap(curves), self.repair._corners(), effort.level)

    def _exposed(self, effort: Effort) -> Estimate:
        """The mean time from the start of a repair until it ends or the working unit fails."""
        return jax.tree.map(jnp.squeeze, self._during_repair(lambda x: [jnp.exp(-x)], True, effort))

    def _mean(self, effort: Effort) -> Estimate:
        (one, both, _), exposed = self._duplex(), self._exposed(effort)
        cycles = 1 / (both * one * exposed.value)
        mean = Estimate(1 / one + cycles, cycles * exposed.error / exposed.value)
        return select(self._tail_index() > 0, mean, rounded(jnp.inf))

    def _variance(self, effort: Effort) -> Estimate:
        one, both, _ = self._duplex()
        (exposed, weighted), errors = self._during_repair(
            lambda x: [jnp.exp(-x), x * jnp.exp(-x)], True, effort
        )
        scale = 1 / (both * one * exposed) ** 2
        cycles = scale * (1 + 2 * both * (exposed - weighted))
        error = 2 * cycles * errors[0] / exposed + 2 * both * scale * jnp.sum(errors)
        return select(
            self._tail_index() > 0, Estimate(1 / one**2 + cycles, error), rounded(jnp.inf)
        )

    def _mean_times_a_cycle(self, effort: Effort) -> tuple[Estimate, Estimate, Estimate]:
        """From one repair's start to the next: the time up, that with one unit failed, and down."""
        (one, both, _), exposed = self._duplex(), self._exposed(effort)
        up = Estimate((1 + (both - one) * exposed.value) / both, exposed.error)
        down = self._during_repair(lambda x: [-jnp.expm1(-x)], False, effort)
        return up, exposed, jax.tree.map(jnp.squeeze, down)

    def _steady_uptime(self, effort: Effort) -> Uptime:
        up, _, down = self._mean_times_a_cycle(effort)
        return steady_uptime(up, down)

    def _steady_failed_units(self, effort: Effort) -> Estimate:
        up, exposed, down = self._mean_times_a_cycle(effort)
        steady = steady_uptime(up, down)
        one_failed = steady.availability * exposed.value / up.value
        error = steady.error + 2 * steady.availability * exposed.error / up.value
        return Estimate(
            jnp.stack([one_failed, steady.unavailability]), jnp.stack([error, steady.error])
        )

    def _mean_at_most(self) -> Array:
        """A cheap bound: the working unit may fail by some age that the repair outlasts."""
        one, both, repair = self._duplex()
        ages = repair._typical() * np.array([0.05, 0.3, 0.999, 3, 30])
        now = vmap(lambda t: repair._snapshot(t, Effort()))(ages)
        chance = jnp.max((now.reliability - now.error) * -jnp.expm1(-one * ages))
        return lax.stop_gradient(1 / one + 1 / (both * jnp.maximum(chance, 0.0)))

    def _typical(self) -> Array:
        return jnp.minimum(self._mean_at_most(), vast() ** 0.5 / self.failure_rate)

    def _tail_index(self) -> Array:
        return jnp.where(self.repair._support()[1] > 0, jnp.inf, 0.0)

    def _final_hazard(self) -> Array:
        """The transform's first pole, -h, at which h = c (λ - h) times `_exposed` at rate λ - h."""
        one, both, repair = self._duplex()

        def exposed(rate: Array) -> Array:
            return RepairableDuplex(rate, 0.0, repair)._exposed(Effort()).value

        def balance(rate: Array) -> Estimate:
            return rounded(rate * (1 + both * exposed(rate)) / one)

        odds = both * exposed(find_unit_crossing(balance, one).value)
        return one * odds / (1 + odds)

    def _wears(self) -> Array:
        return jnp.asarray(True)

    def _draw(self, key: Array) -> Array:
        return sampling.first_failure(self, key)

    def _draw_history(self, key: Array, t: Array) -> History:
        return sampling.history(self, key, t)
