"""The model once, on a grid in log time, from which each time is then read.

A model sets `Methods.curves_from`, and returns itself with its curves from `_tabulated`. One that
only holds such models need do neither.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxrel.arrays import vmap
from jaxrel.numerics.curves.grid import MOMENT_GRIDS, SUM_GRIDS
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.methods.base import Call, InOnePass, Rung
from jaxrel.solver.model import Effort, Metric, Reach

_TIMES_IN_ONE = {"time": 1, "probability": 8, None: 300}  # that a value needs, by its argument
_AREAS_WORTH_A_CURVE = 8
_GROWTH = 3  # in the work for a curve, over that for a single time, from one level to the next


@dataclasses.dataclass(frozen=True, kw_only=True)
class OnCurves(InOnePass):
    """Without `on_times`, the metric's formula is run on the tabulated model."""

    reach: Callable[[Array], Reach] = Reach.of_times
    """How far the curves are needed, for some arguments."""
    name: ClassVar[str] = "curves"

    def rungs(self, call: Call) -> list[Rung]:
        argument = call.metric.argument
        if argument is None and (call.model.marches or call.model.own_moments):
            return []
        grids = SUM_GRIDS if argument else MOMENT_GRIDS
        return _rungs(call, call.model.curves_from / _TIMES_IN_ONE[argument], len(grids))

    def solve(
        self, model: Any, metric: Metric, times: Any, column: Any, effort: Effort
    ) -> Estimate:
        if self.on_times is not None:
            return super().solve(model, metric, times, column, effort)
        tabulated = model._tabulated(self.reach(times.times), effort)
        return vmap(lambda t: metric.formula(tabulated, t, effort))(times.times)


@dataclasses.dataclass(frozen=True, kw_only=True)
class OnAreas(InOnePass):
    """`on_times` integrates on a curve of its own, which pays even for an exact life."""

    name: ClassVar[str] = "curves"

    def rungs(self, call: Call) -> list[Rung]:
        fewest = min(call.model.curves_from / _TIMES_IN_ONE[None], _AREAS_WORTH_A_CURVE)
        return [] if call.in_time else _rungs(call, fewest, len(MOMENT_GRIDS))


def _rungs(call: Call, fewest: float, grids: int) -> list[Rung]:
    """`fewest` values pay for the coarsest of the grids."""
    if real_dtype() != np.float64:
        return []
    # A slope in time magnifies the noise in a density, which the coarsest grid has too much of.
    coarsest = int(call.in_time and not call.metric.digits.of_chance)
    needed = [fewest * _GROWTH**level for level in range(grids)]
    return [
        Rung(Effort(level, True, True, method="curves"), call.shared > 0, max(math.ceil(count), 1))
        for level, count in enumerate(needed)
        if count <= max(call.shared, 1) and level >= coarsest
    ]
