"""The part of what is owned that a plan can do without."""

import time
from dataclasses import replace

import numpy as np

from jaxrel.optimization.stocking.results import StockAssessment, StockPlan
from jaxrel.solver.accuracy_warning import warn
from jaxrel.studies.stocking.question import StockGoal, StockQuestion

GIVEN_UP = 0.01
"""Without a target every spare adds something. Surplus may then add this share to the shortfall."""
_UNSEEN = 1e-9
_ROOMS = 4
_TRIES = 8
_ALMOST_ALL = 1 - 1e-15


def without_surplus(
    question: StockQuestion, plan: StockPlan, seconds: float
) -> tuple[StockAssessment, bool]:
    """The stock of least value that buys just what the plan does, and still meets the targets.

    Also whether it is proven the least. The parts are weighed together: were each cut as far as it
    alone could be, the cuts would add up to a miss.
    """
    goal = question.goal
    target = goal.target if goal.minimize else _nearly_as_good(plan)
    parts = [
        replace(
            part,
            on_hand=0,
            min_spares=n if n > part.on_hand else min(part.min_spares, n),
            max_spares=n,
            uses={"cost": part.uses.get("cost", 1)},
        )
        for part, n in zip(question.parts, plan.spares.tolist(), strict=True)
    ]
    free = np.flatnonzero([part.min_spares != part.max_spares for part in parts])
    if not free.size or target == 0:
        return plan, True
    asked = question._replace(parts=parts, goal=StockGoal({}, target, goal.objective, "cost"))
    kept: StockAssessment
    try:
        if asked.site_targets:
            kept, proven = _with_site_targets(asked, plan, free, seconds), False
        else:
            kept = best = asked.best(seconds)
            proven = best.optimal
    except ValueError:
        # The plan itself would do, so the search ran out of time or met the target's last digit.
        warn("the search for a surplus did not finish, so none is listed. Raise --time-limit.")
        return plan, False
    return plan if np.array_equal(kept.spares, plan.spares) else kept, proven


def _nearly_as_good(plan: StockPlan) -> float:
    if plan.objective == "backorders":
        return plan.backorders + max(GIVEN_UP * plan.backorders, _UNSEEN)
    share = getattr(plan, plan.objective)
    return share - min(GIVEN_UP * share, max(GIVEN_UP * (1 - share), _UNSEEN))


def _with_site_targets(
    asked: StockQuestion, plan: StockPlan, free: np.ndarray, seconds: float
) -> StockAssessment:
    """Cut for the fleet's measure alone, less and less deeply until every base's target holds.

    A plan meets its targets narrowly, and a search for another stock that meets them all may take
    minutes. Parts that fall short by far more than there is room for are left as they are.
    """
    targets, goal = np.array([x or 0 for x in asked.site_targets or ()]), asked.goal
    room = np.min(1 - targets[targets > 0] / plan.site_availabilities[targets > 0])
    downtimes, end = plan.part_unavailabilities, time.monotonic() + seconds
    if goal.target is not None and goal.objective == "availability":
        room = min(room, 1 - goal.target / plan.availability)
    free = free[np.argsort(downtimes[free], kind="stable")]
    for depth in 3.0 ** -np.arange(_TRIES):
        few = free[np.cumsum(downtimes[free]) <= _ROOMS * room * depth]
        if not few.size or room <= 0:
            break
        stock = asked.placed(plan)
        some = asked._replace(parts=[asked.parts[i] for i in few], site_targets=None)
        own = some.judged(stock[few])
        some = some._replace(goal=_goal_for(own, plan, goal, room, depth))
        cut = some.placed(some.best(max(end - time.monotonic(), 0) / 2))
        if not (fewer := cut.sum(axis=1) < own.spares).any():
            break
        stock[few[fewer]] = cut[fewer]
        kept = asked.judged(stock)
        if np.all(kept.site_availabilities >= targets) and _meets(kept, goal.target):
            return kept
    return plan


def _goal_for(
    own: StockAssessment, plan: StockPlan, goal: StockGoal, room: float, depth: float
) -> StockGoal:
    """The goal that lets some of the plan's parts use a share `depth` of the room that is left."""
    if goal.target is not None and goal.objective == "backorders":
        ceiling = own.backorders + depth * (goal.target - plan.backorders)
        return goal._replace(target=max(ceiling, 1e-300))
    if goal.target is not None and goal.objective == "fill_rate" and own.demand_rates.any():
        weight = own.demand_rates.sum() / plan.demand_rates.sum()
        least = own.fill_rate - depth * (plan.fill_rate - goal.target) / weight
    else:
        goal, least = goal._replace(objective="availability"), own.availability * (1 - depth * room)
    return goal._replace(target=min(max(least, _UNSEEN), _ALMOST_ALL))


def _meets(stock: StockAssessment, target: float | None) -> bool:
    value = getattr(stock, stock.objective)
    return target is None or (
        value <= target if stock.objective == "backorders" else value >= target
    )
