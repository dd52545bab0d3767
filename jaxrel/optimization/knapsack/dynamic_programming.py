"""Dynamic programming over a growing core of groups, after Pisinger (1995).

Every state is a whole pick: the base, changed in the groups seen so far. Groups come in order of
their least regret, so the search ends once no change could pay for itself.
"""

import time
from typing import NamedTuple

import numpy as np

from jaxrel.optimization.knapsack.problem import Finding, Priced

_SAME_USE = 2.0**-44  # of a limit
_DISTANCE_WEIGHT = 0.1


class _Outlook(NamedTuple):
    """What the groups from each stage on can do. The last row is for none of them."""

    regret: np.ndarray
    to_free: np.ndarray
    """The least regret for one unit less of each resource."""
    to_spend: np.ndarray
    """The least regret for one unit more, or the price of leaving it unused."""
    can_free: np.ndarray

    @staticmethod
    def of(priced: Priced, options: np.ndarray, starts: np.ndarray) -> "_Outlook":
        regrets, changes = priced.regrets[options], priced.changes[options]
        vast = np.full(len(priced.prices), 1e300)

        def onward(combine: np.ufunc, by_stage: np.ndarray, last: np.ndarray) -> np.ndarray:
            return combine.accumulate(np.concatenate([by_stage, last[None]])[::-1])[::-1]

        def rate(amounts: np.ndarray, last: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                each = np.where(amounts > 0, regrets[:, None] / amounts, vast)
            return onward(np.minimum, np.minimum.reduceat(each, starts), last)

        freed = np.maximum(-np.minimum.reduceat(changes, starts), 0)
        return _Outlook(
            np.append(regrets[starts], np.inf),
            rate(-changes, vast),
            rate(changes, priced.prices),
            onward(np.add, freed, 0 * vast),
        )

    def least_added(self, stage: int, excess: np.ndarray) -> np.ndarray:
        """A bound on what any further change to these states adds."""
        by_resource = np.maximum(excess * self.to_free[stage], -excess * self.to_spend[stage])
        hopeless = np.any(excess > self.can_free[stage] + _SAME_USE, axis=1)
        return np.where(hopeless, np.inf, by_resource.max(axis=1, initial=self.regret[stage]))


def search_core(
    priced: Priced, cutoff: float, margin: float, states: int, width: int, deadline: float
) -> Finding:
    """The best pick under `cutoff`, among at most `states` states and `width` options a group.

    A pick counts as better than another only if it is so by `margin`.
    """
    groups, room = priced.knapsack.groups, cutoff - priced.floor
    options = priced.alternatives(cutoff)
    least = np.full(len(priced.base), np.inf)
    np.minimum.at(least, groups[options], priced.regrets[options])
    options = options[
        np.lexsort((priced.regrets[options], groups[options], least[groups[options]]))
    ]
    starts = np.flatnonzero(np.diff(groups[options], prepend=-1))

    best, overlooked = None, np.inf
    if np.all(priced.excess <= 0) and (unused := -priced.excess @ priced.prices) < room:
        best, room = priced.base, unused - margin
    if not len(options):
        return Finding(best, overlooked)
    outlook = _Outlook.of(priced, options, starts)
    regret, excess = np.zeros(1), priced.excess[None]
    trail: list[tuple[np.ndarray, np.ndarray]] = []
    for stage, members in enumerate(np.split(options, starts[1:])):
        if not len(regret):
            break
        if time.monotonic() > deadline:
            overlooked = min(overlooked, np.min(regret + outlook.least_added(stage, excess)))
            break
        members = np.append(
            priced.base[groups[members[0]]], members[priced.regrets[members] < room]
        )
        if len(members) > width:
            overlooked = min(overlooked, priced.regrets[members[width]])
            members = members[:width]
        parent, member = np.nonzero(regret[:, None] + priced.regrets[members] < room)
        option = members[member]
        regret = regret[parent] + priced.regrets[option]
        excess = excess[parent] + priced.changes[option]
        value = regret - excess @ priced.prices

        finished = np.where(np.all(excess <= 0, axis=1), value, np.inf)
        if len(finished) and finished[leader := int(np.argmin(finished))] < room:
            room, best = (
                finished[leader] - margin,
                _traced(priced, [*trail, (parent, option)], leader),
            )
        bound = regret + outlook.least_added(stage + 1, excess)
        kept = np.flatnonzero(bound < room)
        kept = kept[undominated(value[kept], np.round(excess[kept] / _SAME_USE))]
        if len(kept) > states:
            promise = bound[kept] + _DISTANCE_WEIGHT * np.abs(excess[kept]) @ priced.prices
            kept = kept[np.argpartition(promise, states)]
            overlooked, kept = min(overlooked, bound[kept[states:]].min()), kept[:states]
        regret, excess = regret[kept], excess[kept]
        trail.append((parent[kept], option[kept]))
    return Finding(best, priced.floor + overlooked if overlooked < room else np.inf)


def undominated(values: np.ndarray, uses: np.ndarray) -> np.ndarray:
    """Drop the rows that another beats with less of the last resource and as much of the rest."""
    if not len(values):
        return np.zeros(0, int)
    ranks = np.unique(values, return_inverse=True)[1]
    order = np.lexsort((ranks, *uses.T[::-1]))
    others = uses[order, :-1]
    # Each run of like rows is put below all earlier ones, so one running minimum serves them all.
    runs = np.cumsum(np.append(False, np.any(others[1:] != others[:-1], axis=1)))
    lowest = np.minimum.accumulate(ranks[order] - runs * len(values))
    return order[np.append(True, lowest[1:] < lowest[:-1])]


def _traced(priced: Priced, trail: list[tuple[np.ndarray, np.ndarray]], state: int) -> np.ndarray:
    pick = priced.base.copy()
    for parent, option in reversed(trail):
        pick[priced.knapsack.groups[option[state]]] = option[state]
        state = parent[state]
    return pick
