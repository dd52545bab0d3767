"""A simulated plant's metrics, with confidence intervals."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrel.simulation.arguments import FINITE_TIME, flag, numbers, one_number
from jaxrel.simulation.confidence_intervals import Interval
from jaxrel.simulation.lives import Simulation
from jaxrel.simulation.plants import long_run, measures, over_time
from jaxrel.simulation.plants.batches import PlantBatch
from jaxrel.simulation.plants.long_run import COUNTED, DOWN, FAILURES, UP
from jaxrel.simulation.plants.measures import (
    Read,
    amount,
    chance,
    opposite,
    ratio,
    share_of_time,
    weighed,
)
from jaxrel.simulation.plants.moments import Moments
from jaxrel.simulation.plants.rare import Ensembles
from jaxrel.solver.accuracy_warning import warn, warn_of_caveat
from jaxrel.solver.arguments.checks import POSITIVE, TIME, ArgumentError, Numbers, count, shortened
from jaxrel.systems.plants.base import DowntimeShares, PlantModel

_OF_FIRST_FAILURE = {"unreliability": chance(0), "reliability": chance(1)}
_AT_A_TIME = {
    "unavailability": chance(over_time.IS_DOWN),
    "availability": opposite(chance(over_time.IS_DOWN)),
    "interval_availability": share_of_time(UP, DOWN),
    "expected_failures": amount(FAILURES, 1.0),
}
_IN_THE_LONG_RUN = (
    *("steady_availability", "steady_unavailability", "failure_frequency"),
    *("mean_up_time", "mean_down_time"),
)


class _Question(NamedTuple):
    seen: Callable[[int | None], Moments]
    """Given a reference point or none."""
    read: Callable[[Any], Read]
    """For some of the points."""
    places: Any = 0
    """The entry for each place in the answer."""


class PlantSimulation(Simulation):
    """What `simulate` returns for a plant. Its methods are the plant's, and give an `Interval`.

    Those of the long run take a `horizon`, the length of a run. By default it is long enough for
    the plant to forget that all its units were new.
    """

    def __init__(
        self, plant: PlantModel, key: Array, runs: int, confidence: float, common: bool
    ) -> None:
        super().__init__(plant, key, runs, confidence)
        if 0 in plant.batch_shape:
            raise ArgumentError(
                "model", "model is an empty batch, so there is nothing to simulate."
            )
        self._replications = self._batch = PlantBatch(plant, key, runs, common)
        self._kept: dict[Hashable, Moments] = {}

    def mean(self) -> Interval:
        """The mean time to the plant's first failure."""
        value, low, high, error = self._answer("mean")
        # No sample shows that a tail is too heavy for the central limit theorem; the model knows.
        is_wild = np.reshape(self._batch.tail_indices(), value.shape) <= 2
        return Interval(value, low, *np.where(is_wild, np.inf, [high, error]))

    def reliability(self, t: Numbers, *, rare: bool = False) -> Interval:
        """The chance that the plant has not been down by time t."""
        return self._answer("reliability", t, rare=rare)

    def unreliability(self, t: Numbers, *, rare: bool = False) -> Interval:
        """The chance that the plant has been down by time t. `rare` is for a very small one."""
        return self._answer("unreliability", t, rare=rare)

    def availability(self, t: Numbers) -> Interval:
        """The share of runs that are up at time t."""
        return self._answer("availability", t)

    def unavailability(self, t: Numbers) -> Interval:
        """The share of runs that are down at time t."""
        return self._answer("unavailability", t)

    def interval_availability(self, t: Numbers) -> Interval:
        """The mean share of the time from 0 to t that is spent up."""
        return self._answer("interval_availability", t)

    def expected_failures(self, t: Numbers) -> Interval:
        """The mean number of times that the plant goes down by time t."""
        return self._answer("expected_failures", t)

    def steady_availability(self, *, horizon: float | None = None, rare: bool = False) -> Interval:
        """The long-run share of time up."""
        return self._answer("steady_availability", horizon=horizon, rare=rare)

    def steady_unavailability(
        self, *, horizon: float | None = None, rare: bool = False
    ) -> Interval:
        """The long-run share of time down."""
        return self._answer("steady_unavailability", horizon=horizon, rare=rare)

    def failure_frequency(self, *, horizon: float | None = None, rare: bool = False) -> Interval:
        """The long-run number of failures in a unit of time."""
        return self._answer("failure_frequency", horizon=horizon, rare=rare)

    steady_failure_frequency = failure_frequency

    def mean_up_time(self, *, horizon: float | None = None, rare: bool = False) -> Interval:
        """The mean time from a restart until the next failure, in the long run."""
        return self._answer("mean_up_time", horizon=horizon, rare=rare)

    def mean_down_time(self, *, horizon: float | None = None, rare: bool = False) -> Interval:
        """The mean length of a stop, in the long run. It is NaN if no run stops."""
        return self._answer("mean_down_time", horizon=horizon, rare=rare)

    def downtime_shares(self, *, horizon: float | None = None) -> DowntimeShares:
        """Each unit's share of the long-run downtime, in repair and waiting for a crew or a spare.

        A stop is shared among the failed units whose return alone would restore the plant.
        """
        units, shape = self._batch.plan.units, self._model.batch_shape
        seen = self._seen(long_run.blame_in_the_stretch, self._horizons(horizon), None)
        size = np.where(seen.largest[..., 1] > 0, seen.largest[..., 1], 1.0)
        shares = ratio(amount(0, size), amount(1, size))(seen, self._risk).interval
        found = np.array([*np.clip(np.nan_to_num(shares[:3]), 0, 1), shares.standard_error])
        by_cause = np.moveaxis(found.reshape(4, *shape, 3, units), -2, 0)
        return DowntimeShares(*(Interval(*x) for x in by_cause))

    def differences(
        self,
        metric: str,
        t: Numbers | None = None,
        reference: int = 0,
        *,
        horizon: float | None = None,
    ) -> Interval:
        """A metric at each point less that at the flat index `reference`, paired run by run.

        With `common_numbers`, its interval is often far narrower than either point's own.
        """
        at = int(one_number("reference", reference, count(0, self._batch.points - 1)))
        return self._answer(metric, t, horizon, False, at)

    def _answer(
        self, metric: str, t: Any = None, horizon: Any = None, rare: Any = False, at: Any = None
    ) -> Interval:
        seen, read, places = self._question(metric, t, horizon, flag("rare", rare))
        shape = (4, *self._model.batch_shape, *np.shape(places))
        warn_of_caveat(self._model, metric)
        if 0 in shape:
            return Interval(*np.zeros(shape))
        if at is None:
            found = np.array(read(slice(None))(seen(None), self._risk).interval)
        else:
            found = np.array(
                measures.difference(read(slice(None)), read([at]), seen(at), self._risk)
            )
            found[:, at] = 0
        return Interval(*found[:, :, places].reshape(shape))

    def _question(self, metric: str, t: Any, horizon: Any, rare: bool) -> _Question:
        metric = "failure_frequency" if metric == "steady_failure_frequency" else metric
        names = (*_OF_FIRST_FAILURE, *_AT_A_TIME, "mean", *_IN_THE_LONG_RUN)
        if metric not in names:
            problem = f"metric is {shortened(metric)}, but must be one of {', '.join(names)}."
            raise ArgumentError("metric", problem)
        if (t is None) == (metric in names[: names.index("mean")]):
            raise ArgumentError("t", f"{metric} {'needs a' if t is None else 'takes no'} time t.")
        if metric in _IN_THE_LONG_RUN:
            return self._about_the_long_run(metric, horizon, rare)
        if horizon is not None:
            raise ArgumentError("horizon", f"horizon is for the long run, and not for {metric}.")
        if metric == "mean":
            return _Question(
                partial(self._seen, over_time.lives, np.zeros(0)), lambda _: amount(0, 0.0)
            )

        t = numbers("t", t, TIME if metric in _OF_FIRST_FAILURE and not rare else FINITE_TIME)
        times, places = np.unique(t.astype(float), return_inverse=True)
        if rare:
            seen = partial(self._weighed, self._ensembles.failed_by, times)
            read = weighed(0, 1.0) if metric == "unreliability" else opposite(weighed(0, 1.0))
            return _Question(lambda _: seen(), lambda _: read, places.reshape(t.shape))
        if metric in _AT_A_TIME:
            self._batch.refuse_endless(times.max(initial=0))
        observe = over_time.states_at if metric in _AT_A_TIME else over_time.failed_by
        seen = partial(self._seen, observe, times)
        read = (_AT_A_TIME | _OF_FIRST_FAILURE)[metric]
        return _Question(seen, lambda _: read, places.reshape(t.shape))

    def _about_the_long_run(self, metric: str, horizon: Any, rare: bool) -> _Question:
        horizons = self._horizons(horizon, rare)

        def read(points: Any) -> Read:
            up, down = share_of_time(UP, DOWN), share_of_time(DOWN, UP)
            failures = amount(FAILURES, 1 / (COUNTED * horizons[points, None]))
            if rare:
                up, down, failures = (
                    opposite(weighed(DOWN, 1.0)),
                    weighed(DOWN, 1.0),
                    weighed(FAILURES),
                )
            each = up, down, failures, ratio(up, failures), ratio(down, failures)
            return each[_IN_THE_LONG_RUN.index(metric)]

        return _Question(partial(self._in_the_long_run, horizons, rare), read)

    def _horizons(self, given: Any, rare: bool = False) -> np.ndarray:
        def drifts(horizons: np.ndarray) -> np.ndarray:
            return long_run.drifts(self._in_the_long_run(horizons, rare, None))

        if given is not None:
            horizons = np.full(self._batch.points, one_number("horizon", given, POSITIVE))
            self._batch.refuse_endless(horizons)
            is_unsettled = drifts(horizons)
        else:
            longest = self._ensembles.longest() if rare else np.inf
            horizons, is_unsettled = long_run.settled(
                self._batch, *self._first_horizons, longest, drifts
            )
        if is_unsettled.any():
            warn(
                f"The plant has not settled in runs of length {horizons[is_unsettled][0]:.3g}, so "
                "its long-run values may lie outside their intervals. Give a longer horizon, or "
                "ask for interval_availability over the plant's own life."
            )
        return horizons

    @cached_property
    def _first_horizons(self) -> tuple[np.ndarray, np.ndarray]:
        return long_run.first_horizons(self._batch)

    @cached_property
    def _ensembles(self) -> Ensembles:
        return Ensembles(self._batch)

    def _in_the_long_run(self, horizons: np.ndarray, rare: bool, reference: int | None) -> Moments:
        if rare:
            return self._weighed(self._ensembles.in_the_stretch, horizons)
        return self._seen(long_run.in_the_stretch, horizons, reference)

    def _seen(
        self, observe: Callable[..., Any], times: np.ndarray, reference: int | None
    ) -> Moments:
        if (name := (observe, times.tobytes(), reference)) not in self._kept:
            self._kept[name] = self._batch.moments(partial(observe, self._batch, times), reference)
        return self._kept[name]

    def _weighed(self, observe: Callable[..., Any], times: np.ndarray) -> Moments:
        if (name := (observe, times.tobytes())) not in self._kept:
            self._kept[name] = self._ensembles.moments(partial(observe, times))
        return self._kept[name]
