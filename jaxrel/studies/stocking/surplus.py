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
_ROOMS = 20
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
    minutes. Parts that cause far more downtime than there is room for are left as they are.
    """
    targets = np.array([x or 0 for x in asked.site_targets or ()])
    # The share of its availability that each base must keep.
    lowest = np.divide(targets, plan.site_availabilities, where=targets > 0, out=0 * targets)
    room, downtimes = 1 - lowest.max(), plan.part_unavailabilities
    free = free[np.argsort(downtimes[free], kind="stable")]
    few = free[np.cumsum(downtimes[free]) <= _ROOMS * room]
    if not few.size or room <= 0:
        return plan
    stock = asked.placed(plan)
    some = asked._replace(parts=[asked.parts[i] for i in few], site_targets=None)
    own, goal = some.judged(stock[few]), asked.goal
    limit = _target_for(own, plan, goal.target)
    if limit is None or goal.objective == "availability":
        # The parts' availabilities multiply, so these few may have all the room there is.
        limit = max(limit or 0, own.availability * (1 - room))
        goal = goal._replace(objective="availability")
    now, end = getattr(own, goal.objective), time.monotonic() + seconds
    for attempt in range(_TRIES):
        target = now + (limit - now) / 3**attempt
        target = target if goal.objective == "backorders" else min(target, _ALMOST_ALL)
        left = max(end - time.monotonic(), 0)
        cut = some.placed(some._replace(goal=goal._replace(target=target)).best(left / 2))
        if not (fewer := cut.sum(axis=1) < own.spares).any():
            break
        trial = stock.copy()
        trial[few[fewer]] = cut[fewer]
        kept = asked.judged(trial)
        if np.all(kept.site_availabilities >= targets) and _meets(kept, asked.goal.target):
            return kept
    return plan


def _meets(stock: StockAssessment, target: float | None) -> bool:
    value = getattr(stock, stock.objective)
    return target is None or (
        value <= target if stock.objective == "backorders" else value >= target
    )


def _target_for(own: StockAssessment, plan: StockPlan, target: float | None) -> float | None:
    """What some of the plan's parts must reach, for all of them to reach the target."""
    if target is None:
        return None
    if plan.objective == "backorders":
        return max(own.backorders + target - plan.backorders, np.finfo(float).tiny)
    if plan.objective == "availability":
        return min(own.availability * target / plan.availability, _ALMOST_ALL)
    weight = own.demand_rates.sum() / plan.demand_rates.sum()
    needed = own.fill_rate - (plan.fill_rate - target) / weight if weight else 0
    return min(needed, _ALMOST_ALL) if needed > 0 else None
