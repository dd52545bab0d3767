"""What a stock achieves, and the result of stock allocation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxrel.optimization.stocking.frontier import StockFrontier


@dataclass(frozen=True, eq=False, kw_only=True)
class StockAssessment:
    """What `evaluate_stock` returns. Its measures count only the waits for spares, not the work."""

    spares: np.ndarray
    """Each part's total, over all sites."""
    depot_spares: np.ndarray = field(repr=False)
    """Each part's at the depot; 0 if there is none."""
    base_spares: np.ndarray = field(repr=False)
    """The bases' spares, of shape (part, base). One site counts as one base."""
    objective: str
    availability: float
    """The mean share of the systems that have what they need, by Sherbrooke's product formula."""
    unavailability: float = field(repr=False)
    """The unavailability, with its digits kept."""
    backorders: float
    """The mean number of holes in the fleet. Those of a depot or of sub-parts do not count."""
    fill_rate: float
    """The share of the fleet's demands that are met at once."""
    unfilled: float = field(repr=False)
    """The share that are not, with its digits kept."""
    mean_wait: float = field(repr=False)
    """The mean wait of a demand."""
    site_availabilities: np.ndarray = field(repr=False)
    """The product formula for each base alone."""
    failure_rates: np.ndarray = field(repr=False)
    """Each part's `failure_rate`, its `demand_rate`, or 1 over the mean of its `life`."""
    demand_rates: np.ndarray = field(repr=False)
    """The fleet's, for each part, with its overhauls."""
    part_backorders: np.ndarray = field(repr=False)
    part_fill_rates: np.ndarray = field(repr=False)
    part_unavailabilities: np.ndarray = field(repr=False)
    """The share of the systems that each part alone would keep down; 0 for a sub-part."""
    reorder_points: np.ndarray = field(repr=False)
    """The spares of the depot, or of the one site, less the order quantity."""
    used: dict[str, float]
    _whole_systems: Callable[[bool], tuple[float, float, float]] = field(repr=False)
    _derivatives: Callable[[str], np.ndarray] = field(repr=False)

    @cached_property
    def _by_holes(self) -> tuple[float, float, float]:
        return self._whole_systems(True)

    @cached_property
    def cannibalised_availability(self) -> float:
        """The availability if each site moves its holes so as to ground the fewest systems."""
        return self._whole_systems(False)[0]

    @property
    def scattered_availability(self) -> float:
        """The availability if the holes fall on random positions.

        The product formula approximates this.
        """
        return self._by_holes[1]

    @property
    def all_up(self) -> float:
        """The chance that a site has no system down, as a mean over the systems."""
        return self._by_holes[2]

    @cached_property
    def turnaround_derivatives(self) -> np.ndarray:
        """The derivatives of the objective in each part's turnaround, with this stock."""
        return self._derivatives("turnaround")

    @cached_property
    def failure_rate_derivatives(self) -> np.ndarray:
        """The objective's derivatives in each of `failure_rates`."""
        return self._derivatives("rates")


@dataclass(frozen=True, eq=False, kw_only=True)
class StockPlan(StockAssessment):
    """What `allocate_stock` returns: the chosen stock's assessment, and how good a choice it is."""

    optimal: bool
    """Whether it is proven that nothing better exists."""
    gap: float
    """Nothing is better by more than this fraction: in the objective or, with a target, in cost."""
    method: str
    _frontier: Callable[[], StockFrontier] = field(repr=False)

    @cached_property
    def frontier(self) -> StockFrontier:
        """The best for each size of the first budget, up to twice it. Solved on first use.

        It leaves out the sites' own targets.
        """
        return self._frontier()
