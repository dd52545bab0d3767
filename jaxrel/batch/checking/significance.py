"""Two-sided test of a value against a simulation."""

import math
from typing import ClassVar

import numpy as np

from jaxrel.batch.spec.metrics import Request
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.precision import epsilon
from jaxrel.simulation.confidence_intervals import Interval
from jaxrel.simulation.simulate import Simulation, simulate
from jaxrel.simulation.stock.rules import rules_of
from jaxrel.simulation.workload import is_repaired
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.evaluation import evaluate
from jaxrel.supply.base import Shelf, Supply
from jaxrel.supply.depot import DepotStock

_MOMENTS = {"mean": 1, "variance": 2}
_CURVES = ("reliability", "unreliability", "cumulative_hazard")
_AMOUNTS = ("interval_availability", "expected_failures")
HISTORIES = ("availability", "unavailability", "state_probabilities", *_AMOUNTS)
_OF_DECISIONS = (*Shelf.metrics, *DepotStock.metrics, "cost_rate")
SIMULATED = (*_CURVES, "quantile", *_MOMENTS, *HISTORIES, *_OF_DECISIONS)

_RUNS = (100_000, 30_000, 10_000, 3_000, 1_000)  # the first that fits the draws
_DRAWS = 2e7
_MOST_DRAWS_IN_A_RUN = 1e5
_TOO_HEAVY = "rare lives carry too much of it"


class Unchecked(Exception):
    """Why a value cannot be compared."""


class SimulationTest:
    """Simulations of one parameter point."""

    simulated: ClassVar[tuple[str, ...]] = SIMULATED

    def __init__(self, model: Lifetime, seed: int, confidence: float) -> None:
        self.model, self.seed, self.confidence = model, seed, confidence
        self._simulations: dict[int, Simulation] = {}
        self._intervals: dict[tuple[str, float | None], Interval] = {}

    @property
    def runs(self) -> set[int]:
        return set(self._simulations)

    def objection(
        self, request: Request, t: float | None, value: float, error: float
    ) -> tuple[float, float] | None:
        """The simulator's interval, if the value is not within its error estimate of it."""
        if request.name not in self.simulated:
            raise Unchecked("this system's runs do not give it")
        if math.isnan(value) or not math.isfinite(error):
            raise Unchecked("the result has no error estimate")
        simulation = self._simulation(request.name, t)

        def limits(argument: float | None) -> tuple[float, float]:
            return self._limits(simulation, request, argument)

        def gap(low: float, high: float) -> float:
            if low <= value <= high:
                return 0.0
            rounding = 10 * math.sqrt(epsilon()) * (abs(value) if t is None else 1)
            outside = max(low - value, value - high)
            return outside if math.isinf(outside) else outside - error - rounding

        low, high = limits(request.argument if t is None else t)
        if gap(low, high) <= 0:
            if request.name in _MOMENTS and low < math.inf == high:
                raise Unchecked(_TOO_HEAVY)
            return None
        # Rounding decides on which side of t a sum of fixed times falls.
        if t and any(gap(*limits(t * (1 + side * 1e3 * epsilon()))) <= 0 for side in (-1, 1)):
            return None
        if request.name in _MOMENTS:
            # Rare long lives raise both moments. Rare short ones lower only the mean.
            above, below = ((1,), (-1,)) if request.name == "mean" else ((1, -1), ())
            sides = above if value > high else below
            if self._is_unseen(simulation, request.name, sides, gap(low, high)):
                raise Unchecked(_TOO_HEAVY)
        return low, high

    def _simulation(self, name: str, t: float | None) -> Simulation:
        """A simulation with as many runs as can be played in a few seconds."""
        if name in HISTORIES and t == math.inf:
            raise Unchecked("no run reaches an infinite time")
        if not (draws := self._draws(name, t)) <= _MOST_DRAWS_IN_A_RUN:
            raise Unchecked("a run would be too long")
        runs = next((runs for runs in _RUNS if runs * draws <= _DRAWS), _RUNS[-1])
        if runs not in self._simulations:
            self._simulations[runs] = simulate(self.model, self.seed, runs, self.confidence)
        return self._simulations[runs]

    def _draws(self, name: str, t: float | None) -> float:
        """Roughly, in one run."""
        if isinstance(self.model, Supply):
            if getattr(self.model, "method", "exact") != "exact":
                raise Unchecked("the method is an approximation")
            return 10 * rules_of(self.model).demands  # each is sorted several times
        ends = [] if name in HISTORIES else [math.inf]
        if t is not None and (name in HISTORIES or is_repaired(self.model)):
            ends.append(t)
        replications = simulate(self.model, self.seed, 2)._replications
        return min(replications.workload(end).draws[0] for end in ends)

    def _interval(self, simulation: Simulation, name: str, argument: float | None) -> Interval:
        try:
            return getattr(simulation, name)(*([] if argument is None else [argument]))
        except ArgumentError:
            raise Unchecked("this system's runs do not give it") from None

    def _limits(
        self, simulation: Simulation, request: Request, argument: float | None
    ) -> tuple[float, float]:
        name = "reliability" if request.name == "cumulative_hazard" else request.name
        if (name, argument) not in self._intervals:
            self._intervals[name, argument] = self._interval(simulation, name, argument)
        _, lows, highs, _ = self._intervals[name, argument]
        if request.entry is not None:
            # A point with fewer units than others of the sweep is never in the last states.
            lows, highs = (np.append(x, 0.0)[min(request.entry, len(x))] for x in (lows, highs))
        low, high = float(lows), float(highs)
        if math.isnan(low + high):
            raise Unchecked("a run would be too long")
        if request.name == "cumulative_hazard":
            return -math.log(high), -math.log(low) if low else math.inf
        if name == "variance" and low < math.inf:
            # Runs that should be equal can differ by a rounding.
            return max(low - (1e3 * epsilon() * np.median(simulation.samples)) ** 2, 0.0), high
        if name in _AMOUNTS:
            margin = self._unseen_share(simulation) * max(high, 1)
            return low - margin, high + margin
        return low, high

    def _unseen_share(self, simulation: Simulation) -> float:
        """The largest chance of a kind of run that may well not have come up."""
        return -math.log((1 - self.confidence) / 2) / simulation._runs

    def _is_unseen(
        self, simulation: Simulation, name: str, sides: tuple[int, ...], gap: float
    ) -> bool:
        """Whether lives too rare to have been drawn can account for a gap in a moment.

        No sample can tell, so the model's own tails are asked. They are believed only if they
        make it likely enough that no such life was drawn.
        """
        lives = simulation.samples
        mean = float(lives.mean())
        if not math.isfinite(mean):
            return False
        least = 1e-9 * (mean or float(self.model._typical()))
        chance = part = 0.0
        for side in sides:
            extreme = lives.max() if side > 0 else lives.min()
            distances = (abs(extreme - mean) + least) * 2 ** np.arange(0, 128, 0.25)
            times = mean + side * distances
            found = evaluate(self.model, "cumulative_hazard", np.maximum(times, 0))
            total, error = np.asarray(found.value), np.asarray(found.error)
            with np.errstate(all="ignore"):
                surely = np.exp(-total - error) if side > 0 else -np.expm1(error - total)
                beyond = np.where((times >= 0) & (surely > 0), surely, 0.0)
                part += np.nansum(beyond * np.diff(distances ** _MOMENTS[name], prepend=0))
            chance += beyond[0]
        spread = float(getattr(simulation, name)().standard_error)
        return chance <= 2 * self._unseen_share(simulation) and part > min(gap / 4, 3 * spread)
