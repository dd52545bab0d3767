"""Choose a plant's crews and spares, for a budget or an availability target."""

from collections.abc import Mapping
from typing import Any

from jaxrel.optimization.allocation.parts import one_life, one_number
from jaxrel.optimization.plants.exact_plan import exact_plan
from jaxrel.optimization.plants.goal import ResourceGoal
from jaxrel.optimization.plants.purchases import purchases_of
from jaxrel.optimization.plants.results import ResourcePlan
from jaxrel.solver.arguments.checks import POSITIVE, ArgumentError, Domain, shortened
from jaxrel.systems.plants.plant import Plant

_AMOUNT = Domain("a number", lambda x: x > -float("inf"))
_AVAILABILITY = Domain("an availability above 0 and below 1", lambda x: (x > 0) & (x < 1))
_SECONDS = Domain("a number of seconds, 0 or more", lambda x: x >= 0)
_STOCK_OUT = 1e-12


def allocate_resources(
    plant: Plant,
    costs: Mapping[str, Mapping[str, float]],
    budget: float | None = None,
    target: float | None = None,
    *,
    bounds: Mapping[str, Mapping[str, tuple[int | None, int | None]]] | None = None,
    horizon: float | None = None,
    time_limit: float = 120.0,
) -> ResourcePlan:
    """The crews and spares that make a plant most available for a budget, or that meet a target
    at the least cost.
    """
    if not isinstance(plant, Plant):
        raise ArgumentError("plant", f"plant is {shortened(plant)}, but must be a jaxrel.Plant.")
    one_life("plant", plant)
    if budget is None and target is None:
        remedy = "To see only what one more of each gains, give budget=0 and read first_buys."
        raise ArgumentError("budget", f"Give a budget, a target or both. {remedy}")
    goal = ResourceGoal(
        plant,
        purchases_of(plant, costs, bounds, _STOCK_OUT),
        _optional("budget", budget, _AMOUNT),
        _optional("target", target, _AVAILABILITY),
        _optional("horizon", horizon, POSITIVE),
        one_number("time_limit", time_limit, _SECONDS),
    )
    return exact_plan(goal, lambda _: [])


def _optional(name: str, value: Any, domain: Domain) -> float | None:
    return None if value is None else one_number(name, value, domain)
