"""A fleet and its goal: all that it takes to choose a stock, or to judge one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxrel.optimization.stocking.allocate import allocate_stock
from jaxrel.optimization.stocking.evaluate import evaluate_stock
from jaxrel.optimization.stocking.parts import StockPart
from jaxrel.optimization.stocking.results import StockAssessment, StockPlan

if TYPE_CHECKING:
    from jaxrel.studies.stock_inputs import StockInputs

Placed = Int[np.ndarray, "part place"]
"""Spares by place: the one site, or the depot and then its bases."""


class StockGoal(NamedTuple):
    budgets: dict[str, float]
    target: float | None
    objective: str = "availability"
    minimize: str | None = None
    """The resource to spend least of for the targets. None to make the most of the budgets."""
    method: str = "auto"


class StockQuestion(NamedTuple):
    parts: Sequence[StockPart]
    fleets: list[int]
    """The systems at each base, or at the one site."""
    duty: float | Sequence[float]
    ship_times: Sequence[float] | None
    """None if there is no depot."""
    site_targets: Sequence[float | None] | None
    goal: StockGoal

    @staticmethod
    def of(inputs: "StockInputs", fleet: int, goal: StockGoal) -> "StockQuestion":
        if sites := inputs.sites:
            where = list(sites.fleets), inputs.duty, sites.ship_times, sites.targets
            return StockQuestion(inputs.parts, *where, goal)
        return StockQuestion(inputs.parts, [fleet], inputs.duty, None, None, goal)

    @property
    def has_depot(self) -> bool:
        return self.ship_times is not None

    def best(self, seconds: float) -> StockPlan:
        return allocate_stock(
            self.parts,
            self.fleets if self.has_depot else self.fleets[0],
            usage=self.duty,
            ship_time=self.ship_times,
            site_targets=self.site_targets,
            time_limit=seconds,
            **self.goal._asdict(),
        )

    def judged(self, stock: Placed) -> StockAssessment:
        return evaluate_stock(
            self.parts,
            stock[:, 1:] if self.has_depot else stock[:, 0],
            self.fleets if self.has_depot else self.fleets[0],
            depot_spares=stock[:, 0] if self.has_depot else None,
            objective=self.goal.objective,
            usage=self.duty,
            ship_time=self.ship_times,
        )

    def placed(self, stock: StockAssessment) -> Placed:
        return np.column_stack([*[stock.depot_spares] * self.has_depot, stock.base_spares])

    def without_doubt(self) -> "StockQuestion | None":
        """The question if each rate were known to be its mean. None if they all are."""
        if all(part.error_factor == 1 for part in self.parts):
            return None
        return self._replace(parts=[replace(part, error_factor=1.0) for part in self.parts])
