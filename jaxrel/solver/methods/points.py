"""Each time apart, by the metric's own formula. Every metric has this, as the last resort.

A model gives the hook that the formula calls, such as `_snapshot`. If `Methods.exact` is false,
that hook must use a finer grid at each higher `Effort.level`.
"""

import dataclasses
from typing import ClassVar

import numpy as np

from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.transforms.grid import LEVELS
from jaxrel.solver.methods.base import Call, Rung
from jaxrel.solver.model import Effort, Method, Methods, Metric


@dataclasses.dataclass(frozen=True, kw_only=True)
class AtPoints(Method):
    """A metric need list it only to set one of these."""

    own_grid: bool = False
    """Whether a higher level improves the formula, even for lives that are exact."""
    reversible: bool = False
    """Whether the formula heeds `Effort.reverse`, given `Methods.reverses`."""
    name: ClassVar[str] = "points"

    @staticmethod
    def of(metric: Metric) -> "AtPoints":
        return metric.method("points") or AtPoints()

    def is_closed(self, metric: Metric, model: Methods) -> bool:
        """Whether it is a formula that nothing can refine."""
        return metric.argument == "time" and model.exact and not self.own_grid

    def rungs(self, call: Call) -> list[Rung]:
        levels = min(call.model.levels, LEVELS if real_dtype() == np.float64 else 2)
        finer = range(1, 1 if self.is_closed(call.metric, call.model) else levels)
        return [Rung(call.first), *(Rung(Effort(level, True, True)) for level in finer)]
