"""What is asked of a plant's design, and the parts of the answer that no method changes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.optimization.knapsack.problem import ROUNDING
from jaxrel.optimization.plants.purchases import (
    Counts,
    Purchase,
    cost_of,
    equipped,
    least_of,
    one_more,
)
from jaxrel.optimization.plants.results import Buy, ResourceFrontier
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.plants.plant import Plant


class ResourceGoal(NamedTuple):
    plant: Plant
    purchases: list[Purchase]
    budget: float | None
    target: float | None
    horizon: float | None
    seconds: float
    key: Any
    runs: int
    confidence: float

    @property
    def room(self) -> float:
        """The money that is left once the least design is paid for."""
        if self.budget is None:
            return math.inf
        least = cost_of(self.purchases, least_of(self.purchases))
        if least > self.budget + ROUNDING * abs(self.budget):
            problem = f"budget is {self.budget:.12g}, but the least that the bounds allow costs"
            raise ArgumentError("budget", f"{problem} {least:.12g}. Raise it, or lower them.")
        return max(self.budget - least, 0.0)

    @property
    def start(self) -> Counts:
        """The plant as it was given, raised to the least that the bounds allow."""
        return tuple(max(x.owned, x.least) for x in self.purchases)

    @property
    def limits(self) -> str:
        return "the bounds" if self.budget is None else "the budget and the bounds"

    def described(self, design: Counts) -> dict[str, Any]:
        """The fields of a `ResourcePlan` that say what the design is."""
        plant = equipped(self.plant, self.purchases, design)
        return {
            "plant": plant,
            "crews": {name: int(size) for name, size in plant.crews.items()},
            "spares": {name: int(store.spares) for name, store in plant.stores.items()},
            "cost": cost_of(self.purchases, design),
            "bounds": self._by_kind([(x.least, x.most) for x in self.purchases]),
        }

    def with_one_more(self, design: Counts) -> list[Counts]:
        return [one_more(design, at) for at in range(len(design))]

    def buys(self, gains: Sequence[tuple[float, float, float]]) -> list[Buy]:
        """From each purchase's gain, with its low and high ends."""
        rows = []
        for x, (gain, low, high) in zip(self.purchases, gains, strict=True):
            rate = gain / x.price if x.price else gain and math.copysign(math.inf, gain)
            rows.append(Buy(x.kind, x.name, x.price, gain, rate, low, high))
        return sorted(rows, key=lambda row: -row.gain_per_cost)

    def frontier(
        self, designs: Any, unavailability: np.ndarray, complete: bool
    ) -> ResourceFrontier:
        costs = np.array([cost_of(self.purchases, design) for design in designs])
        counts = self._by_kind(np.transpose(designs))
        return ResourceFrontier(costs, unavailability, counts["crews"], counts["spares"], complete)

    def out_of_reach(
        self, verdict: str, best: Counts, availability: str, hint: str = ""
    ) -> ArgumentError:
        """The error for a target that is missed, with the best that can be had."""
        counts = ", ".join(
            f"{n} {'in the crew' if x.kind == 'crews' else 'in the store'} {x.name!r}"
            for x, n in zip(self.purchases, best, strict=True)
            if n != x.owned
        )
        cost = cost_of(self.purchases, best)
        design = f"with {counts}, at a cost of {cost:.12g}" if counts else "with the plant as it is"
        return ArgumentError(
            "target",
            f"{verdict} an availability of {self.target:.12g}. {availability}, {design}. "
            f"Lower the target, or widen {self.limits}, or change the plant itself.{hint}",
        )

    def _by_kind(self, values: Any) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {"crews": {}, "spares": {}}
        for purchase, value in zip(self.purchases, values, strict=True):
            found[purchase.kind][purchase.name] = value
        return found
