"""k of n like units at a constant rate, with one crew and any repair time."""

from functools import partial
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.metrics import absolute, failures_allowed
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS, RepairableSystem
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, rounded, select
from jaxrel.numerics.loops import when
from jaxrel.numerics.precision import vast
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.transforms.grid import grid_at
from jaxrel.numerics.transforms.inversion import Band, inverter_at_span
from jaxrel.solver.arguments.checks import TIME
from jaxrel.solver.methods import AtPoints, OnBands
from jaxrel.solver.model import Digits, Effort, Methods, Metric, Reach
from jaxrel.systems.plants.special.crew_queue import CrewQueue
from jaxrel.systems.plants.special.crew_transforms import CrewTransforms
from jaxrel.systems.plants.special.fixed_repairs import MOST_REPAIRS, chances_by_counting

_MEANS_TO_UNDERFLOW = 700.0
_SETTLING_TIMES = 50.0


def _totals_on(group: "OneCrew", band: Band, effort: Effort) -> Estimate:
    """The mean number of failures so far, and the share of the time up."""
    found = group._transforms(group._queue(), band, effort).totals()
    (failures, down), error = select(band.times > 0, found, rounded(0.0))
    return Estimate(jnp.stack([failures, 1 - down]), error)


def _total(column: int, allowed_error: Any, at_infinity: Metric) -> Metric:
    def formula(group: "OneCrew", t: Array, effort: Effort) -> Estimate:
        found = _totals_on(group, group._band_of(jnp.where(jnp.isinf(t), 0.0, t), effort), effort)
        return jax.tree.map(lambda x: x[column, 0], found)

    def on_times(group: "OneCrew", bands: Bands, effort: Effort) -> Estimate:
        return bands.map(partial(_totals_on, group, effort=effort))

    methods = OnBands(on_times=on_times, column=column, renewal=True), AtPoints(own_grid=True)
    return Metric("time", TIME, formula, allowed_error, Digits(True), methods, at_infinity)


def _failures_ever(group: "OneCrew", _: Array, effort: Effort) -> Estimate:
    goes_on = group._steady_flow(effort).density > 0
    return Estimate(jnp.where(goes_on, jnp.inf, 0.0), jnp.where(goes_on, 0.0, jnp.inf))


def _steady_states(group: "OneCrew", _: Array, effort: Effort) -> Estimate:
    return group._queue().steady(np.eye(group.states), effort)


