"""The curve of a stock's objective against its cost."""

from typing import NamedTuple

import numpy as np

from jaxrel.optimization.allocation.frontier import Steps, every_step
from jaxrel.optimization.allocation.requirements import Candidate
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.optimization.knapsack.dynamic_programming import undominated
from jaxrel.optimization.stocking.goals import Goal

_MOST_LISTED = 60  # groups, for which every best stock is looked for
_POINTS = 200
_CHOICES_SEARCHED = 50_000


class StockFrontier(NamedTuple):
    """Stocks in order of rising cost, each better than the one before. Other budgets stay fixed."""

    resource: str
    budget: np.ndarray
    """How much of the resource each stock takes."""
    value: np.ndarray
    """Each stock's availability, backorders or fill rate: whichever is the objective."""
    spares: np.ndarray
    """Each stock's total of each part, along a last axis."""
    complete: bool
    """Whether every best stock is here. Otherwise they are the best found at some budgets."""


def steps_of(problem: SeparableProblem, goal: Goal, plan: Candidate, reach: float) -> Steps:
    if len(problem.starts) <= _MOST_LISTED and (listed := every_step(problem, goal, reach)):
        return listed
    costs = problem.uses[:, goal.main_column]
    picks, wide = _on_hull(problem, costs, reach), goal.with_budget(np.inf)
    fitting = np.all(problem.uses[picks].sum(axis=1) <= wide.limits, axis=1)
    found: list[Candidate | None] = [plan]
    if not fitting.all():
        # From here on another budget binds, and each point takes a search of its own.
        solves = int(np.clip(_CHOICES_SEARCHED / len(costs), 3, 32))
        budgets = np.linspace(costs[picks[np.argmin(fitting)]].sum(), reach, solves)
        found += [problem.best(goal.with_budget(x), 0, 1) for x in budgets]
    picks = np.vstack([picks[fitting], *(problem.starts + x.counts for x in found if x)])
    spent, losses = costs[picks].sum(axis=1), problem.losses[picks].sum(axis=1)
    kept = undominated(losses, spent[:, None])
    return Steps(spent[kept], losses[kept], picks[kept] - problem.starts, False)


def _on_hull(problem: SeparableProblem, costs: np.ndarray, reach: float) -> np.ndarray:
    """Marginal analysis on each group's convex hull. Each pick is the best at its own cost."""
    losses, groups = problem.losses, problem.groups
    # Choices come in order of cost. Drop those above a chord until none is left to drop.
    hull = np.arange(len(losses))
    while True:
        joined = groups[hull[1:]] == groups[hull[:-1]]
        with np.errstate(all="ignore"):
            gains = np.nan_to_num(-np.diff(losses[hull]) / np.diff(costs[hull]), posinf=np.inf)
        dropped = np.append(False, joined & (gains <= 0))
        if not dropped.any():
            dropped[1:-1] = joined[:-1] & joined[1:] & (gains[:-1] < gains[1:])
        if not dropped.any():
            break
        hull = hull[~dropped]
    moves = np.flatnonzero(joined)
    moves = moves[np.argsort(-gains[moves], kind="stable")]
    least = costs[problem.starts].sum()
    spent = least + np.cumsum(np.diff(costs[hull])[moves])
    ends = np.unique(
        np.searchsorted(spent, np.linspace(least, max(reach, least), _POINTS), "right")
    )
    first, moved = np.searchsorted(hull, problem.starts), groups[hull[moves]]
    taken = [np.bincount(x, minlength=len(first)) for x in np.split(moved, ends)[:-1]]
    return hull[first + np.cumsum(taken, axis=0)]
