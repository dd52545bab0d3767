"""What a plant achieves: exactly where a method fits, and otherwise by simulation."""

import math
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.progress import report, within
from jaxrel.systems.plants.exact.blocks import NoExactMethodError
from jaxrel.systems.plants.plant import Plant

CONFIDENCE = 0.95
SIMULATION = "simulation"

_FIRST_RUNS, _FIRST_GROWTH, _MOST_GROWTH = 256, 4, 16
_LONG_RUN = ("steady_unavailability", "failure_frequency", "mean_down_time", "downtime_shares")
_MISSION = "unreliability"
_CALLED = {
    "steady_unavailability": "the downtime and the stops",
    "failure_frequency": "the stops",
    "mean_down_time": "the mean stop",
    "downtime_shares": "the causes",
    "unreliability": "the mission's risk",
}


class Measured(NamedTuple):
    """A value with its interval, which is only the value if that is exact."""

    value: Any
    low: Any
    high: Any

    @staticmethod
    def of(found: Any) -> "Measured":
        ends = found[:3] if isinstance(found, tuple) else [found] * 3
        return Measured(*(np.asarray(x, float)[()] for x in ends))

    @property
    def is_exact(self) -> bool:
        return not np.any(self.low < self.high)

    @property
    def precision(self) -> float:
        """Half the interval's width, as a share of the value."""
        return float((self.high - self.low) / 2 / self.value) if self.value > 0 else math.inf

    def times(self, factor: float) -> "Measured":
        return Measured(*(factor * x for x in self))


class Sampling(NamedTuple):
    """How to simulate. With no `runs`, they grow until the precision or the time is reached."""

    seed: int = 0
    runs: int | None = None
    precision: float = 0.02
    seconds: float = 60.0
    is_forced: bool = False
    horizon: float | None = None
    """The length of each run that stands for the long run, if the simulator is not to choose."""


class PlantOutcome(NamedTuple):
    unavailability: Measured
    frequency: Measured
    mean_stop: Measured
    shares: Measured
    """Of the downtime, of shape (3, units): in repair, waiting for a crew, and for a spare."""
    mission_risk: Measured | None
    """The chance of a stop within the mission."""
    methods: dict[str, str]
    """By metric."""
    runs: dict[str, int]
    """By metric, of those that were simulated."""
    reason: str
    """Why the first of those has no exact method."""

    @property
    def method(self) -> str:
        return self.methods["steady_unavailability"]


def outcome_of(plant: Plant, mission: float | None, sampling: Sampling) -> PlantOutcome:
    metrics = (*_LONG_RUN, *[_MISSION] * (mission is not None))
    found: dict[str, Measured] = {}
    methods, reasons = dict.fromkeys(metrics, SIMULATION), []
    for done, metric in enumerate(() if sampling.is_forced else metrics):
        report("Solving", done, len(metrics))
        try:
            found[metric], methods[metric] = _asked(plant, metric, mission), plant.method(metric)
        except NoExactMethodError as error:
            reasons.append(error.reason)
    # The long run's metrics are read from the same runs, which a mission has no use for.
    left = [x for x in metrics if x not in found]
    batches = [
        own for own in ([x for x in left if x != _MISSION], left[-1:] * (_MISSION in left)) if own
    ]
    runs: dict[str, int] = {}
    for batch in batches:
        share = sampling._replace(seconds=sampling.seconds / len(batches))
        estimates, count = _simulated(plant, batch, mission, share)
        found |= zip(batch, estimates, strict=True)
        runs |= dict.fromkeys(batch, count)
    down, frequency, stop, shares = (found[x] for x in _LONG_RUN)
    reason = "".join(reasons[:1])
    return PlantOutcome(down, frequency, stop, shares, found.get(_MISSION), methods, runs, reason)


def _asked(source: Any, metric: str, mission: float | None, **of_long_run: Any) -> Measured:
    """A metric of a plant, or of its simulation."""
    ask = getattr(source, metric)
    found = ask(mission) if metric == _MISSION else ask(**of_long_run)
    if metric == "downtime_shares":
        return Measured(*map(np.stack, zip(*map(Measured.of, found), strict=True)))
    return Measured.of(found)


def _simulated(
    plant: Plant, metrics: Sequence[str], mission: float | None, sampling: Sampling
) -> tuple[list[Measured], int]:
    """The estimates from the last of ever larger rounds, and its runs. Those repeat it."""
    from jaxrel.simulation.simulate import simulate

    runs, deadline = sampling.runs or _FIRST_RUNS, math.inf
    while True:
        start = time.monotonic()
        # A warning on a round that is thrown away is of no use.
        with within(f"Simulating {runs:,} runs"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            simulation = simulate(plant, sampling.seed, runs, CONFIDENCE)
            found = [_asked(simulation, x, mission, horizon=sampling.horizon) for x in metrics]
        now, reached = time.monotonic(), max(map(_precision, found[:2]))
        if sampling.runs or reached <= sampling.precision:
            break
        each, most = now - start, _MOST_GROWTH
        if runs == _FIRST_RUNS:
            # This round was mostly compiling, which the limit leaves out and the next is spared.
            each, most, deadline = each / _FIRST_GROWTH, _FIRST_GROWTH, now + sampling.seconds
        growth = 2 ** math.ceil(math.log2(min(1.1 * (reached / sampling.precision) ** 2, most)))
        while growth > 1 and now + growth * each > deadline:
            growth //= 2
        if growth == 1:
            known = f"to ±{100 * reached:.3g}%" if reached < 1 else "only roughly"
            warnings.warn(
                f"the time ran out after {runs:,} runs, which give {_CALLED[metrics[0]]} {known}, "
                f"not to ±{100 * sampling.precision:g}%. Raise --time-limit, or --precision.",
                stacklevel=2,
            )
            break
        runs *= growth
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    return found, runs


def _precision(found: Measured) -> float:
    """Shares are measured against their whole, which is 1."""
    if np.ndim(found.value):
        return float(np.nan_to_num(np.max(found.high - found.low) / 2, nan=math.inf))
    return found.precision
