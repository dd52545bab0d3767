"""Dynamic programming over a growing core of groups, after Pisinger (1995).

Every state is a whole pick: the base, changed in the groups seen so far. Groups come in order of
their least regret, so the search ends once no change could pay for itself. With one resource,
a search that follows a first one takes the largest steps first, and the rest bound it closely.
"""

import time

import numpy as np

from jaxrel.optimization.knapsack.outlooks import SAME_USE, LinearOutlook, RateOutlook
from jaxrel.optimization.knapsack.problem import Finding, Priced

_DISTANCE_WEIGHT = 0.1


def search_core(
    priced: Priced,
    cutoff: float,
    margin: float,
    states: int,
    width: int,
    deadline: float,
    first: bool,
) -> Finding:
    """The best pick under `cutoff`, among at most `states` states and `width` options a group.

    A pick counts as better than another only if it is so by `margin`.
    """
    groups, room = priced.knapsack.groups, cutoff - priced.floor
    options = priced.alternatives(cutoff)
    least = np.full(len(priced.base), np.inf)
    np.minimum.at(least, groups[options], priced.regrets[options])
    by_size = len(priced.prices) == 1 and not first
    if by_size:
        least[:] = -np.inf
        np.maximum.at(least, groups[options], -np.abs(priced.changes[options, 0]))
    options = options[
        np.lexsort((priced.regrets[options], groups[options], least[groups[options]]))
    ]
    starts = np.flatnonzero(np.diff(groups[options], prepend=-1))

    best, overlooked = None, np.inf
    if np.all(priced.excess <= 0) and (unused := -priced.excess @ priced.prices) < room:
        best, room = priced.base, unused - margin
    if not len(options):
        return Finding(best, overlooked)
    outlook = (LinearOutlook if by_size else RateOutlook).of(priced, options, starts)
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
        if len(members) > (most := max(width, states * width // (4 * len(regret)))):
            overlooked = min(overlooked, regret.min() + priced.regrets[members[most]])
            members = members[:most]
        # Each member's states stay in order, which makes them quick to sort.
        member, parent = np.nonzero(priced.regrets[members, None] + regret < room)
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
        kept = kept[undominated(value[kept], np.round(excess[kept] / SAME_USE))]
        if len(kept) > states:
            distance = 0 if by_size else np.abs(excess[kept]) @ priced.prices
            promise = bound[kept] + _DISTANCE_WEIGHT * distance
            kept = kept[np.argpartition(promise, states)]
            overlooked, kept = min(overlooked, bound[kept[states:]].min()), kept[:states]
        regret, excess = regret[kept], excess[kept]
        trail.append((parent[kept], option[kept]))
    return Finding(best, priced.floor + overlooked if overlooked < room else np.inf)


def undominated(values: np.ndarray, uses: np.ndarray) -> np.ndarray:
    """Drop the rows that another beats with less of the last resource and as much of the rest."""
    if not len(values):
        return np.zeros(0, int)
    if uses.shape[1] == 1:
        order = np.argsort(uses[:, 0], kind="stable")
        lowest = np.minimum.accumulate(np.where(np.isnan(values), np.inf, values)[order])
        order = order[np.append(True, lowest[1:] < lowest[:-1])]
        return order[np.append(uses[order[1:], 0] != uses[order[:-1], 0], True)]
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
