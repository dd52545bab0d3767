"""The objectives of stock allocation, each as a loss that adds up over the parts."""

import math
from typing import Any

import numpy as np

from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.solver.arguments.checks import POSITIVE, Domain

_GROUNDED = 1000.0  # a loss that leaves an availability of 0, yet lets stocks be compared
_SHARE = Domain("a share above 0 and below 1, such as 0.95", lambda x: (x > 0) & (x < 1))


class Goal(Requirements):
    """A part's shortfall adds up over the sites. It is its mean backorders, except that for a fill
    rate it is its unfilled demand rate, and for a redundant part's availability the systems down.
    """

    name = "backorders"
    wording = "mean backorders"
    targets = POSITIVE
    for_fill_rate = False
    for_systems = False
    anything = math.inf
    """A target that every stock meets."""

    @property
    def most_loss(self) -> float:
        return math.inf if self.target is None else self.loss_of(self.target)

    @property
    def limited(self) -> list[int]:
        """The resources that matter, with the main one last."""
        return [*(int(i) for i in self.budgeted if i != self.main_column), self.main_column]

    def loss_of(self, value: float) -> float:
        return value

    def value_of(self, loss: Any) -> Any:
        return loss

    @staticmethod
    def losses(fleet: Fleet, parts: np.ndarray, shortfalls: np.ndarray) -> np.ndarray:
        """The loss for each entry of `parts`, from its shortfall."""
        return shortfalls

    def gap(self, plan: Candidate) -> float:
        """The fraction by which the objective, or with a target the cost, could be better."""
        if plan.proven:
            return 0.0
        if self.target is not None:
            spent = plan.used[self.main_column]
            return float(np.clip(1 - plan.bound / spent, 0, 1)) if spent else 0.0
        value, best = self.value_of(plan.loss), self.value_of(min(max(plan.bound, 0), plan.loss))
        return float(abs(best / value - 1)) if value else math.inf if best else 0.0


class Availability(Goal):
    """Sherbrooke's product formula. Its loss is minus its logarithm."""

    name = wording = "availability"
    targets = _SHARE
    for_systems = True
    anything = 0.0

    def loss_of(self, value: float) -> float:
        return -math.log(value) if value else math.inf

    def value_of(self, loss: Any) -> Any:
        return np.exp(-loss)

    @staticmethod
    def losses(fleet: Fleet, parts: np.ndarray, shortfalls: np.ndarray) -> np.ndarray:
        return product_losses(shortfalls, fleet.factors[parts], fleet.systems.sum())


class FillRate(Goal):
    """Weighted by demand. Its loss is the share unfilled."""

    name = "fill_rate"
    wording = "fill rate"
    targets = _SHARE
    for_fill_rate = True
    anything = -math.inf

    def loss_of(self, value: float) -> float:
        return 1 - value

    def value_of(self, loss: Any) -> Any:
        return np.maximum(1 - loss, 0.0)

    @staticmethod
    def losses(fleet: Fleet, parts: np.ndarray, shortfalls: np.ndarray) -> np.ndarray:
        return shortfalls / (fleet.demand[fleet.on_system].sum() or 1.0)


def product_losses(shortfalls: np.ndarray, factors: Any, systems: Any) -> np.ndarray:
    """Minus the logarithm of a part's term in the product formula."""
    empty = shortfalls / (factors * systems)
    losses = -factors * np.log1p(-np.minimum(empty, 1 - 1e-16))
    return losses + np.where(empty < 1, 0.0, _GROUNDED + empty)


GOALS = {goal.name: goal for goal in (Availability, Goal, FillRate)}
