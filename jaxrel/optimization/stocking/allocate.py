"""Stock allocation: how many spares of each part a fleet should own, and where."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxrel.optimization.allocation.parts import one_number
from jaxrel.optimization.allocation.requirements import Candidate, Method, Requirements
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.optimization.stocking.assemblies import for_assemblies
from jaxrel.optimization.stocking.assessment import Holding, derivatives, measures
from jaxrel.optimization.stocking.choices import Choices, Uses, at_one_site, in_network
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.frontier import StockFrontier, steps_of
from jaxrel.optimization.stocking.goals import GOALS, Goal
from jaxrel.optimization.stocking.parts import StockPart
from jaxrel.optimization.stocking.results import StockPlan
from jaxrel.optimization.stocking.shelves import check_size
from jaxrel.solver.arguments.checks import NON_NEGATIVE, ArgumentError, Numbers, shortened
from jaxrel.supply.upstream import METHODS

_MOST_FOR_GRADIENT = 5e6  # parts times the most choices of any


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
        time_limit: the seconds that HiGHS may spend on a proof. After that the result has a gap.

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
    for name, value, allowed in (
        ("objective", objective, tuple(GOALS)),
        ("method", method, ("auto", "exact", "gradient")),
        ("model", model, METHODS),
    ):
        if not isinstance(value, str) or value not in allowed:
            choices = " or ".join(map(repr, allowed))
            raise ArgumentError(name, f"{name} is {shortened(value)}, but must be {choices}.")
    seconds = one_number("time_limit", time_limit, NON_NEGATIVE)
    systems = Fleet.of(parts, fleet, usage, ship_time, model)
    goal = _goal(GOALS[objective], parts, budgets, target, minimize)
    check_size(systems, goal.for_fill_rate)

    uses = Uses.of(parts, goal.resources)
    alone = list(
        (in_network if systems.has_depot else at_one_site)(systems, uses, goal.for_fill_rate)
    )
    assemblies, imagined = for_assemblies(systems, uses, goal)
    groups = alone + assemblies
    problem = _problem(systems, goal, groups)
    exact = partial(problem.best, seconds=seconds)
    plan = (_by_gradient(problem) if method == "gradient" else exact)(goal)
    if plan is None:
        proven = imagined is None and problem.is_hopeless(goal, seconds)
        least = uses.at(..., systems.least).sum(axis=0)
        raise _failure(goal, partial(problem.best, seconds=0), least, proven)
    if imagined is not None:
        plan = _bounded(plan, goal, _problem(systems, goal, alone + imagined))

    spares, depot = _stock(groups, plan.counts, len(parts))
    held = Holding.of(systems, spares, depot, goal.for_fill_rate)
    found = measures(systems, held)

    def frontier() -> StockFrontier:
        spent, losses, counts, complete = steps_of(problem, goal, plan)
        totals = _stock(groups, counts, len(parts))[0]
        return StockFrontier(
            goal.main, spent, goal.value_of(losses), totals, complete and not imagined
        )

    return StockPlan(
        spares=spares,
        depot_spares=held.depot,
        base_spares=held.sites,
        objective=objective,
        failure_rates=systems.rates,
        used=dict(zip(goal.resources, plan.used.tolist(), strict=True)),
        optimal=plan.proven,
        gap=goal.gap(plan),
        method="gradient" if method == "gradient" else "exact",
        _frontier=frontier,
        _derivatives=partial(derivatives, systems, held, goal, found),
        **found,
    )


def _goal(
    kind: type[Goal], parts: Sequence[StockPart], budgets: Any, target: Any, minimize: Any
) -> Goal:
    names = (f"parts[{i}]" + (f" ({x.name!r})" if x.name else "") for i, x in enumerate(parts))
    uses = {name: part.uses for name, part in zip(names, parts, strict=True)}
    if target is not None:
        target = one_number("target", target, kind.targets)
    return kind(*Requirements.of(uses, budgets, target, minimize, True)._replace(for_mean=False))


def _problem(fleet: Fleet, goal: Goal, groups: list[Choices]) -> SeparableProblem:
    problem = SeparableProblem.of([x.shortfalls for x in groups], [x.uses for x in groups])
    parts = np.array([x.members[0] for x in groups])[problem.groups]
    return problem._replace(losses=goal.losses(fleet, parts, problem.losses))


def _stock(groups: list[Choices], counts: np.ndarray, parts: int) -> np.ndarray:
    """Each part's total and its depot's, for choices along the last axis."""
    stock = np.zeros((2, *counts.shape[:-1], parts), int)
    for group, own in zip(groups, counts.T, strict=True):
        stock[0][..., group.members] = group.spares[own]
        stock[1][..., group.members[0]] = group.depot[own]
    return stock


def _by_gradient(problem: SeparableProblem) -> Method:
    # Optax takes a while to import, and the exact method does without it.
    from jaxrel.optimization.allocation.risk.catalogue import Catalogue
    from jaxrel.optimization.allocation.risk.objectives import Objective
    from jaxrel.optimization.allocation.search.local_search import Search

    spans = np.bincount(problem.groups) - 1
    if len(spans) * spans.max() > _MOST_FOR_GRADIENT:
        raise ArgumentError(
            "method", 'There are too many stock levels for "gradient". Use "exact".'
        )
    index = problem.starts[:, None] + np.minimum(np.arange(spans.max() + 1), spans[:, None])
    losses = problem.losses[index][..., None]
    catalogue = Catalogue(losses, 0 * losses, problem.uses[index], spans)
    return Search(Objective(None, np.zeros((0, 1)), None), catalogue).by_gradient


def _bounded(plan: Candidate, goal: Goal, imagined: SeparableProblem) -> Candidate:
    """The plan, with the bound of a problem whose choices are at least as good as any real ones."""
    best = imagined.best(goal, 0)
    bound = 0.0 if best is None else best.bound
    achieved = plan.loss if goal.target is None else plan.used[goal.main_column]
    return plan._replace(bound=bound, proven=bool(achieved <= bound * (1 + 1e-9)))


def _failure(goal: Goal, solve: Method, least: np.ndarray, proven: bool) -> ArgumentError:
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
        used = dict(zip(goal.resources, free.used, strict=True))
        takes = ", ".join(f"{x} {used[x]:.12g}" for x in dict.fromkeys([*goal.budgets, goal.main]))
        problem += f" Without them, the target takes {takes}."
    return ArgumentError("target", problem)
