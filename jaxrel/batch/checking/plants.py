"""The test of a plant's values, whose simulator also reaches the long run."""

import math
import warnings
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from jaxrel.batch.checking.significance import HISTORIES, SIMULATED, SimulationTest, Unchecked
from jaxrel.lifetimes.base import Lifetime
from jaxrel.simulation.confidence_intervals import Interval
from jaxrel.simulation.simulate import Simulation
from jaxrel.solver.accuracy_warning import AccuracyWarning, muted
from jaxrel.solver.evaluation import evaluate
from jaxrel.systems.plants.layout import PlantLayout
from jaxrel.systems.plants.units import Repairable

_LONG_RUN = (
    *("steady_availability", "steady_unavailability", "mean_up_time", "mean_down_time"),
    *("failure_frequency", "steady_failure_frequency", "downtime_shares"),
)
_CYCLES_TO_SETTLE = 64  # of the longest, in a run of the long run


class PlantTest(SimulationTest):
    simulated: ClassVar[tuple[str, ...]] = (*SIMULATED, *_LONG_RUN)

    def _draws(self, name: str, t: float | None) -> float:
        means, rate = self._pace
        if name in _LONG_RUN:
            span = _CYCLES_TO_SETTLE * max(means)
        elif name in HISTORIES and t is not None:
            span = t
        else:
            span = min(math.inf if t is None else t, _mean(self.model)) if rate else 0.0
        return len(means) + (2 * rate * span if rate else 0.0)

    @cached_property
    def _pace(self) -> tuple[list[float], float]:
        """Each unit's mean cycle, and the rate of repairs if no unit waited or rested."""
        layout = PlantLayout.of(self.model)
        cycles = [
            _mean(x.life) + _mean(x.repair) if isinstance(x, Repairable) else _mean(x)
            for x in layout.kinds
        ]
        repaired = (x.kind for x in layout.units if isinstance(layout.kinds[x.kind], Repairable))
        rate = sum(1 / cycles[kind] if cycles[kind] else math.inf for kind in repaired)
        return [cycles[unit.kind] for unit in layout.units], rate

    def _interval(self, simulation: Simulation, name: str, argument: float | None) -> Interval:
        if name not in _LONG_RUN:
            return super()._interval(simulation, name, argument)
        try:
            with warnings.catch_warnings(action="error", category=AccuracyWarning):
                found: Any = super()._interval(simulation, name, argument)
        except AccuracyWarning:
            raise Unchecked("the runs did not settle") from None
        if name == "downtime_shares":
            return Interval(*np.concatenate(found, axis=-1))
        if name in ("mean_up_time", "mean_down_time") and not np.isfinite(found.value):
            raise Unchecked("no run stopped")
        return found


def _mean(life: Lifetime) -> float:
    with muted("all"):
        return float(evaluate(life, "mean").value)
