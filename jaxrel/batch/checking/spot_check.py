"""Spot check of a sweep's results against simulation, with a Bonferroni correction."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxrel.batch.checking.plants import PlantTest
from jaxrel.batch.checking.significance import SIMULATED, SimulationTest, Unchecked
from jaxrel.batch.checking.trees import TreeTest
from jaxrel.batch.execution.runner import Chunk
from jaxrel.batch.spec.metrics import Request
from jaxrel.batch.spec.plan import Plan
from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.accuracy_warning import muted
from jaxrel.solver.pairing import points_of
from jaxrel.systems.plants.base import PlantModel

_POINTS = 8
_TIMES_AT_A_POINT = 4
_FALSE_ALARM = 1e-6  # for the whole check
_SEED = 0


class Disagreement(NamedTuple):
    """A result outside the simulator's interval."""

    column: str
    where: dict[str, float | str]
    """The swept values, and the time if the metric has one."""
    value: float
    low: float
    high: float


@dataclass
class CheckResult:
    points: int
    compared: int = 0
    runs: set[int] = field(default_factory=set)
    disagreements: list[Disagreement] = field(default_factory=list)
    unchecked: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many sampled values of a metric were left out, for each reason."""
    not_simulated: list[str] = field(default_factory=list)


class Check:
    """Keeps the sampled results as they pass on their way to the file, then judges them."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        random = np.random.default_rng(_SEED)
        self.times = {
            point: _sample(random, plan.pass_shape[1], _TIMES_AT_A_POINT)
            for point in _sample(random, plan.point_count, _POINTS)
        }
        self.rows: dict[int, dict[str, np.ndarray]] = {}

    def watch(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Pass the chunks on."""
        for chunk in chunks:
            for point, times in self.times.items():
                number, shared = divmod(point, self.plan.pass_shape[0])
                if 0 <= (row := number - chunk.first) < len(chunk.valid) and chunk.valid[row]:
                    self.rows[point] = {
                        name: x[row, shared, times] for name, x in chunk.columns.items()
                    }
            yield chunk

    @muted("caveats")  # the sweep has given them
    def outcome(self) -> CheckResult:
        """Simulate the sampled points."""
        models = {point: self._model_at(point) for point in self.rows}
        simulated = {
            *SIMULATED,
            *(x for model in models.values() for x in _test_for(model).simulated),
        }
        requests = [request for request in self.plan.metrics if request.name in simulated]
        others = (request.name for request in self.plan.metrics if request.name not in simulated)
        outcome = CheckResult(len(self.rows), not_simulated=list(dict.fromkeys(others)))
        questions = {
            point: [(r, i) for r in requests for i in range(len(times) if r.over_time else 1)]
            for point, times in self.times.items()
        }
        # Bonferroni's correction holds however the comparisons depend on each other.
        confidence = 1 - _FALSE_ALARM / max(sum(map(len, questions.values())), 1)
        for point, rows in self.rows.items():
            test = _test_for(models[point])(models[point], point, confidence)
            for request, i in questions[point]:
                row = {name: column[i].item() for name, column in rows.items()}
                self._compare(test, request, row, outcome)
            outcome.runs |= test.runs
        return outcome

    def _compare(
        self, test: SimulationTest, request: Request, row: dict[str, float], outcome: CheckResult
    ) -> None:
        value, argument = row[request.column], row["time"] if request.over_time else None
        try:
            limits = test.objection(request, argument, value, row[request.error_column])
        except Unchecked as reason:
            outcome.unchecked[request.name, str(reason)] += 1
            return
        outcome.compared += 1
        if limits:
            names = self.plan.paths + ["time"] * request.over_time
            where: dict[str, float | str] = {name: row[name] for name in names}
            outcome.disagreements.append(Disagreement(request.column, where, value, *limits))

    def _model_at(self, point: int) -> Lifetime:
        number, shared = divmod(point, self.plan.pass_shape[0])
        return points_of(self.plan.model_at(np.array([number])), shared)


def _test_for(model: Lifetime) -> type[SimulationTest]:
    if "probability" in model.metrics:
        return TreeTest
    return PlantTest if isinstance(model, PlantModel) else SimulationTest


def _sample(random: np.random.Generator, count: int, most: int) -> list[int]:
    """The first and the last, where a grid is most extreme, and some between."""
    if count <= most:
        return list(range(count))
    return [0, *sorted((1 + random.choice(count - 2, most - 2, replace=False)).tolist()), count - 1]
