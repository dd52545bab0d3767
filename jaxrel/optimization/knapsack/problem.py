"""The multiple-choice knapsack problem: one option from each group, within several limits."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

ROUNDING = 1e-12
"""A limit may be passed by this share of it, so that three at 0.1 fit into 0.3."""


class Knapsack(NamedTuple):
    """Options are listed group by group. A pick is the index of one option for each group."""

    values: Float[np.ndarray, " option"]
    uses: Float[np.ndarray, "option resource"]
    groups: Int[np.ndarray, " option"]
    limits: Float[np.ndarray, " resource"]

    @property
    def starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.groups, prepend=-1))

    def least(self, numbers: np.ndarray) -> np.ndarray:
        """The least of some numbers in each group."""
        return np.minimum.reduceat(numbers, self.starts)

    def cheapest(self, prices: np.ndarray) -> np.ndarray:
        """The first option of each group at its least price."""
        starts = self.starts
        at_least = np.flatnonzero(prices <= np.minimum.reduceat(prices, starts)[self.groups])
        return at_least[np.searchsorted(at_least, starts)]

    def fits(self, pick: np.ndarray) -> bool:
        return bool(np.all(self.uses[pick].sum(axis=0) <= self.limits))

    def only(self, kept: np.ndarray) -> "Knapsack":
        return Knapsack(self.values[kept], self.uses[kept], self.groups[kept], self.limits)


class Priced(NamedTuple):
    """A knapsack in reduced costs: as changes to the pick that is cheapest at some prices.

    Any pick's value is `floor`, plus its options' regrets, plus the price of what it leaves unused.
    None of these terms is negative, and all are about as large as the gap that is left to close,
    however small the values are. That keeps them clear of a solver's tolerances.
    """

    knapsack: Knapsack
    prices: Float[np.ndarray, " resource"]
    base: Int[np.ndarray, " group"]
    regrets: Float[np.ndarray, " option"]
    changes: Float[np.ndarray, "option resource"]
    excess: Float[np.ndarray, " resource"]
    """What the base uses beyond the limits."""
    floor: float

    @staticmethod
    def of(knapsack: Knapsack, prices: np.ndarray) -> "Priced":
        values, uses, groups, limits = knapsack
        base = knapsack.cheapest(values + uses @ prices)
        changes = uses - uses[base][groups]
        regrets = np.maximum(values - values[base][groups] + changes @ prices, 0)
        excess = uses[base].sum(axis=0) - limits
        floor = float(values[base].sum() + excess @ prices)
        return Priced(knapsack, prices, base, regrets, changes, excess, floor)

    def alternatives(self, below: float) -> np.ndarray:
        """The options outside the base that a pick worth less than `below` could hold."""
        possible = self.regrets < below - self.floor
        possible[self.base] = False
        return np.flatnonzero(possible)


class Finding(NamedTuple):
    """What a search for picks worth less than some cutoff found."""

    pick: np.ndarray | None
    bound: float
    """No pick that it overlooked is worth less. Infinite if it overlooked none."""


def is_proven_infeasible(result: Any) -> bool:
    """Whether SciPy's `milp` or `linprog` proved it.

    Status 2 also stands for a model that HiGHS refused.
    """
    return result.status == 2 and "problem is infeasible" in result.message
