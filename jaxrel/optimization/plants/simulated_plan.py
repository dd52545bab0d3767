"""The plan for a plant whose designs are simulated."""

import math
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxrel.optimization.knapsack.dynamic_programming import undominated
from jaxrel.optimization.plants.goal import ResourceGoal
from jaxrel.optimization.plants.purchases import Counts, equipped, extra_cost
from jaxrel.optimization.plants.results import Buy, ResourceFrontier, ResourcePlan
from jaxrel.optimization.plants.selection import (
    FIRST_RUNS,
    Missed,
    Rounds,
    Selected,
    cheapest_meeting,
    most_available,
)
from jaxrel.optimization.plants.shortlist import shortlist
from jaxrel.progress import within
from jaxrel.simulation.confidence_intervals import Interval
from jaxrel.simulation.simulate import simulate

_SEARCH, _BUYS, _FRONTIER = range(3)
_SHORT_TABLE = 4


class _Trials:
    """Each call has runs of its own, which all its designs share."""

    def __init__(self, goal: ResourceGoal, use: int) -> None:
        self._goal, self._key, self._calls = goal, jax.random.fold_in(goal.key, use), 0

    def __call__(
        self, designs: Sequence[Counts], runs: int, risk: float, reference: int | None = None
    ) -> tuple[Interval, Interval | None]:
        goal, self._calls = self._goal, self._calls + 1
        plants = equipped(goal.plant, goal.purchases, np.transpose(designs))
        key = jax.random.fold_in(self._key, self._calls)
        played: Any = simulate(plants, key, runs, 1 - 2 * risk, common_numbers=True)
        with within(f"Comparing {len(designs):,} designs in {runs:,} runs"):
            if goal.horizon is None:
                down = played.steady_unavailability()
                if reference is None:
                    return down, None
                return down, played.differences("steady_unavailability", None, reference)
            down = _taken_from(1, played.interval_availability(goal.horizon))
            if reference is None:
                return down, None
            rise = played.differences("interval_availability", goal.horizon, reference)
            return down, _taken_from(0, rise)


def _taken_from(whole: float, x: Interval) -> Interval:
    return Interval(whole - x.value, whole - x.high, whole - x.low, x.standard_error)


def simulated_plan(goal: ResourceGoal) -> ResourcePlan:
    trial = _Trials(goal, _SEARCH)
    rounds = Rounds(goal.runs, time.monotonic() + goal.seconds, 1 - goal.confidence)
    designs, is_all = shortlist(goal, trial, rounds)
    costs = np.array([extra_cost(goal.purchases, x) for x in designs])
    if goal.target is None:
        found = most_available(trial, designs, rounds)
    else:
        outcome = cheapest_meeting(trial, designs, costs, 1 - goal.target, rounds)
        if isinstance(outcome, Missed):
            raise _failure(goal, outcome, designs[outcome.place], is_all)
        found = outcome
    chosen, down = designs[found.place], found.unavailability
    # Of designs that were not compared, nothing is known but that they could be free, or perfect.
    widest = float(down.high if goal.target is None else costs[found.place])

    def frontier() -> ResourceFrontier:
        reach = math.inf if goal.target is None else costs[found.place]
        listed = [x for x, cost in zip(designs, costs, strict=True) if cost <= reach]
        runs = _runs_for(len(listed), found.runs)
        values = _Trials(goal, _FRONTIER)(listed, runs, rounds.early_risk)[0].value
        kept = undominated(values, costs[: len(listed), None])
        return goal.frontier(np.array(listed)[kept], values[kept], False)

    return ResourcePlan(
        **goal.described(chosen),
        unavailability=float(down.value),
        interval=(float(down.low), float(down.high)),
        method="simulation",
        optimal=False,
        confidence=goal.confidence,
        gap=found.gap if is_all else widest,
        statement=_statement(goal, found, None if is_all else len(designs)),
        _first_buys=lambda: simulated_buys(goal._replace(runs=found.runs), goal.start),
        _next_buys=lambda: simulated_buys(goal._replace(runs=found.runs), chosen),
        _frontier=frontier,
    )


def simulated_buys(goal: ResourceGoal, design: Counts) -> list[Buy]:
    others = goal.with_one_more(design)
    risk = (1 - goal.confidence) / 2 / len(others)
    _, excess = _Trials(goal, _BUYS)([design, *others], _runs_for(len(others), goal.runs), risk, 0)
    assert excess is not None
    return goal.buys(np.transpose(_taken_from(0, excess)[:3])[1:].tolist())


def _runs_for(designs: int, runs: int) -> int:
    """A long table shares out the runs of a short one."""
    return min(runs, max(runs * _SHORT_TABLE // designs, FIRST_RUNS))


def _failure(goal: ResourceGoal, missed: Missed, nearest: Counts, is_all: bool) -> Exception:
    best = f"The best found has about {1 - missed.unavailability:.6g}"
    if missed.all_miss and is_all:
        return goal.out_of_reach(
            f"{_sure(goal)}, no design within {goal.limits} reaches", nearest, best
        )
    more = "" if missed.all_miss else " More runs may settle it."
    return goal.out_of_reach("No design was shown to reach", nearest, best, more)


def _statement(goal: ResourceGoal, found: Selected, compared: int | None) -> str:
    others = f"within {goal.limits}" if compared is None else f"of the {compared} compared"
    if goal.target is None:
        margin = f" by more than {_rounded_up(found.gap):.2g}" if found.gap else ""
        claim = f"no design {others} is more available{margin}"
    else:
        margin = f" by more than {found.gap:.12g}" if found.gap else ""
        claim = f"it meets the target, and no design {others} that does so is cheaper{margin}"
    rest = "" if compared is None else " To compare them all, narrow the bounds."
    return f"{_sure(goal)}, {claim}.{rest}"


def _sure(goal: ResourceGoal) -> str:
    return f"With {100 * goal.confidence:.10g}% confidence"


def _rounded_up(x: float) -> float:
    step = 10.0 ** (math.floor(math.log10(x)) - 1)
    return math.ceil(x / step) * step
