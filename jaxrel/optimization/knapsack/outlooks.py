"""Bounds on what the groups that a dynamic programme has yet to see can add to a state."""

from typing import NamedTuple

import numpy as np

from jaxrel.optimization.knapsack.problem import Priced

SAME_USE = 2.0**-44  # of a limit


class RateOutlook(NamedTuple):
    """What the groups from each stage on can do. The last row is for none of them."""

    regret: np.ndarray
    to_free: np.ndarray
    """The least regret for one unit less of each resource."""
    to_spend: np.ndarray
    """The least regret for one unit more, or the price of leaving it unused."""
    can_free: np.ndarray

    @staticmethod
    def of(priced: Priced, options: np.ndarray, starts: np.ndarray) -> "RateOutlook":
        regrets, changes = priced.regrets[options], priced.changes[options]
        vast = np.full(len(priced.prices), 1e300)

        def onward(combine: np.ufunc, by_stage: np.ndarray, last: np.ndarray) -> np.ndarray:
            return combine.accumulate(np.concatenate([by_stage, last[None]])[::-1])[::-1]

        def rate(amounts: np.ndarray, last: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                each = np.where(amounts > 0, regrets[:, None] / amounts, vast)
            return onward(np.minimum, np.minimum.reduceat(each, starts), last)

        freed = np.maximum(-np.minimum.reduceat(changes, starts), 0)
        return RateOutlook(
            np.append(regrets[starts], np.inf),
            rate(-changes, vast),
            rate(changes, priced.prices),
            onward(np.add, freed, 0 * vast),
        )

    def least_added(self, stage: int, excess: np.ndarray) -> np.ndarray:
        """A bound on what any further change to these states adds."""
        by_resource = np.maximum(excess * self.to_free[stage], -excess * self.to_spend[stage])
        hopeless = np.any(excess > self.can_free[stage] + SAME_USE, axis=1)
        return np.where(hopeless, np.inf, by_resource.max(axis=1, initial=self.regret[stage]))


class LinearOutlook(NamedTuple):
    """The linear relaxation of the later groups, for one resource (Dyer, Riha and Walker, 1995).

    It is tight when their steps are small beside those already taken.
    """

    regret: np.ndarray
    price: float
    sides: list[tuple[np.ndarray, ...]]
    """To free and to spend: the stages, lengths and regrets of the steps, from the cheapest."""

    @staticmethod
    def of(priced: Priced, options: np.ndarray, starts: np.ndarray) -> "LinearOutlook":
        regrets, changes = priced.regrets[options], priced.changes[options, 0]
        stages = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(options)))
        sides = [_steps(stages[x > 0], x[x > 0], regrets[x > 0]) for x in (-changes, changes)]
        price = float(priced.prices[0])
        sides[1] = tuple(x[sides[1][2] < price * sides[1][1]] for x in sides[1])
        least = np.minimum.accumulate(np.append(regrets[starts], np.inf)[::-1])[::-1]
        return LinearOutlook(least, price, sides)

    def least_added(self, stage: int, excess: np.ndarray) -> np.ndarray:
        """A bound on what any further change to these states adds."""
        freed, spent = (
            [np.append(0, np.cumsum(x[stages >= stage])) for x in steps]
            for stages, *steps in self.sides
        )
        over = excess[:, 0]
        added = np.interp(over - SAME_USE, freed[0], freed[1], right=np.inf)
        added += np.interp(-over, spent[0], spent[1])
        added += self.price * np.maximum(-over - spent[0][-1], 0)
        return np.maximum(added, self.regret[stage])


def _steps(stages: np.ndarray, amounts: np.ndarray, regrets: np.ndarray) -> tuple[np.ndarray, ...]:
    """The edges of each stage's lower convex hull from the origin, in order of slope."""
    order = np.lexsort((-regrets, amounts, stages))
    while True:
        first = np.diff(stages[order], prepend=-1) > 0
        lengths, rises = (
            np.where(first, x[order], np.diff(x[order], prepend=0)) for x in (amounts, regrets)
        )
        with np.errstate(all="ignore"):
            slopes = np.where(lengths > 0, rises / lengths, -np.inf)
        above = np.append(~first[1:] & (slopes[:-1] >= slopes[1:]), False)[: len(order)]
        if not above.any():
            by_slope = np.argsort(slopes)
            return stages[order][by_slope], lengths[by_slope], rises[by_slope]
        order = order[~above]
