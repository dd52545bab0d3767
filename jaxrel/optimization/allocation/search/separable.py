"""Separable allocation: a series system's losses add up, giving a multiple-choice knapsack."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.knapsack.solve import solve_knapsack


class SeparableProblem(NamedTuple):
    losses: Float[np.ndarray, " option"]
    uses: Float[np.ndarray, "option resource"]
    groups: Int[np.ndarray, " option"]
    starts: Int[np.ndarray, " group"]

    @staticmethod
    def of(losses: Sequence[np.ndarray], uses: Sequence[np.ndarray]) -> "SeparableProblem":
        sizes = np.array([len(x) for x in losses])
        groups = np.repeat(np.arange(len(sizes)), sizes)
        flat = np.concatenate(losses).astype(np.float64)
        return SeparableProblem(flat, np.concatenate(uses), groups, np.cumsum(sizes) - sizes)

    def best(
        self, requirements: Requirements, seconds: float, beams: int = 3, deadline: float = np.inf
    ) -> Candidate | None:
        """The best kit. Of the kits that tie for a target, it is the most reliable."""
        found = solve_knapsack(requirements.knapsack(*self[:3]), seconds, beams, deadline)
        if found.pick is None:
            return None
        plan = self._plan(found.pick, found.bound, found.proven)
        if requirements.target is None:
            return plan._replace(prices=found.prices)
        spent = requirements.with_budget(plan.used[requirements.main_column])
        tied = self.best(spent, 0, beams, deadline)
        if tied is not None and tied.loss < plan.loss:
            plan = tied._replace(bound=plan.bound, proven=plan.proven)
        return plan._replace(prices=tied and tied.prices)

    def is_hopeless(self, requirements: Requirements, seconds: float) -> bool:
        """Whether it is proven that no kit will do."""
        return solve_knapsack(requirements.knapsack(*self[:3]), seconds).bound == np.inf

    def _plan(self, pick: np.ndarray, bound: float, proven: bool) -> Candidate:
        loss, used = float(self.losses[pick].sum()), self.uses[pick].sum(axis=0)
        return Candidate(pick - self.starts, loss, used, bound, proven)
