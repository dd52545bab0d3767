"""The Pareto frontier of reliability against one budget: the best kit at each of its sizes."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from jaxrel.optimization.allocation.requirements import Candidate, Method, Requirements
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.optimization.knapsack.dynamic_programming import undominated
from jaxrel.optimization.knapsack.problem import ROUNDING
from jaxrel.progress import report

REACH = 2
"""The frontier runs up to this many times the budget."""

_MOST_KITS = 20_000
_MOST_COUNTS = 4_000_000
_FEWEST_SAMPLES = 8
_FINEST = 1e-9  # of the range


class Frontier(NamedTuple):
    """Kits in order of rising cost, each better than the one before. Other budgets stay fixed."""

    resource: str
    budget: np.ndarray
    """How much of the resource each kit takes."""
    value: np.ndarray
    """Each kit's reliability, or its mean life if that is the objective."""
    unreliability: np.ndarray | None
    """The unreliability, with its digits kept. None if the objective is the mean life."""
    counts: np.ndarray
    """Each kit's spares or units, along the later axes."""
    complete: bool
    """Whether every best kit is here. Otherwise they are the best found at some of the budgets."""


class Steps(NamedTuple):
    """A Pareto frontier as a search method returns it, before it becomes a `Frontier`."""

    spent: np.ndarray
    losses: np.ndarray
    counts: np.ndarray
    complete: bool


def reach_of(requirements: Requirements, plan: Candidate) -> float:
    spent = (
        requirements.budgets[requirements.main]
        if requirements.target is None
        else plan.used[requirements.main_column]
    )
    return REACH * float(spent if spent < np.inf else plan.used[requirements.main_column])


def every_step(
    separable: SeparableProblem, requirements: Requirements, reach: float
) -> Steps | None:
    """Kettelle's (1962) merging of undominated kits. None if there are too many to list."""
    wide = requirements.with_budget(reach)
    columns = [*(i for i in wide.budgeted if i != wide.main_column), wide.main_column]
    uses, limits = separable.uses[:, columns], wide.limits[columns] * (1 + ROUNDING)
    later = np.cumsum(np.minimum.reduceat(uses, separable.starts)[::-1], axis=0)[::-1]
    rooms = limits - np.vstack([later[1:], 0 * limits])
    grain = np.maximum(limits, 1e-300) * 2.0**-44
    losses, used, trail = np.zeros(1), np.zeros((1, len(columns))), list[Any]()
    for options, room in zip(
        np.split(np.arange(len(uses)), separable.starts[1:]), rooms, strict=True
    ):
        report("Tracing the frontier", len(trail), len(rooms))
        if len(losses) * len(options) > _MOST_COUNTS:
            return None
        parent, choice = np.nonzero(np.all(used[:, None] + uses[options] <= room, axis=-1))
        losses, used = (
            losses[parent] + separable.losses[options[choice]],
            used[parent] + uses[options[choice]],
        )
        kept = undominated(losses, np.round(used / grain))
        if len(kept) > min(_MOST_KITS, _MOST_COUNTS // len(separable.starts)):
            return None
        losses, used = losses[kept], used[kept]
        trail.append((parent[kept], choice[kept]))
    kept = states = undominated(losses, np.round(used / grain)[:, -1:])
    counts = []
    for parent, choice in reversed(trail):
        counts.append(choice[states])
        states = parent[states]
    return Steps(used[kept, -1], losses[kept], np.transpose(counts[::-1]), True)


def sampled_steps(
    method: Method,
    requirements: Requirements,
    plan: Candidate,
    solves: int,
    seconds: float = math.inf,
) -> Steps:
    """Solve again and again, each time in the widest range of budgets that is still unknown."""
    column, reach = requirements.main_column, reach_of(requirements, plan)
    plans, unknown = [plan], [(0.0, reach)]
    certain, deadline = plan.proven, time.monotonic() + seconds
    for solved in range(solves):
        if not unknown or (solved >= _FEWEST_SAMPLES and time.monotonic() > deadline):
            break
        report("Sampling the frontier", solved, solves)
        low, high = unknown.pop(int(np.argmax([high - low for low, high in unknown])))
        # Halving spreads the kits evenly; only a solve at the top of a range can close it.
        at_top = not solved or solved > 64 or high - low < reach / 64
        budget = high if at_top else (low + high) / 2
        if budget < high:
            unknown.append((budget, high))
        if (found := method(requirements.with_budget(budget))) is not None:
            plans.append(found)
            certain &= found.proven
            if (below := found.used[column] - _FINEST * reach) >= low and reach:
                unknown.append((low, below))
    spent, losses = np.array([(plan.used[column], plan.loss) for plan in plans]).T
    kept = undominated(losses, spent[:, None])
    counts = np.array([plans[i].counts for i in kept])
    return Steps(spent[kept], losses[kept], counts, certain and not unknown)


def series_steps(
    separable: SeparableProblem,
    requirements: Requirements,
    plan: Candidate,
    seconds: float = math.inf,
) -> Steps:
    listed = every_step(separable, requirements, reach_of(requirements, plan))
    if listed is not None:
        return listed
    small = len(separable.starts) <= 30
    return sampled_steps(
        lambda asked: separable.best(asked, 0, 1 + small),
        requirements,
        plan,
        400 if small else 33,
        seconds,
    )
