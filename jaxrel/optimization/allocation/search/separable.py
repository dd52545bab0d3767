"""Every choice for every part of a series system, whose losses therefore add up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.optimization.allocation.requirements import Brief, Plan
from jaxrel.optimization.knapsack.solve import solve_knapsack


class Menu(NamedTuple):
    losses: Float[np.ndarray, " option"]
    uses: Float[np.ndarray, "option resource"]
    groups: Int[np.ndarray, " option"]
    starts: Int[np.ndarray, " group"]

    @staticmethod
    def of(losses: Sequence[np.ndarray], uses: Sequence[np.ndarray]) -> "Menu":
        sizes = np.array([len(x) for x in losses])
        groups = np.repeat(np.arange(len(sizes)), sizes)
        flat = np.concatenate(losses).astype(np.float64)
        return Menu(flat, np.concatenate(uses), groups, np.cumsum(sizes) - sizes)

    def best(self, brief: Brief, seconds: float, beams: int = 3) -> Plan | None:
        """Of the kits that tie for a target, it is the most reliable."""
        found = solve_knapsack(brief.knapsack(*self[:3]), seconds, beams)
        if found.pick is None:
            return None
        plan = self._plan(found.pick, found.bound, found.proven)
        if brief.target is None:
            return plan._replace(prices=found.prices)
        tied = self.best(brief.with_budget(plan.used[brief.main_column]), 0, beams)
        if tied is not None and tied.loss < plan.loss:
            plan = tied._replace(bound=plan.bound, proven=plan.proven)
        return plan._replace(prices=tied and tied.prices)

    def is_hopeless(self, brief: Brief, seconds: float) -> bool:
        """Whether it is proven that no kit will do."""
        return solve_knapsack(brief.knapsack(*self[:3]), seconds).bound == np.inf

    def _plan(self, pick: np.ndarray, bound: float, proven: bool) -> Plan:
        loss, used = float(self.losses[pick].sum()), self.uses[pick].sum(axis=0)
        return Plan(pick - self.starts, loss, used, bound, proven)
