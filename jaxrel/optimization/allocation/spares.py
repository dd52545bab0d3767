"""Spares allocation: how many spares of each part to buy, within budgets or for a target."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.optimization.allocation.frontier import Steps, sampled_steps, series_steps
from jaxrel.optimization.allocation.parts import Part, one_number
from jaxrel.optimization.allocation.requirements import (
    Candidate,
    Method,
    Requirements,
    explain_failure,
)
from jaxrel.optimization.allocation.results import Kit, common_fields, reliability_fields
from jaxrel.optimization.allocation.risk.catalogue import Catalogue, label, most_affordable
from jaxrel.optimization.allocation.risk.evaluation_times import EvaluationTimes
from jaxrel.optimization.allocation.risk.hazards import NEGLIGIBLE, Hazards
from jaxrel.optimization.allocation.risk.objectives import Objective, System, joined, read_system
from jaxrel.optimization.allocation.risk.spared_part import with_spares
from jaxrel.progress import report
from jaxrel.solver.accuracy_warning import warn
from jaxrel.solver.arguments.capacity import MOST_SPARES
from jaxrel.solver.arguments.checks import NON_NEGATIVE, POSITIVE, ArgumentError, shortened
from jaxrel.solver.compilation.program import Program

_SAME_MEAN = 1e-7


def allocate_spares(
    parts: Sequence[Part],
    mission_time: float | None = None,
    budgets: Mapping[str, float] | None = None,
    target: float | None = None,
    *,
    minimize: str | None = None,
    method: str = "auto",
    objective: str = "reliability",
    system: System | None = None,
    time_limit: float = 5.0,
) -> Kit:
    """The most reliable kit of spares within the budgets, or the cheapest that meets a target.

    Args:
        parts: a list of `Part`.
        mission_time: how long the system must last on these spares.
        budgets: the most that the spares may use of each resource, such as {"cost": 5e4}.
        target: a reliability, or mean life, to reach. Budgets may be given too.
        minimize: the resource to spend least of for the target; "cost" by default.
        method: "exact" proves its answer; "gradient" relaxes, rounds and repairs; "auto" is exact
            wherever that is possible.
        objective: "reliability" at the mission time, or the system's "mean" life.
        system: a function that joins a list of the parts' lives, if they are not in series.
        time_limit: the seconds that the search may take, once the parts' risks are known. After
            that the best kit so far is returned, with its gap.

    Raises:
        ValueError: if no kit meets the target or fits the budgets. It says what can be had.

    Example:
        >>> import jaxrel as jr
        >>> pump = jr.Part(jr.Weibull(shape=1.5, scale=9000), quantity=2, uses={"cost": 900})
        >>> fan = jr.Part(jr.Exponential(rate=1e-4), quantity=4, uses={"cost": 60})
        >>> kit = jr.allocate_spares([pump, fan], 8760, budgets={"cost": 4000})
        >>> print(kit.spares, f"{kit.reliability:.6f}", kit.optimal)
        [ 3 21] 0.947486 True
    """
    _check_choices(parts, method, objective)
    for_mean = objective == "mean"
    for i in (i for i, part in enumerate(parts) if for_mean and part.needs_panels):
        problem = f"{label(parts, i)} has a life limit, or both ages and storage"
        raise ArgumentError("objective", f'{problem}, so the objective must be "reliability".')
    if mission_time is not None or not for_mean:
        mission_time = one_number("mission_time", mission_time, POSITIVE)
    seconds = one_number("time_limit", time_limit, NON_NEGATIVE)
    uses = {label(parts, i): part.uses for i, part in enumerate(parts)}
    requirements = Requirements.of(uses, budgets, target, minimize, for_mean)
    evaluation, most = (
        EvaluationTimes(parts, *read_system(system, len(parts))),
        most_affordable(parts, requirements),
    )
    times, weights = evaluation.mean_rule(most) if for_mean else (np.array([mission_time]), None)
    goal = evaluation.objective(times, weights)
    route = _route(method, parts, goal, requirements, most, times, seconds)

    plan = route.solve(requirements)
    if plan is None:
        raise explain_failure(requirements, route.solve, route.is_hopeless())
    designs = [dict(design) for design in plan.design or [{}] * len(parts)]
    least = np.array([part.min_spares for part in parts])
    spares, chosen = least + plan.counts, route.chosen(plan)
    _warn_at_the_limit(parts, spares, chosen)
    effects = _effects(goal, chosen.value)

    risks = (effects * chosen.value).sum(axis=1)

    mean = _mean_life(parts, designs, spares, system) if for_mean else None
    if mean is not None:
        plan = _checked_by(mean, requirements, plan)
    at_mission: dict[str, Any] = dict.fromkeys(("reliability", "unreliability", "error"), np.nan)
    if mission_time is not None:
        if for_mean:
            goal = evaluation.objective(np.array([mission_time]))
            chosen = Hazards(*evaluation.hazards(designs, spares, np.array([mission_time])))
            effects = _effects(goal, chosen.value)
        hazard = float(goal.loss(chosen.value)) if for_mean else plan.loss
        importances = effects * np.exp(np.minimum(chosen.value - hazard, 700))
        at_mission = reliability_fields(hazard, chosen, importances)
    shared = common_fields(
        requirements, plan, risks, lambda: route.steps(plan), lambda x: least + x
    )
    return Kit(spares=spares, mean=mean, design=designs, method=route.name, **at_mission, **shared)


class _Route(NamedTuple):
    """One way to solve a problem, and to answer the questions that follow."""

    name: str
    solve: Method
    steps: Callable[[Candidate], Steps]
    catalogue: Callable[[Candidate], Catalogue]
    is_hopeless: Callable[[], bool] = lambda: False

    def chosen(self, plan: Candidate) -> Hazards:
        tables, index = self.catalogue(plan), (np.arange(len(plan.counts)), plan.counts)
        return Hazards(tables.hazards[index], tables.errors[index])


def _route(
    method: str,
    parts: Sequence[Part],
    goal: Objective,
    requirements: Requirements,
    most: np.ndarray,
    times: np.ndarray,
    seconds: float,
) -> _Route:
    # Optax takes a while to import, and the exact route for a series does without it.
    if any(part.design for part in parts):
        from jaxrel.optimization.allocation.search.design_variables import JointDesign

        if method == "exact":
            raise ArgumentError("method", 'method "exact" cannot choose a design. Use "gradient".')
        fixed = [i for i, part in enumerate(parts) if not part.design]
        if fixed:
            useful = Catalogue.of([parts[i] for i in fixed], requirements, most[fixed], times).spans
            most[fixed] = useful + [parts[i].min_spares for i in fixed]
        designer = JointDesign(parts, goal, requirements, most, times, seconds)
        return _Route(
            "gradient",
            designer.best,
            lambda plan: sampled_steps(designer.best, requirements, plan, 9),
            lambda plan: designer.catalogue(plan.design),
        )

    catalogue = Catalogue.of(parts, requirements, most, times)
    separable, deadline = catalogue.separable(), time.monotonic() + seconds

    def left() -> float:
        # A failure is explained by further searches, which share the limit.
        report("Searching for a kit")
        return max(deadline - time.monotonic(), 0.0)

    exact = _Route(
        "exact",
        lambda asked: separable.best(asked, left()),
        lambda plan: series_steps(separable, requirements, plan, seconds),
        lambda _: catalogue,
        lambda: separable.is_hopeless(requirements, left()),
    )
    if goal.adds_up and method != "gradient":
        return exact

    from jaxrel.optimization.allocation.search.local_search import MOST_TRIED, Search

    search = Search(goal, catalogue, seconds)
    if goal.adds_up:
        return exact._replace(name="gradient", solve=search.by_gradient)
    few = method != "gradient" and search.every_kit(requirements) is not None
    if method == "exact" and not few:
        problem = f'method "exact" would have to try over {MOST_TRIED:,} kits for this objective.'
        raise ArgumentError("method", f'{problem} Use "gradient", or lower some max_spares.')

    def solve(asked: Requirements) -> Candidate | None:
        kits = search.every_kit(asked) if few else None
        return search.by_gradient(asked) if kits is None else search.by_trying(asked, kits)

    return _Route(
        "exact" if few else "gradient",
        solve,
        lambda plan: sampled_steps(solve, requirements, plan, 100 if few else 17),
        lambda _: catalogue,
        lambda: few,
    )


def _check_choices(parts: Any, method: Any, objective: Any) -> None:
    if not (isinstance(parts, list | tuple) and parts and all(isinstance(x, Part) for x in parts)):
        problem = f"parts is {shortened(parts)}, but must be a list of one or more jaxrel.Part."
        raise ArgumentError("parts", problem)
    for name, value, choices in (
        ("method", method, ("auto", "exact", "gradient")),
        ("objective", objective, ("reliability", "mean")),
    ):
        if not isinstance(value, str) or value not in choices:
            allowed = " or ".join(map(repr, choices))
            raise ArgumentError(name, f"{name} is {shortened(value)}, but must be {allowed}.")


def _warn_at_the_limit(parts: Sequence[Part], spares: np.ndarray, chosen: Hazards) -> None:
    """A kit is proven best only among those with at most `MOST_SPARES` of each part."""
    at_risk = (spares == MOST_SPARES) & (chosen.value > NEGLIGIBLE).any(axis=1)
    places = np.flatnonzero(at_risk).tolist()
    if names := [label(parts, i) for i in places if parts[i].max_spares is None]:
        warn(
            f"The kit has {MOST_SPARES:,} spares of {', '.join(names)}, which is the most that a "
            "part may have, and more might do better. Plan for a shorter mission, split the part "
            f"into several, or give it max_spares={MOST_SPARES} to accept the limit."
        )


def _effects(goal: Objective, hazards: np.ndarray) -> np.ndarray:
    """The loss's derivative in each part's cumulative hazard."""
    if goal.adds_up:
        return np.ones_like(hazards)
    return np.asarray(Program(jax.grad(Objective.loss, 1))(goal, hazards))


def _checked_by(mean: float, requirements: Requirements, plan: Candidate) -> Candidate:
    """The search's own quadrature is cruder than the mean life that is reported."""
    doubt = abs(mean * plan.loss - 1)
    if doubt <= _SAME_MEAN:
        return plan
    if requirements.target is not None and mean < requirements.target:
        message = (
            f"The kit's mean life, {mean:.9g}, falls just short of the target. Raise it a little."
        )
        warn(message)
    bound = plan.loss if plan.proven and requirements.target is None else plan.bound
    return plan._replace(proven=False, bound=bound * (1 - 2 * doubt))


def _mean_life(
    parts: Sequence[Part], designs: list, spares: np.ndarray, system: System | None
) -> float:
    size = int(spares.max())
    stocks = [
        with_spares(
            part.life_at(design),
            part.storage,
            part.active,
            part.quantity,
            own,
            size,
            part.ages,
            part.needed,
        )
        for part, design, own in zip(parts, designs, spares, strict=True)
    ]
    return float(joined(system, stocks).mean())
