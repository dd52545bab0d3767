"""The times at which parts are evaluated: the mission time, or a mean life's quadrature nodes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.diagrams.rule_tree import RuleTree
from jaxrel.optimization.allocation.parts import Part
from jaxrel.optimization.allocation.risk.hazards import by_spares, hazards_of
from jaxrel.optimization.allocation.risk.objectives import Objective, mean_life_rule
from jaxrel.solver.arguments.checks import ArgumentError

_OCTAVES_BELOW, _OCTAVES_ABOVE = 40, 60  # of a part's median life
_GONE = 25.0  # a cumulative hazard that the kernels' noise can still be told from
_MOST_FOR_MEAN = 512


class EvaluationTimes(NamedTuple):
    parts: Sequence[Part]
    diagram: RuleTree | None
    others: Sequence[Lifetime]

    def objective(self, times: np.ndarray, weights: np.ndarray | None = None) -> Objective:
        fixed = [hazards_of(life, times).value for life in self.others]
        return Objective(self.diagram, np.reshape(fixed, (len(fixed), len(times))), weights)

    def hazards(
        self, designs: Sequence[Mapping], spares: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """Values and errors for one kit, with axes (2, part, time)."""
        size = max(32, 1 << int(spares.max()).bit_length())
        tables = by_spares(self.parts, designs, spares, size, times)
        return np.array([(value[-1], error[-1]) for value, error in tables]).swapaxes(0, 1)

    def mean_rule(self, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes that reach from before the poorest kit fails until after the richest has."""
        if most.max() > _MOST_FOR_MEAN:
            problem = f"More spares always lengthen the mean life, and parts[{most.argmax()}] could"
            remedy = f"have over {_MOST_FOR_MEAN}. Give it a max_spares."
            raise ArgumentError("max_spares", f"{problem} {remedy}")
        shortest, longest = np.inf, 0.0
        for end in range(2 if any(part.design for part in self.parts) else 1):
            designs = [{k: x[end] for k, x in (part.design or {}).items()} for part in self.parts]
            start, stop = self._span(designs, most)
            shortest, longest = min(shortest, start), max(longest, stop)
        return mean_life_rule(shortest, longest)

    def _span(self, designs: Sequence[Mapping], most: np.ndarray) -> tuple[float, float]:
        def hazards(kit: np.ndarray, times: np.ndarray) -> np.ndarray:
            own = self.hazards(designs, kit, times)[0]
            return np.asarray(self.objective(times).system_hazards(own))

        # Late times are costly, so they are tried only as long as something is left.
        median = min(
            float(x.life_at(d).quantile(0.5)) for x, d in zip(self.parts, designs, strict=True)
        )
        times, peak = (median or 1.0) * 2.0 ** np.arange(-_OCTAVES_BELOW, _OCTAVES_ABOVE), 0.0
        for pair in times.reshape(-1, 2):
            richest = hazards(most, pair)
            left = np.where(richest < _GONE, pair * np.exp(-richest), 0)
            peak = max(peak, left.max())
            if peak and left[-1] <= 1e-10 * peak:
                early = times[times <= pair[-1]]
                poorest = hazards(0 * most, early)
                return early[np.argmax(poorest > poorest[0] + 0.01)] / 4, pair[-1]
        problem = "The system's mean life is 0, infinite or too heavy-tailed to optimise."
        raise ArgumentError("objective", f"{problem} Maximise its reliability instead.")
