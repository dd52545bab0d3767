"""What a structure asks of a unit that is solved apart, and the stand-in that gives the answer."""

from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, select
from jaxrel.numerics.precision import vast
from jaxrel.solver.arguments.checks import TIME
from jaxrel.solver.methods import AtPoints, ByParts, OnBands, OnCurves
from jaxrel.solver.model import Digits, Effort, Metric

TAILS, DENSITY, HAZARDS = 2, 3, 5
"""How many are needed of the reliability, unreliability, density, hazard and its integral."""
_AT_THE_END = np.array([0.0, 1.0, 0.0, 0.0, 0.0])
_IS_RATE = np.array([False, False, True, True, False])


class Answered(Lifetime):
    """A unit of which only its answers at one `time` are known. At any other it gives no digit."""

    value: Array
    error: Array
    time: Array

    def __init__(self, value: Any, error: Any, time: Any) -> None:
        self.value, self.error, self.time = value, error, time

    def __check_init__(self) -> None:
        """The solver builds it from the numbers of its leaves."""

    def _consistent(self) -> Array:
        """A NaN error marks a unit whose parameters are not allowed."""
        return ~jnp.isnan(self.error)

    def _entry(self, index: int, t: Array) -> Estimate:
        if index >= len(self.value):
            return Estimate(jnp.zeros(()), jnp.full((), jnp.inf))
        return Estimate(self.value[index], jnp.where(t == self.time, self.error[index], jnp.inf))

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return Snapshot(self.value[0], *self._entry(1, t), *self._entry(2, t))

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        return self._entry(3, t), self._entry(4, t)

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        return self._steady_uptime(effort)

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return Uptime(self.value[0], self.value[1], self.error[1])

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._steady_flow(effort)

    def _steady_flow(self, effort: Effort) -> Snapshot:
        return self._snapshot(self.time, effort)

    def _typical(self) -> Array:
        return jnp.ones(())

    def _tail_index(self) -> Array:
        """It is used only at an infinite time, where the answer shows whether the unit must end."""
        return jnp.where((self.value[0] == 0) & (self.error[0] == 0), jnp.inf, 0.0)

    def _final_hazard(self) -> Array:
        return jnp.full((), jnp.nan)


def before_failure(entries: int, digits: Digits) -> ByParts:
    """For a metric that takes each unit's first failure as final."""
    return ByParts(question=partial(_of_first_failure, entries, digits), stand_in=Answered)


def with_repair(digits: Digits, steady: bool) -> ByParts:
    return ByParts(question=partial(_of_uptime, digits, steady), stand_in=Answered)


def _of_first_failure(entries: int, digits: Digits, _kind: type) -> Metric:
    return _snapshot_question(
        entries, digits._replace(wished_error=None, of_chance=entries == TAILS)
    )


def _of_uptime(digits: Digits, steady: bool, kind: type[Lifetime]) -> Metric:
    if not steady and kind._uptime is Lifetime._uptime:
        return _of_first_failure(TAILS, digits, kind)
    return _uptime_question(digits._replace(of_chance=True), steady)


@cache
def _snapshot_question(entries: int, digits: Digits) -> Metric:
    def formula(unit: Lifetime, t: Array, effort: Effort) -> Estimate:
        at = jnp.where(jnp.isinf(t), vast() * lax.stop_gradient(unit._typical()), t)
        if entries == HAZARDS:
            now, *hazards = unit._snapshot_and_hazards(at, effort)
        else:
            now, hazards = unit._snapshot(at, effort), []
        return _ended(unit, jnp.isinf(t), as_vector(now, hazards, entries))

    bands = [OnBands(on_times=_in_one_pass)] * (entries == TAILS)
    methods = (OnCurves(on_times=_in_one_pass, width=HAZARDS), *bands)
    return Metric("time", TIME, formula, floor, digits, methods, entries=lambda _: entries)


def _in_one_pass(unit: Lifetime, times: Any, effort: Effort) -> Estimate:
    """On curves it gives every entry, so that a second metric compiles nothing."""
    now, forever = jax.tree.map(jnp.ravel, unit._snapshots(times, effort)), jnp.isinf(times.times)
    found = as_vector(now, now.hazards(), TAILS if effort.method == "bands" else HAZARDS)
    unknown = found._replace(error=jnp.where(forever[:, None], jnp.inf, found.error))
    return _ended(unit, forever[:, None], unknown)


def _ended(unit: Lifetime, forever: Array, found: Estimate) -> Estimate:
    entries = found.value.shape[-1]
    limit = Estimate(jnp.asarray(_AT_THE_END[:entries]), jnp.zeros(entries))
    return select(forever & (unit._tail_index() > 0), limit, found)


@cache
def _uptime_question(digits: Digits, steady: bool) -> Metric:
    def formula(unit: Lifetime, t: Array, effort: Effort) -> Estimate:
        if steady:
            return as_vector(unit._steady_uptime(effort), [], TAILS)
        return as_vector(unit._uptime(jnp.where(jnp.isinf(t), 0.0, t), effort), [], TAILS)

    def on_times(unit: Lifetime, bands: Any, effort: Effort) -> Estimate:
        return as_vector(unit._uptimes(bands, effort), [], TAILS)

    if steady:
        return Metric(None, None, formula, floor, digits, entries=lambda _: TAILS)
    methods = OnBands(on_times=on_times, renewal=True), AtPoints(own_grid=True)
    return Metric("time", TIME, formula, floor, digits, methods, entries=lambda _: TAILS)


def as_vector(now: Snapshot | Uptime, hazards: Any, entries: int) -> Estimate:
    each = [(now[0], now[2]), (now[1], now[2]), now[3:], *hazards][:entries]
    return Estimate(*(jnp.stack(x, axis=-1) for x in zip(*each, strict=True)))


def floor(xp: Any, value: Any, t: Any) -> Any:
    """The structure judges the answers. This says only below what size digits do not count."""
    return xp.where(_IS_RATE[: value.shape[-1]], 1e-13 / t, 1e-21)
