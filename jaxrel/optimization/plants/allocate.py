"""Choose a plant's crews and spares, for a budget or an availability target."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from jax import Array

from jaxrel.optimization.allocation.parts import one_life, one_number
from jaxrel.optimization.plants.exact_plan import exact_plan
from jaxrel.optimization.plants.goal import ResourceGoal
from jaxrel.optimization.plants.purchases import purchases_of
from jaxrel.optimization.plants.results import ResourcePlan
from jaxrel.optimization.plants.simulated_plan import simulated_plan
from jaxrel.simulation.simulate import _as_key
from jaxrel.solver.arguments.checks import POSITIVE, ArgumentError, Domain, count, shortened
from jaxrel.systems.plants.exact.blocks import NoExactMethodError
from jaxrel.systems.plants.plant import Plant

_AMOUNT = Domain("an amount of money", lambda x: x > -math.inf)
_AVAILABILITY = Domain("an availability above 0 and below 1", lambda x: (x > 0) & (x < 1))
_CONFIDENCE = Domain("a chance from 0.5 to 0.999999", lambda x: (x >= 0.5) & (x <= 0.999999))
_SECONDS = Domain("a number of seconds, 0 or more", lambda x: x >= 0)

# The chance of an empty shelf at which a store with no bound stops growing.
_EXACT_STOCK_OUT, _SIMULATED_STOCK_OUT = 1e-12, 1e-6


def allocate_resources(
    plant: Plant,
    costs: Mapping[str, Mapping[str, float]],
    budget: float | None = None,
    target: float | None = None,
    *,
    bounds: Mapping[str, Mapping[str, tuple[int | None, int | None]]] | None = None,
    horizon: float | None = None,
    method: Literal["auto", "exact", "simulation"] = "auto",
    time_limit: float = 120.0,
    key: Array | int = 0,
    runs: int = 4096,
    confidence: float = 0.95,
) -> ResourcePlan:
    """The crews and spares that make a plant most available for a budget, or that meet a target
    at the least cost.

    What the plant has now is owned, and only more is paid for. The choice is proven best where the
    plant is solved exactly, and has a stated confidence where it is simulated.

    Args:
        plant: one plant, not a batch.
        costs: the price of one more in each crew and store that is to be chosen, such as
            `{"crews": {"fitters": 90_000}, "spares": {"pumps": 12_000}}`. The others stay.
        budget: the most that may be spent.
        target: the availability to reach at the least cost. A budget still holds.
        bounds: the least and the most of any count, laid out as `costs` is. Either may be None.
            Each one fewer than the plant has now gives its price back.
        horizon: judge by the mean availability from new until this time, not in the long run.
        method: "auto" simulates only if the least design, or one with one more, has no exact
            method.
        time_limit: the seconds after which the search stops at the best design so far, and says
            how much better another may be. A simulation always has two rounds.
        key: for a simulation, a JAX random key or a whole number as a seed.
        runs: the most runs of one design in a round of simulation.
        confidence: the chance that what a simulated result states is true.

    Example:
        >>> import jaxrel as jr
        >>> life, repair = jr.Exponential(rate=1 / 3000), jr.Exponential(rate=1 / 24)
        >>> pump = jr.Repairable(life, repair, crew="fitters", store="pumps")
        >>> store = jr.Store(spares=1, lead_time=jr.Exponential(rate=1 / 1000))
        >>> plant = jr.Plant(jr.KOutOfN(2, [pump] * 3), {"fitters": 1}, {"pumps": store})
        >>> costs = {"crews": {"fitters": 90_000}, "spares": {"pumps": 12_000}}
        >>> plan = jr.allocate_resources(plant, costs, target=0.999)
        >>> print(plan.crews, plan.spares, plan.cost, plan.optimal)
        {'fitters': 1} {'pumps': 4} 36000.0 True
    """
    if not isinstance(plant, Plant):
        raise ArgumentError("plant", f"plant is {shortened(plant)}, but must be a jaxrel.Plant.")
    one_life("plant", plant)
    if budget is None and target is None:
        remedy = "To see only what one more of each gains, give budget=0 and read first_buys."
        raise ArgumentError("budget", f"Give a budget, a target or both. {remedy}")
    if method not in ("auto", "exact", "simulation"):
        problem = f'method is {shortened(method)}, but must be "auto", "exact" or "simulation".'
        raise ArgumentError("method", problem)
    goal = ResourceGoal(
        plant,
        purchases_of(plant, costs, bounds, _EXACT_STOCK_OUT),
        _optional("budget", budget, _AMOUNT),
        _optional("target", target, _AVAILABILITY),
        _optional("horizon", horizon, POSITIVE),
        one_number("time_limit", time_limit, _SECONDS),
        _as_key(key),
        one_number("runs", runs, count(30)),
        one_number("confidence", confidence, _CONFIDENCE),
    )
    if method != "simulation":
        try:
            return exact_plan(goal, may_simulate=method == "auto")
        except NoExactMethodError:
            if method == "exact":
                raise
    purchases = purchases_of(plant, costs, bounds, _SIMULATED_STOCK_OUT)
    return simulated_plan(goal._replace(purchases=purchases))


def _optional(name: str, value: Any, domain: Domain) -> float | None:
    return None if value is None else one_number(name, value, domain)
