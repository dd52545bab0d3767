"""What a given stock achieves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.optimization.stocking.assessment import assessed
from jaxrel.optimization.stocking.combinations import check_combinations
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import GOALS
from jaxrel.optimization.stocking.outcomes import Holding
from jaxrel.optimization.stocking.parts import OWNED, StockPart
from jaxrel.optimization.stocking.results import StockAssessment
from jaxrel.optimization.stocking.search.choices import Uses
from jaxrel.optimization.stocking.shelves import check_pipelines
from jaxrel.solver.arguments.checks import ArgumentError, Numbers, checked, is_traced, shortened
from jaxrel.supply.upstream import METHODS


def evaluate_stock(
    parts: Sequence[StockPart],
    spares: Numbers,
    fleet: Numbers = 1,
    *,
    depot_spares: Numbers | None = None,
    objective: str = "availability",
    usage: Numbers = 1.0,
    ship_time: Numbers | None = None,
    model: str = "exact",
) -> StockAssessment:
    """The measures of a given stock, as `allocate_stock` gives them for the one it chooses.

    The parts' `min_spares`, `max_spares` and `on_hand` are ignored, so `used` counts every spare.

    Args:
        parts: a list of `StockPart`.
        spares: each part's at one site or, with a depot, the bases', of shape (part, base).
        fleet: the number of systems at one site, or a list of the numbers at a depot's bases.
        depot_spares: each part's at the depot; none by default.
        objective: the measure that the derivatives are of.
        usage: the share of the time that a system operates.
        ship_time: from the depot to a base. It and `usage` may have an entry for each base.
        model: of the bases' pipelines, as the `method` of a `DepotStock`.

    Example:
        >>> import jaxrel as jr
        >>> pump = jr.StockPart(failure_rate=1e-4, turnaround=500, uses={"cost": 5000})
        >>> fan = jr.StockPart(failure_rate=2e-4, quantity=2, turnaround=500, uses={"cost": 1000})
        >>> today = jr.evaluate_stock([pump, fan], [2, 7], fleet=20)
        >>> print(f"{today.availability:.4f}", today.used)
        0.9906 {'cost': 17000.0}
    """
    check_choice("objective", objective, tuple(GOALS))
    systems = checked_fleet(parts, fleet, usage, ship_time, model)
    if depot_spares is not None and not systems.has_depot:
        problem = "depot_spares is given, but there is no depot. Give fleet as a list of bases."
        raise ArgumentError("depot_spares", problem)
    depot = np.zeros(len(parts), int)
    if depot_spares is not None:
        depot = _stock("depot_spares", depot_spares, (len(parts), 1))[:, 0]
    held = Holding(depot, _stock("spares", spares, systems.exposure.shape))
    found = assessed(systems, held, GOALS[objective])
    resources = [name for name in parts[0].uses if all(name in x.uses for x in parts)]
    used = found["spares"] @ Uses.of(parts, resources).each
    return StockAssessment(used=dict(zip(resources, used.tolist(), strict=True)), **found)


def checked_fleet(parts: Any, fleet: Any, usage: Any, ship_time: Any, model: Any) -> Fleet:
    check_choice("model", model, METHODS)
    systems = Fleet.of(parts, fleet, usage, ship_time, model)
    check_combinations(systems)
    check_pipelines(systems)
    return systems


def check_choice(name: str, value: Any, allowed: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        choices = " or ".join(map(repr, allowed))
        raise ArgumentError(name, f"{name} is {shortened(value)}, but must be {choices}.")


def _stock(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    if is_traced(value):
        raise ArgumentError(name, f"{name} is traced, but must be fixed whole numbers.")
    stock = np.array(checked(name, value, OWNED), int)
    wanted = shape[:1] if shape[1] == 1 else shape
    if stock.shape not in (shape, wanted):
        each = "part" if shape[1] == 1 else "part and base"
        problem = f"{name} has shape {stock.shape}, but must have {wanted}: one for each {each}."
        raise ArgumentError(name, problem)
    return stock.reshape(shape)