class OneCrew(RepairableSystem):
    """It works while k units do. The others age at `dormancy` times the speed.

    Its arguments are a plant's own, which has checked them.
    """

    rate: Array
    dormancy: Array
    repair: Lifetime
    k: int = eqx.field(static=True)
    units: int = eqx.field(static=True)
    stops: bool = eqx.field(static=True)

    metrics: ClassVar[dict[str, Metric]] = REPAIRABLE_METRICS | {
        "expected_failures": _total(
            0, failures_allowed, Metric(None, None, _failures_ever, failures_allowed)
        ),
        "interval_availability": _total(1, absolute, REPAIRABLE_METRICS["steady_availability"]),
        "steady_state_probabilities": Metric(
            None, None, _steady_states, absolute, entries=lambda group: group.states
        ),
    }

    @property
    def spare(self) -> int:
        """How many units may be failed while it works."""
        return self.units - self.k

    @property
    def states(self) -> int:
        return self.spare + 2 if self.stops else self.units + 1

    def _queue(self, until_failure: bool = False) -> CrewQueue:
        working = self.units - np.arange(self.spare + 1 if until_failure else self.states)
        running = np.minimum(working, self.k) * ((working >= self.k) | (not self.stops))
        rates = self.rate * (running + self.dormancy * np.maximum(working - self.k, 0))
        return CrewQueue(rates, self.repair, self.units, until_failure)

    def _band_of(self, t: Array, effort: Effort) -> Band:
        span = jnp.where(t > 0, t, 1 / self.rate)
        return Band(t[None], span, inverter_at_span(grid_at(effort.level)))

    def _transforms(self, queue: CrewQueue, band: Band, effort: Effort) -> CrewTransforms:
        return CrewTransforms.of(queue, self.spare, band.span, band.inverter, effort)

    def _on_band(self, until_failure: bool, band: Band, effort: Effort) -> Snapshot:
        """The life, or the flow."""
        queue = self._queue(until_failure)
        transforms = self._transforms(queue, band, effort)
        # Until a repair can end there is nothing to invert. That takes in the first kink.
        chances = rounded(queue.depletion().chances(band.times), 64 * (self.spare + 1))
        return select(
            band.times <= self.repair._support()[0],
            self._from_chances(chances),
            transforms.life() if until_failure else transforms.flow(),
        )

    def _from_chances(self, chances: Estimate) -> Snapshot:
        """The states are along the first axis."""
        up, down = (
            jax.tree.map(lambda x, own=own: jnp.sum(x[own], axis=0), chances)
            for own in np.s_[: self.spare + 1, self.spare + 1 :]
        )
        rate = jax.tree.map(lambda x: x[self.spare] * self.k * self.rate, chances)
        return Snapshot.reconciled(up, down, rate)

    def _at(self, until_failure: bool, t: Array, effort: Effort) -> Snapshot:
        found = self._on_band(until_failure, self._band_of(t, effort), effort)
        now, repair = jax.tree.map(jnp.squeeze, found), FailureFreeTime.of(self.repair)
        if not (effort.level and repair.is_fixed):
            return now

        def counted() -> Snapshot:
            chances = chances_by_counting(self._queue(until_failure), repair.wait, t)
            return now.improved(self._from_chances(chances))

        return when(t / repair.wait < MOST_REPAIRS, counted, now)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        now, slowest = self._at(True, t, effort), self.k * self.rate
        is_late = t * slowest > _MEANS_TO_UNDERFLOW
        return when(is_late, lambda: self._late(now, t, effort), now)

    def _late(self, now: Snapshot, t: Array, effort: Effort) -> Snapshot:
        """No grid sees a repair in 1e18 times its length. Long before, the life is exponential."""
        mean = self._mean(effort)
        # A run of failures that stops the group is no longer than a random walk through the states.
        settling = (10 + self.spare**2) / (self.k * self.rate)
        means = t / mean.value
        doubt = jnp.where(means > 0, mean.error / mean.value, 0.0)
        lasts, lag = jnp.exp(-means), settling / mean.value
        error, density = lasts * (lag * (1 + means) + doubt * means), lasts / mean.value
        limit = Snapshot(
            lasts, -jnp.expm1(-means), error, density, density * (lag + doubt) * (1 + means)
        )
        is_settled = jnp.minimum(t, mean.value) > _SETTLING_TIMES * settling
        now = select(is_settled, now.improved(limit), now)
        return select(means > _MEANS_TO_UNDERFLOW, Snapshot.certain(1), now)

    def _snapshots(self, times: Times | Bands, effort: Effort) -> Snapshot:
        if not isinstance(times, Bands):
            return super()._snapshots(times, effort)
        return times.map(partial(self._on_band, True, effort=effort))

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._at(False, t, effort)

    def _flows(self, bands: Bands, effort: Effort) -> Snapshot:
        return bands.map(partial(self._on_band, False, effort=effort))

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        return Uptime(*self._flow(t, effort)[:3])

    def _uptimes(self, bands: Bands, effort: Effort) -> Uptime:
        return Uptime(*self._flows(bands, effort)[:3])

    def _steady_flow(self, effort: Effort) -> Snapshot:
        failed = np.arange(self.states)
        sums = np.stack([failed <= self.spare, failed > self.spare, failed == self.spare])
        up, down, last = map(Estimate, *self._queue().steady(sums, effort))
        return Snapshot.reconciled(up, down, jax.tree.map(lambda x: x * self.k * self.rate, last))

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return Uptime(*self._steady_flow(effort)[:3])

    def _mean(self, effort: Effort) -> Estimate:
        return self._queue(until_failure=True).moment(1, effort)

    def _variance(self, effort: Effort) -> Estimate:
        return self._queue(until_failure=True).moment(2, effort)

    def _typical(self) -> Array:
        """The mean life if repair times were exponential."""

        def climb(step: Array, rate: Array) -> tuple[Array, Array]:
            step = jnp.minimum((1 + step / repair) / rate, longest)
            return step, step

        longest = vast() ** 0.5 / self.rate
        repair = jnp.maximum(self.repair._typical(), 1 / (vast() ** 0.5 * self.rate))
        steps = lax.scan(climb, jnp.zeros(()), self._queue(until_failure=True).rates)[1]
        return lax.stop_gradient(jnp.sum(steps))

    def _tail_index(self) -> Array:
        return jnp.where(self.repair._support()[1] > 0, jnp.inf, 0.0)

    def _never_ending(self, effort: Effort) -> Uptime:
        return Uptime(*Snapshot.certain(self._tail_index() > 0)[:3])

    def _final_hazard(self) -> Array:
        """It is not known, so the hazard at infinity warns."""
        return jnp.full((), jnp.nan)

    def _methods(self) -> Methods:
        return Methods(exact=False, levels=super()._methods().levels, bands=True, renews=True)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        return self
