"""The optimal switching time of a hot spare, by grid search with refinement.

The worth of a switch time has several peaks, kinks at the lives' corners and often its maximum on
the boundary, so gradients alone would mislead. It is scanned instead, and the scan closes in on its
highest peaks; that needs only the kernel that the plain call compiles.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxrel.numerics.precision import epsilon
from jaxrel.optimization.switching.schedules import best_schedules
from jaxrel.solver.accuracy_warning import warn
from jaxrel.solver.arguments.checks import (
    POSITIVE,
    ArgumentError,
    Numbers,
    checked,
    is_traced,
    shortened,
)
from jaxrel.solver.evaluation import evaluate
from jaxrel.solver.pairing import evaluate_paired, points_of
from jaxrel.systems.switched.dominance import DominanceWindow
from jaxrel.systems.switched.switched_series import SwitchedSeries
from jaxrel.systems.switched.switched_spare import SwitchedSpare

_CHANCES = 1 / (1 + np.exp(-np.sinh(np.linspace(-3.9, 3.9, 41))))  # out to 2e-11 in each tail
_SHARES_OF_MISSION = np.union1d(np.linspace(0, 1, 49), np.geomspace(1e-9, 1e-2, 8))
_PEAKS, _ROUNDS = 3, 14
_ACROSS = np.linspace(0, 1, 5)[1:-1]
_SWITCHES_AT_ONCE = 2048

System = SwitchedSpare | SwitchedSeries


class BestSwitch(NamedTuple):
    """What `optimize_switch_time` returns. Arrays start with `batch_shape + mission_time.shape`."""

    switch_time: Any
    """The best time: infinite for a switch that is best not made.

    For a schedule, its times on a last axis.
    """
    scheme: Any
    """1 or 2; or, for a schedule, the units to back in turn."""
    value: Any
    """The reliability at the mission time, or the mean life."""
    never_switch: Any
    """Whether the spare is best left on one unit."""
    gain: Any
    """How much `value` exceeds the best without a switch."""
    error: Any
    """An estimate of the absolute error of `value`."""
    ok: Any
    """Whether that is within the accuracy contract."""
    window: DominanceWindow | None = None
    """The paper's window, which maximises nothing. None for a schedule."""


def optimize_switch_time(
    system: System, mission_time: Numbers | None = None, *, keep_order: bool = False
) -> BestSwitch:
    """The switch time and scheme with the best reliability at a time, or the best mean life.

    Args:
        system: a `SwitchedSpare`, or a `SwitchedSeries`, which may then make as many switches as
            it has now. Its own switch times are ignored. It may be a batch.
        mission_time: one time or several. Without it, the mean life is maximised.
        keep_order: True to keep the system's `scheme` or `order`, and choose only the times.

    Example:
        >>> import jaxrel as jr
        >>> first, second = jr.Weibull(shape=0.6, scale=2500), jr.Weibull(shape=4, scale=1100)
        >>> system = jr.SwitchedSpare(first, second, jr.Exponential(rate=1 / 3000), switch_time=0)
        >>> best = jr.optimize_switch_time(system, mission_time=1000)
        >>> print(f"{best.switch_time:.2f} {best.scheme} {best.value:.8f}")
        478.44 1 0.58073855
    """
    best = best_switch(system, mission_time, keep_order)
    if not np.all(best.ok):
        message = (
            f"{np.size(best.ok) - np.count_nonzero(best.ok):,} of {np.size(best.ok):,} optima miss "
            "the accuracy contract. See the result's `error` and `ok`."
        )
        warn(message)
    return (
        best._replace(window=system.dominance_window())
        if isinstance(system, SwitchedSpare)
        else best
    )


