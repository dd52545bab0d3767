"""Estimates of a life's or a system's metrics, from its simulated runs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.order_statistics import for_quantile
from jaxrel.simulation.arguments import FINITE_TIME, numbers
from jaxrel.simulation.confidence_intervals import (
    Interval,
    for_amount,
    for_mean,
    for_part,
    for_share,
)
from jaxrel.simulation.replications import Replications, Tally, Totals
from jaxrel.simulation.workload import is_repaired
from jaxrel.solver.accuracy_warning import warn_of_caveat
from jaxrel.solver.arguments.checks import (
    PROBABILITY,
    TIME,
    ArgumentError,
    Numbers,
)


class Simulation:
    """What `simulate` returns. Its methods are the model's, and each gives an `Interval`."""

    def __init__(self, model: Lifetime, key: Array, runs: int, confidence: float) -> None:
        self._model, self._runs, self._risk = model, runs, (1 - confidence) / 2
        self._replications = Replications(model, key, runs)
        self._tallies: dict[float, Tally] = {}

    def __repr__(self) -> str:
        return f"<Simulation of {self._model!r}: {self._runs:,} runs>"

    @cached_property
    def samples(self) -> np.ndarray:
        """The times to first failure, of shape `batch_shape + (n,)`; infinite for no failure."""
        warn_of_caveat(self._model)
        ends = self._replications.first_failures().reshape(*self._model.batch_shape, self._runs)
        ends.flags.writeable = False
        return ends

    def mean(self) -> Interval:
        """The mean time to failure. If the variance is infinite, so is `high`."""
        return self._moment(self._ordered, 1, 1.0)

    def variance(self) -> Interval:
        """The life's variance. If the fourth moment is infinite, so is `high`."""
        with np.errstate(invalid="ignore", over="ignore"):
            # From the median first, so that equal lives have a variance of exactly 0.
            offsets = self._ordered - self._ordered[:, self._runs // 2, None]
            squares = (offsets - offsets.mean(1, keepdims=True)) ** 2
        return self._moment(squares, 2, self._runs / (self._runs - 1))

    def quantile(self, p: Numbers) -> Interval:
        """The first time by which a share p of the runs have failed."""
        p = numbers("p", p, PROBABILITY)
        return self._of_failures(for_quantile(self._ordered, p.ravel(), self._risk), p.shape)

    def reliability(self, t: Numbers) -> Interval:
        """The share of runs with no failure by time t."""
        return self._share_by(t, lambda failed: self._runs - failed)

    def unreliability(self, t: Numbers) -> Interval:
        """The share of runs with a failure by time t."""
        return self._share_by(t, lambda failed: failed)

    def availability(self, t: Numbers) -> Interval:
        """The share of runs that are up at time t."""
        return self._at_times(t, lambda tally, _: self._share(tally.up))

    def unavailability(self, t: Numbers) -> Interval:
        """The share of runs that are down at time t."""
        return self._at_times(t, lambda tally, _: self._share(self._runs - tally.up))

    def state_probabilities(self, t: Numbers) -> Interval:
        """The share of runs in each state at time t. The states are on the last axis."""
        if not self._states:
            problem = f"model is a {type(self._model).__name__}, which has no state_probabilities."
            raise ArgumentError("model", problem)
        return self._at_times(t, lambda tally, _: self._share(tally.states), (self._states,))

    def interval_availability(self, t: Numbers) -> Interval:
        """The mean share of the time from 0 to t that is spent up."""

        def estimate(tally: Tally, t: float) -> Interval:
            if t == 0:
                return self._share(tally.up)
            self._require_followed("interval_availability", tally)
            return for_part(tally.uptime, tally.downtime, t, self._runs, self._risk)

        return self._at_times(t, estimate)

    def expected_failures(self, t: Numbers) -> Interval:
        """The mean number of system failures by time t."""

        def estimate(tally: Tally, _: float) -> Interval:
            self._require_followed("expected_failures", tally)
            return for_amount(tally.failures, 1.0, self._runs, self._risk)

        return self._at_times(t, estimate)

    @cached_property
    def _ordered(self) -> np.ndarray:
        return np.sort(self.samples.reshape(-1, self._runs).astype(float), axis=1)

    @cached_property
    def _states(self) -> int:
        metric = self._model.metrics.get("state_probabilities")
        return metric.entries(self._model) if metric and metric.entries else 0

    def _share(self, hits: np.ndarray) -> Interval:
        return for_share(hits, self._runs, self._risk)

    def _share_by(self, t: Numbers, hits: Callable[[np.ndarray], np.ndarray]) -> Interval:
        t = numbers("t", t, TIME)
        if self._ends_sooner_at(t):
            return self._at_times(t, lambda tally, _: self._share(hits(tally.failures.nonzero)))
        times = np.minimum(t.ravel(), np.finfo(float).max)  # a life without end has not failed
        failed = np.array([np.searchsorted(ends, times, "right") for ends in self._ordered])
        return self._of_failures(self._share(hits(failed.reshape(len(failed), t.size))), t.shape)

    def _ends_sooner_at(self, t: np.ndarray) -> bool:
        """Whether stopping at each time is less work than waiting for a first failure."""
        if not is_repaired(self._model) or np.isinf(t).any():
            return False
        work = [self._replications.workload(end).draws.sum() for end in (np.inf, *np.unique(t))]
        return sum(work[1:]) < work[0]

    def _moment(self, amounts: np.ndarray, order: int, factor: float) -> Interval:
        seen = Totals.of(amounts)
        with np.errstate(invalid="ignore"):
            unseen = np.maximum(seen.largest - seen.mean, 0)
            found = for_mean(seen.mean, seen.variance, unseen, self._runs, self._risk)
        value, low, high, error = factor * np.array(found)
        # No sample shows that a tail is too heavy for the central limit theorem; the model knows.
        wild = self._replications.tail_indices() <= 2 * order
        fields = value, np.nan_to_num(low), *np.where(wild, np.inf, [high, error])
        endless = self._ordered[:, -1] == np.inf
        return self._of_failures(Interval(*np.where(endless, np.inf, fields)), ())

    def _of_failures(self, found: Interval, shape: tuple[int, ...]) -> Interval:
        """The interval in the model's shape, and NaN at a point where a run gave no answer."""
        known = ~np.isnan(self._ordered[:, -1]).reshape(-1, *[1] * (found.value.ndim - 1))
        fields = np.where(known, found, np.nan)
        return Interval(*fields.reshape(len(found), *self._model.batch_shape, *shape))

    def _at_times(
        self, t: Numbers, estimate: Callable[[Tally, float], Interval], own: tuple[int, ...] = ()
    ) -> Interval:
        t, batch = numbers("t", t, FINITE_TIME), self._model.batch_shape
        warn_of_caveat(self._model, "availability")
        fields = np.empty((len(Interval._fields), int(np.prod(batch)), t.size, *own))
        for i, time in enumerate(t.ravel().tolist()):
            if time not in self._tallies:
                self._tallies[time] = self._replications.tally(time, self._states)
            fields[:, :, i] = estimate(self._tallies[time], time)
        return Interval(*fields.reshape(len(fields), *batch, *t.shape, *own))

    def _require_followed(self, metric: str, tally: Tally) -> None:
        if np.isnan(tally.uptime.mean + tally.failures.mean).any():
            name = type(self._model).__name__
            raise ArgumentError("model", f"model is a {name}, whose runs do not give {metric}.")
