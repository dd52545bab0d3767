"""The part of what is owned that a plan can do without."""

from dataclasses import replace

import numpy as np

from jaxrel.optimization.stocking.results import StockPlan
from jaxrel.solver.accuracy_warning import warn
from jaxrel.studies.stocking.question import StockGoal, StockQuestion

GIVEN_UP = 0.01
"""Without a target every spare adds something. Surplus may then add this share to the shortfall."""
_UNSEEN = 1e-9


def without_surplus(question: StockQuestion, plan: StockPlan, seconds: float) -> StockPlan:
    """The stock of least value that buys just what the plan does, and still meets the targets.

    The parts are weighed together. Were each cut as far as it alone could be, the cuts would add
    up to a miss.
    """
    counts = list(zip(question.parts, plan.spares.tolist(), strict=True))
    fewest = [n if n > part.on_hand else min(part.min_spares, n) for part, n in counts]
    goal = question.goal
    target = goal.target if goal.minimize else _nearly_as_good(plan)
    if fewest == plan.spares.tolist() or target == 0:
        return plan
    parts = [
        replace(x, on_hand=0, min_spares=least, max_spares=n, uses={"cost": x.uses.get("cost", 1)})
        for (x, n), least in zip(counts, fewest, strict=True)
    ]
    asked = question._replace(parts=parts, goal=StockGoal({}, target, goal.objective, "cost"))
    try:
        kept = asked.best(seconds)
    except ValueError:
        # The plan itself would do, so the search ran out of time or met the target's last digit.
        warn("the search for a surplus did not finish, so none is listed. Raise --time-limit.")
        return plan
    return plan if np.array_equal(kept.spares, plan.spares) else kept


def _nearly_as_good(plan: StockPlan) -> float:
    if plan.objective == "backorders":
        return plan.backorders + max(GIVEN_UP * plan.backorders, _UNSEEN)
    share = getattr(plan, plan.objective)
    return share - min(GIVEN_UP * share, max(GIVEN_UP * (1 - share), _UNSEEN))