def best_switch(
    system: System, mission_time: Numbers | None, keep_order: bool = False
) -> BestSwitch:
    """The best switch, with no window and no warning."""
    if not isinstance(system, System):
        problem = f"system is {shortened(system)}, but must be a SwitchedSpare or a SwitchedSeries."
        raise ArgumentError("system", problem)
    if is_traced(system, mission_time):
        problem = (
            "optimize_switch_time takes batches, but no traced numbers. Under jit, use optimize."
        )
        raise ArgumentError("system", problem)
    missions = (
        np.array(np.inf)
        if mission_time is None
        else checked("mission_time", mission_time, POSITIVE)
    )
    shape = system.batch_shape + missions.shape
    if 0 in shape:
        raise ArgumentError("system", f"There is nothing to optimise: the shape is {shape}.")
    switches = system.switch_times.shape[-1] if isinstance(system, SwitchedSeries) else 1
    chunks = -(-math.prod(shape) * max(switches, 1) // _SWITCHES_AT_ONCE)
    found = []
    for chunk in np.array_split(np.arange(math.prod(shape)), min(chunks, math.prod(shape))):
        points, mission = np.divmod(chunk, missions.size)
        scan = _Scan(points_of(system, points, 2), missions.ravel()[mission, None, None])
        found.append(scan.best(keep_order))
    fields: Any = (np.concatenate(x) for x in zip(*(each[:-1] for each in found), strict=True))
    return BestSwitch(*(x.reshape(shape + x.shape[1:])[()] for x in fields))


class _Scan:
    """The batch axes are the point, the unit backed first, and the switch time."""

    def __init__(self, system: System, missions: np.ndarray) -> None:
        self.system, self.missions = system, missions
        self.for_mean, self.units = bool(np.isinf(missions).all()), len(system._lives()) - 1
        self.from_failures = np.full(missions.shape, not self.for_mean)
        if not self.for_mean:
            # Whichever of the two chances is the smaller has the digits to tell switch times apart.
            self.from_failures = self._worths(np.zeros((len(missions), 1)))[0][:, :1] > -0.99

    def best(self, keep_order: bool) -> BestSwitch:
        own: Any
        if isinstance(self.system, SwitchedSeries):
            own = self.system.order
        else:
            own = np.stack([self.system.scheme - 1, 2 - self.system.scheme], axis=-1)
        allowed = (own[:, 0, 0, :, None] == np.arange(self.units)) | (not keep_order)
        times = self._first_times()
        worths = self._worths(times)[0]
        for _ in range(_ROUNDS * (allowed.shape[1] > 1)):
            more = _around_peaks(times, *self._choose(worths, allowed)[1:])
            times, worths = np.hstack([times, more]), np.dstack([worths, self._worths(more)[0]])
            order = np.argsort(times, axis=1, kind="stable")
            times = np.take_along_axis(times, order, 1)
            worths = np.take_along_axis(worths, order[:, None], 2)
        order, positions, _ = self._choose(worths, allowed)
        when = np.take_along_axis(times, positions, 1)
        when[when >= self.missions[:, 0]] = np.inf

        points = np.arange(len(times))
        steady = np.where(allowed.any(axis=1), worths[..., -1], -np.inf).argmax(axis=1)
        value, error, ok = self._judged(order, when)
        with np.errstate(invalid="ignore"):
            gain = value - worths[points, steady, -1]
        never = ~(gain > 2 * error + 16 * epsilon() * np.abs(value))
        order, when = _staying(order, when, steady, never, keep_order)
        value, error, ok = self._judged(order, when)
        value = value + self.from_failures.ravel()
        if isinstance(self.system, SwitchedSpare):
            order, when = order[:, 0] + 1, when[:, 0]
        return BestSwitch(when, order, value, never, np.where(never, 0.0, gain), error, ok)

    def _first_times(self) -> np.ndarray:
        """The units' quantiles crowd wherever a switch time matters."""
        count, missions = len(self.missions), self.missions[:, 0]
        lives = self.system._lives()[: None if self.for_mean else -1]
        quantiles = (np.asarray(evaluate(life, "quantile", _CHANCES).value) for life in lives)
        times = np.nan_to_num(np.hstack([x.reshape(count, -1) for x in quantiles]), posinf=0)
        if not self.for_mean:
            times = np.hstack([np.minimum(times, missions), missions * _SHARES_OF_MISSION])
        return np.sort(np.hstack([times, np.tile([0, np.inf], (count, 1))]), axis=1)

    def _choose(self, worths: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, ...]:
        worths = np.nan_to_num(worths, nan=-1e300, posinf=1e300)
        if isinstance(self.system, SwitchedSeries):
            return best_schedules(worths, allowed)
        # Dependent lives do not add up as a schedule's do, so each scheme is taken as it is.
        profiles = np.where(allowed[:, 0, :, None], worths, -np.inf)
        first, position = np.divmod(
            profiles.reshape(len(worths), -1).argmax(axis=1), worths.shape[-1]
        )
        return np.column_stack([first, 1 - first]), position[:, None], profiles

    def _worths(self, times: np.ndarray) -> tuple[np.ndarray, ...]:
        """The worth of backing each unit until each time."""
        order = np.column_stack([np.arange(self.units), np.zeros(self.units, int)])
        return self._scores(order[:, None], times[:, None, :, None])

    def _judged(self, order: np.ndarray, when: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(x.ravel() for x in self._scores(order[:, None, None], when[:, None, None]))

    def _scores(self, order: np.ndarray, when: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean, the reliability or minus the unreliability; with its error and `ok`."""
        if isinstance(self.system, SwitchedSpare):
            system = eqx.tree_at(
                lambda x: (x.scheme, x.switch_time), self.system, (order[..., 0] + 1, when[..., 0])
            )
        else:
            system = eqx.tree_at(lambda x: (x.order, x.switch_times), self.system, (order, when))
        if self.for_mean:
            return evaluate_paired(system, "mean", 0.0)
        if self.from_failures.any():
            failed, *rest = evaluate_paired(system, "unreliability", self.missions)
            if self.from_failures.all():
                return -failed, *rest
        working = evaluate_paired(system, "reliability", self.missions)
        if not self.from_failures.any():
            return working
        return tuple(
            np.where(self.from_failures, *x) for x in zip((-failed, *rest), working, strict=True)
        )


def _around_peaks(times: np.ndarray, chosen: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """New times on both sides of the chosen ones, and of each profile's highest peaks."""
    finite = np.where(times < np.inf, times, times[:, -2:-1])[:, None]
    padded = np.pad(profiles, ((0, 0), (0, 0), (1, 1)), constant_values=-np.inf)
    is_peak = (profiles > padded[..., :-2]) & (profiles >= padded[..., 2:])
    peaks = np.argsort(np.where(is_peak, -profiles, np.inf), axis=-1)[..., :_PEAKS]
    positions = np.hstack([chosen, peaks.reshape(len(times), -1)])
    centres = np.take_along_axis(finite[:, 0], positions, 1)[..., None]
    # Times may repeat, so neighbours are found by value.
    below = np.max(np.where(finite < centres, finite, 0), axis=-1, keepdims=True)
    above = np.min(np.where(finite > centres, finite, finite[..., -1:]), axis=-1, keepdims=True)
    return np.dstack([centres + (side - centres) * _ACROSS for side in (below, above)]).reshape(
        len(times), -1
    )


def _staying(
    order: np.ndarray, when: np.ndarray, unit: np.ndarray, never: np.ndarray, keep_order: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Put the spare on one unit for good where `never`, and idle switches last."""
    shifts = np.arange(order.shape[1])
    if keep_order:
        own = np.argmax(order == unit[:, None], axis=1)[:, None]
        return order, np.where(never[:, None], np.where(shifts[:-1] < own, 0, np.inf), when)
    edges = np.pad(when, ((0, 0), (1, 1)), constant_values=(0, np.inf))
    # A first shift that ends at 0 still backs a unit that is dead on arrival.
    lasts = (edges[:, 1:] > edges[:, :-1]) | (shifts == 0)
    new_order, new_when = np.repeat(unit[:, None], len(shifts), 1), np.full(when.shape, np.inf)
    for point in np.flatnonzero(~never):
        units, starts = order[point, lasts[point]], edges[point, :-1][lasts[point]]
        moves = np.append(True, units[1:] != units[:-1])
        new_order[point] = units[moves][np.minimum(shifts, moves.sum() - 1)]
        new_when[point, : moves.sum() - 1] = starts[moves][1:]
    return new_order, new_when
