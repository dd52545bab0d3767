"""The plan for a plant whose designs are solved exactly."""

import math

import numpy as np

from jaxrel.optimization.plants.exact_search import SectionSearch, SolvedDesign
from jaxrel.optimization.plants.goal import ResourceGoal
from jaxrel.optimization.plants.purchases import Counts, extra_cost
from jaxrel.optimization.plants.results import Buy, ResourceFrontier, ResourcePlan
from jaxrel.optimization.plants.sections import sections_of
from jaxrel.optimization.plants.simulated_plan import simulated_buys
from jaxrel.systems.plants.exact.blocks import NoExactMethodError


def exact_plan(goal: ResourceGoal, may_simulate: bool) -> ResourcePlan:
    """It raises `NoExactMethodError` if the least design, or one with one more, has no method."""
    sections = sections_of(goal.plant, goal.purchases, goal.horizon)
    search = SectionSearch(sections, goal.purchases, goal.seconds)
    search.probe(goal.room)
    if goal.target is None:
        found, reach = search.best_within(goal.room), goal.room
        gap = math.exp(-found.loss) * math.expm1(found.loss - found.bound)
    else:
        found = _meeting(goal, search, goal.target)
        reach = extra_cost(goal.purchases, found.counts)
        gap = reach - found.bound
    refusals = [error for section in sections for error in section.refused.values()]

    def buys(design: Counts) -> list[Buy]:
        try:
            return goal.buys([(search.gain(design, x),) * 3 for x in goal.with_one_more(design)])
        except NoExactMethodError:
            if not may_simulate:
                raise
        return simulated_buys(goal, design)

    def frontier() -> ResourceFrontier:
        finite = reach if reach < math.inf else extra_cost(goal.purchases, found.counts)
        steps = search.frontier(finite)
        return goal.frontier(steps.counts, -np.expm1(-steps.losses), steps.complete)

    return ResourcePlan(
        **goal.described(found.counts),
        unavailability=-math.expm1(-found.loss),
        interval=None,
        method=search.methods(found.counts),
        optimal=found.proven,
        confidence=None,
        gap=0.0 if found.proven else gap,
        statement=_statement(goal, found.proven, gap, refusals),
        _first_buys=lambda: buys(goal.start),
        _next_buys=lambda: buys(found.counts),
        _frontier=frontier,
    )


def _meeting(goal: ResourceGoal, search: SectionSearch, target: float) -> SolvedDesign:
    found, proven = search.cheapest_for(-math.log(target), goal.room)
    if found is not None:
        return found
    best = search.best_within(goal.room)
    verdict = (
        f"No design within {goal.limits} reaches"
        if proven
        else "No design that was solved within time_limit reaches"
    )
    availability = f"The best {'is' if best.proven else 'found is'} {math.exp(-best.loss):.10g}"
    raise goal.out_of_reach(verdict, best.counts, availability)


def _statement(
    goal: ResourceGoal, proven: bool, gap: float, refusals: list[NoExactMethodError]
) -> str:
    if proven and goal.target is None:
        return f"No design within {goal.limits} is more available."
    if proven:
        return "It meets the target, and no cheaper design within the bounds does."
    claim = (
        f"Not proven best: a design within the budget may be more available by up to {gap:.3g}."
        if goal.target is None
        else f"It meets the target, but a design that costs up to {gap:.12g} less may do so too."
    )
    if refusals:
        return f"{claim} Some designs have no exact method: {refusals[0].reason}."
    return f"{claim} Raise time_limit, or narrow the bounds."
