"""Which designs of a simulated plant are compared: all, or those around a good one."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from jaxrel.optimization.plants.goal import ResourceGoal
from jaxrel.optimization.plants.purchases import (
    Counts,
    Purchase,
    cheapest_first,
    extra_cost,
    fits,
    least_of,
    one_more,
    steps_up,
)
from jaxrel.optimization.plants.selection import Rounds, Trial

MOST_DESIGNS = 256


def shortlist(goal: ResourceGoal, trial: Trial, rounds: Rounds) -> tuple[list[Counts], bool]:
    """Designs, cheapest first, and whether every one that could be the best is among them."""
    purchases, room = goal.purchases, goal.room
    designs = list(islice(cheapest_first(purchases, room), MOST_DESIGNS + 1))
    if len(designs) <= MOST_DESIGNS:
        return designs, True
    good, meets_target = _climbed(goal, trial, rounds)
    if meets_target and not fits(extra_cost(purchases, designs[-1]), extra_cost(purchases, good)):
        return designs[:-1], True
    near = islice(_around(purchases, good, room), MOST_DESIGNS)
    return sorted(near, key=lambda x: extra_cost(purchases, x)), False


def _climbed(goal: ResourceGoal, trial: Trial, rounds: Rounds) -> tuple[Counts, bool]:
    """Buy the best gains for the money in turn, for at most half of the time."""
    purchases, design = goal.purchases, least_of(goal.purchases)
    until = (time.monotonic() + rounds.deadline) / 2
    while (steps := steps_up(purchases, design, goal.room)) and time.monotonic() < until:
        designs = [design, *(step for _, step in steps)]
        down, _ = trial(designs, rounds.sizes[0], rounds.early_risk)
        if goal.target is not None and down.high[0] <= 1 - goal.target:
            return design, True
        prices = np.array([purchases[at].price for at, _ in steps])
        rates = (down.value[0] - down.value[1:]) / np.maximum(prices, 1e-300)
        if rates.max() <= 0:
            break
        for i in np.argsort(-rates)[: np.sum(rates >= rates.max() / 2)]:
            if fits(extra_cost(purchases, step := one_more(design, steps[i][0])), goal.room):
                design = step
    return design, False


def _around(purchases: Sequence[Purchase], centre: Counts, room: float) -> Iterator[Counts]:
    """Designs by the number of moves from the centre. A move adds one, drops one or does both."""
    found, seen = [centre], {centre}
    yield centre
    for design in found:
        fewer = [
            (*design[:at], design[at] - 1, *design[at + 1 :])
            for at, x in enumerate(purchases)
            if design[at] > x.least
        ]
        more = (step for x in (design, *fewer) for _, step in steps_up(purchases, x, room))
        for other in (*fewer, *more):
            if other not in seen:
                seen.add(other)
                found.append(other)
                yield other
