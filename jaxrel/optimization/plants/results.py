"""What `allocate_resources` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.systems.plants.plant import Plant


class Buy(NamedTuple):
    """One more in a crew, or one more spare in a store."""

    kind: str
    """Either "crews" or "spares"."""
    name: str
    cost: float
    gain: float
    """The rise in availability. It can be negative."""
    gain_per_cost: float
    low: float
    """With `high`, the gain's interval if it is simulated. All the rows' intervals hold at once."""
    high: float


class ResourceFrontier(NamedTuple):
    """Designs in order of rising cost, each more available than the one before."""

    cost: np.ndarray
    unavailability: np.ndarray
    crews: dict[str, np.ndarray]
    """The counts of each crew that is chosen."""
    spares: dict[str, np.ndarray]
    complete: bool
    """Whether it is proven that every best design is here."""

    @property
    def availability(self) -> np.ndarray:
        return 1 - self.unavailability


@dataclass(frozen=True, eq=False, kw_only=True)
class ResourcePlan:
    """The crews and spares chosen for a plant."""

    plant: Plant = field(repr=False)
    """The plant with them."""
    crews: dict[str, int]
    """The size of every crew, with those that were not chosen."""
    spares: dict[str, int]
    cost: float
    """What is paid, beside the plant as it was given."""
    unavailability: float
    """In the long run, or its mean over the horizon."""
    interval: tuple[float, float] | None
    """The unavailability's confidence interval, which allows for the choice. None if exact."""
    method: str
    """As `Plant.method` names it."""
    optimal: bool
    """Whether it is proven that no design within `bounds` is better. False if simulated."""
    confidence: float | None
    """The confidence with which `gap` holds, and a target is met. None if exact."""
    gap: float
    """No design is more available by more than this; with a target, none that meets it costs less
    by more than this.
    """
    statement: str
    """What is known of the design, in a sentence."""
    bounds: dict[str, dict[str, tuple[int, int]]] = field(repr=False)
    """The least and the most of each count that were considered."""
    _first_buys: Callable[[], list[Buy]] = field(repr=False)
    _next_buys: Callable[[], list[Buy]] = field(repr=False)
    _frontier: Callable[[], ResourceFrontier] = field(repr=False)

    @property
    def availability(self) -> float:
        return 1 - self.unavailability

    @cached_property
    def first_buys(self) -> list[Buy]:
        """One more of each for the plant as it was given, the best for the money first."""
        return self._first_buys()

    @cached_property
    def next_buys(self) -> list[Buy]:
        """One more of each for the chosen design, the best for the money first."""
        return self._next_buys()

    @cached_property
    def frontier(self) -> ResourceFrontier:
        """The best design at each cost, up to the budget or to the cost of meeting the target."""
        return self._frontier()
