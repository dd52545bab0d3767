"""What a plant achieves: exactly where a method fits, and otherwise by simulation."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.progress import report, within
from jaxrel.systems.plants.exact.blocks import NoExactMethodError
from jaxrel.systems.plants.plant import Plant

CONFIDENCE = 0.95
SIMULATION = "simulation"

_FIRST_RUNS, _MOST_GROWTH = 256, 16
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
    asked: dict[str, Callable[[Any], Measured]] = {
        "steady_unavailability": lambda x: Measured.of(x.steady_unavailability()),
        "failure_frequency": lambda x: Measured.of(x.failure_frequency()),
        "mean_down_time": lambda x: Measured.of(x.mean_down_time()),
        "downtime_shares": lambda x: Measured(
            *map(np.stack, zip(*map(Measured.of, x.downtime_shares()), strict=True))
        ),
    }
    long_run = list(asked)
    if mission is not None:
        asked["unreliability"] = lambda x: Measured.of(x.unreliability(mission))
    found: dict[str, Measured] = {}
    methods, reasons = dict.fromkeys(asked, SIMULATION), []
    for done, (metric, ask) in enumerate({} if sampling.is_forced else asked.items()):
        report("Solving", done, len(asked))
        try:
            found[metric], methods[metric] = ask(plant), plant.method(metric)
        except NoExactMethodError as error:
            reasons.append(error.reason)
    batches = [
        [x for x in own if x not in found] for own in (long_run, list(asked)[len(long_run) :])
    ]
    runs = {}
    for batch in filter(None, batches):
        share = sampling._replace(seconds=sampling.seconds / sum(map(bool, batches)))
        estimates, count = _simulated(plant, [asked[x] for x in batch], batch[0], share)
        found |= zip(batch, estimates, strict=True)
        runs |= dict.fromkeys(batch, count)
    steady = (found[x] for x in long_run)
    return PlantOutcome(*steady, found.get("unreliability"), methods, runs, "".join(reasons[:1]))


def _simulated(
    plant: Plant, asked: Sequence[Callable[[Any], Measured]], first: str, sampling: Sampling
) -> tuple[list[Measured], int]:
    """The estimates from the last of ever larger rounds, and its runs. Those repeat it."""
    from jaxrel.simulation.simulate import simulate

    runs, deadline = sampling.runs or _FIRST_RUNS, time.monotonic() + sampling.seconds
    while True:
        start = time.monotonic()
        # A warning on a round that is thrown away is of no use.
        with within(f"Simulating {runs:,} runs"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            simulation = simulate(plant, sampling.seed, runs, CONFIDENCE)
            found = [ask(simulation) for ask in asked]
        now, reached = time.monotonic(), max(map(_precision, found[:2]))
        if sampling.runs or reached <= sampling.precision:
            break
        wanted = min(1.1 * (reached / sampling.precision) ** 2, _MOST_GROWTH)
        growth = 2 ** math.ceil(math.log2(wanted))
        # The first round's time is mostly spent compiling, so it says little of the next's.
        each = (now - start) / (_MOST_GROWTH if runs == _FIRST_RUNS else 1)
        while growth > 1 and now + growth * each > deadline:
            growth //= 2
        if growth == 1:
            known = f"to ±{reached:.1%}" if reached < 1 else "only roughly"
            warnings.warn(
                f"the time ran out after {runs:,} runs, which give {_CALLED[first]} {known}, not "
                f"to ±{100 * sampling.precision:g}%. Raise --time-limit, or --precision.",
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
