"""Stock allocation: how many spares of each part a fleet should own, and where."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxrel.optimization.allocation.frontier import reach_of
from jaxrel.optimization.allocation.parts import one_number
from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.stocking.assessment import assessed
from jaxrel.optimization.stocking.evaluate import check_choice, checked_fleet
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.frontier import StockFrontier
from jaxrel.optimization.stocking.goals import GOALS, Availability, Goal
from jaxrel.optimization.stocking.parts import StockPart
from jaxrel.optimization.stocking.results import StockPlan
from jaxrel.optimization.stocking.search.choices import Uses
from jaxrel.optimization.stocking.search.site_search import SiteSearch
from jaxrel.optimization.stocking.search.totals import TotalSearch
from jaxrel.solver.arguments.checks import NON_NEGATIVE, ArgumentError, Numbers, shortened


def allocate_stock(
    parts: Sequence[StockPart],
    fleet: Numbers = 1,
    budgets: Mapping[str, float] | None = None,
    target: float | None = None,
    *,
    objective: str = "availability",
    usage: Numbers = 1.0,
    ship_time: Numbers | None = None,
    minimize: str | None = None,
    method: str = "auto",
    model: str = "exact",
    time_limit: float = 5.0,
    site_targets: Sequence[float | None] | None = None,
) -> StockPlan:
    """The best stock within the budgets, or the cheapest that meets a target.

    Args:
        parts: a list of `StockPart`.
        fleet: the number of systems at one site, or a list of the numbers at a depot's bases.
        budgets: the most that the spares may use of each resource, such as {"cost": 5e4}.
        target: an availability or a fill rate to reach, or a ceiling on the backorders.
        objective: "availability", "backorders" or "fill_rate".
        usage: the share of the time that a system operates.
        ship_time: from the depot to a base. It and `usage` may have an entry for each base.
        minimize: the resource to spend least of for the target; "cost" by default.
        method: "exact" or "auto" proves its answer; "gradient" relaxes, rounds and repairs.
        model: of the bases' pipelines, as the `method` of a `DepotStock`.
        time_limit: the seconds after which the search stops at the best plan so far, and states
            its gap. Each part is tabulated, and a first plan found, however long that takes.
        site_targets: the least availability of each base, or None for one that has no target.
            Without `budgets` or `target`, or with `minimize`, they are met at the least cost.

    Raises:
        ValueError: if no stock meets the target or fits the budgets. It says what can be had.

    Example:
        >>> import jaxrel as jr
        >>> pump = jr.StockPart(failure_rate=1e-4, turnaround=500, uses={"cost": 5000})
        >>> fan = jr.StockPart(failure_rate=2e-4, quantity=2, turnaround=500, uses={"cost": 1000})
        >>> plan = jr.allocate_stock([pump, fan], fleet=20, budgets={"cost": 17_000})
        >>> print(plan.spares, f"{plan.availability:.4f}", plan.optimal)
        [2 7] 0.9906 True
    """
    start = time.monotonic()
    check_choice("objective", objective, tuple(GOALS))
    check_choice("method", method, ("auto", "exact", "gradient"))
    seconds = one_number("time_limit", time_limit, NON_NEGATIVE)
    systems = checked_fleet(parts, fleet, usage, ship_time, model)
    site_losses = _site_losses(systems, site_targets, method)
    for_sites = bool(np.any(site_losses < np.inf))
    kind, least_cost = GOALS[objective], for_sites and target is None and (minimize or not budgets)
    goal = _goal(kind, parts, budgets, 0.5 if least_cost else target, minimize)
    goal = goal._replace(target=kind.anything) if least_cost else goal
    uses, totals = Uses.of(parts, goal.resources), None

    if for_sites:
        sites = SiteSearch(systems, goal, uses, site_losses, start + seconds)
        if (found := sites.best()) is None:
            raise _site_failure(systems, goal, uses, site_losses, seconds)
        plan, held = found
    else:
        totals = TotalSearch(systems, goal, uses, start + seconds)
        if (best := totals.best(method == "gradient")) is None:
            least = uses.at(..., systems.least).sum(axis=0)
            raise _failure(goal, totals.instead, least, totals.is_hopeless())
        plan, held = best, totals.holding(best)
        # Grids are large, and reach only as far as this plan needs.
        totals = None if totals.has_grids else totals

    return StockPlan(
        used=dict(zip(goal.resources, plan.used.tolist(), strict=True)),
        optimal=plan.proven,
        gap=goal.gap(plan),
        method="gradient" if method == "gradient" else "exact",
        _frontier=partial(_frontier, systems, goal, uses, plan, totals, seconds),
        **assessed(systems, held, kind),
    )


def _frontier(
    fleet: Fleet, goal: Goal, uses: Uses, plan: Candidate, done: TotalSearch | None, seconds: float
) -> StockFrontier:
    reach = reach_of(goal, plan)
    if done is not None:
        return done.frontier(goal, plan, reach)
    search = TotalSearch(fleet, goal.with_budget(reach), uses, time.monotonic() + seconds)
    return search.frontier(goal, search.best() or plan, reach)


def _site_losses(fleet: Fleet, targets: Any, method: str) -> np.ndarray:
    """The most loss of availability at each base."""
    bases = len(fleet.systems)
    if targets is None:
        return np.full(bases, np.inf)
    listed = isinstance(targets, list | tuple) or getattr(targets, "ndim", 0) == 1
    if not listed or len(targets) != bases:
        problem = f"site_targets is {shortened(targets)}, but must be a list of {bases}: an "
        raise ArgumentError("site_targets", f"{problem}availability or None for each base.")
    losses = np.full(bases, np.inf)
    for i, target in enumerate(targets):
        if target is not None:
            losses[i] = -np.log(one_number(f"site_targets[{i}]", target, Availability.targets))
    for wrong, problem in (
        (not fleet.has_depot, "are for a depot's bases. For one site, give target."),
        (method == "gradient", 'need method="exact".'),
        (fleet.model != "exact", 'need model="exact".'),
    ):
        if wrong and np.any(losses < np.inf):
            raise ArgumentError("site_targets", f"site_targets {problem}")
    return losses


def _site_failure(
    fleet: Fleet, goal: Goal, uses: Uses, site_losses: np.ndarray, seconds: float
) -> ArgumentError:
    problem, free = "No stock was found that reaches the targets of the sites", None
    if goal.target not in (None, goal.anything):
        problem += " and of the fleet"
    if goal.budgets:
        target = goal.anything if goal.target is None else goal.target
        unlimited = goal._replace(budgets={}, target=target)
        free = SiteSearch(fleet, unlimited, uses, site_losses, time.monotonic() + seconds).best()
    if free is None:
        problem += " with the most spares allowed. Lower the targets, or raise max_spares."
    else:
        problem += f" within the budgets. Without them, the targets take {_takes(goal, free[0])}."
    return ArgumentError("site_targets", problem)


def _takes(goal: Goal, plan: Candidate) -> str:
    used = dict(zip(goal.resources, plan.used, strict=True))
    return ", ".join(f"{x} {used[x]:.12g}" for x in dict.fromkeys([*goal.budgets, goal.main]))


def _goal(
    kind: type[Goal], parts: Sequence[StockPart], budgets: Any, target: Any, minimize: Any
) -> Goal:
    names = (f"parts[{i}]" + (f" ({x.name!r})" if x.name else "") for i, x in enumerate(parts))
    uses = {name: part.uses for name, part in zip(names, parts, strict=True)}
    if target is not None:
        target = one_number("target", target, kind.targets)
    return kind(*Requirements.of(uses, budgets, target, minimize, True)._replace(for_mean=False))


def _failure(
    goal: Goal, solve: Callable[[Goal], Candidate | None], least: np.ndarray, proven: bool
) -> ArgumentError:
    """Say what can be had in place of what was asked for."""
    best = solve(goal.with_budget(goal.budgets.get(goal.main, np.inf)))
    if goal.target is None or best is None:
        needs = ", ".join(f"{x} {least[goal.resources.index(x)]:.12g}" for x in goal.budgets)
        if np.all(least <= goal.limits):
            return ArgumentError(
                "budgets", 'No stock was found within the budgets. Use method="exact".'
            )
        return ArgumentError(
            "budgets", f"No stock fits the budgets: the least spares allowed take {needs}."
        )
    within = "within the budgets" if goal.budgets else "with the most spares allowed"
    problem = f"No stock {'reaches' if proven else 'was found that reaches'} the target of "
    problem += f"{goal.target:.12g} for {goal.wording}. "
    problem += f"The best {within} is {goal.value_of(best.loss):.10g}."
    if goal.budgets and (free := solve(goal._replace(budgets={}))):
        problem += f" Without them, the target takes {_takes(goal, free)}."
    return ArgumentError("target", problem)
