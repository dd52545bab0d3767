"""The measures of a chosen stock, and the derivatives of its objective."""

from functools import partial
from typing import Any

import numpy as np

from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Goal, product_losses
from jaxrel.optimization.stocking.outcomes import Holding, outcomes, picked

_STEP = 1e-60  # imaginary, so nothing cancels (Squire and Trapp, 1998)
_NOTHING = 1e-27  # what is left of `pipelines.TRACE`


def assessed(fleet: Fleet, held: Holding, goal: type[Goal]) -> dict[str, Any]:
    """The fields of a `StockAssessment`, other than what the stock uses."""
    tables = np.zeros((3, *fleet.exposure.shape))
    for own in outcomes(fleet, held):
        tables[:, own.parts] = own.backorders, own.unfilled, own.lacking(fleet)
    backorders, unfilled, lacking = np.where(tables < _NOTHING, 0.0, tables)
    unfilled = np.where(held.sites == 0, 1.0, unfilled.clip(0, 1))
    lacking[~fleet.on_system] = 0

    top, demand, factors = fleet.on_system, fleet.demand, fleet.factors
    weights = np.where(demand.any(axis=1, keepdims=True), demand, 1.0)
    losses = product_losses(lacking.sum(axis=1), factors, fleet.systems.sum())
    at_sites = product_losses(lacking, factors[:, None], fleet.systems).sum(axis=0)
    total = demand[top].sum() or 1.0
    short = np.sum(demand[top] * unfilled[top]) / total
    found = {
        "spares": held.depot + held.sites.sum(axis=1),
        "depot_spares": held.depot,
        "base_spares": held.sites,
        "reorder_points": (held.depot if fleet.has_depot else held.sites[:, 0]) - fleet.batch,
        "objective": goal.name,
        "availability": float(np.exp(-losses.sum())),
        "unavailability": float(-np.expm1(-losses.sum())),
        "backorders": float(backorders[top].sum()),
        "fill_rate": float(max(1 - short, 0)),
        "unfilled": float(short),
        "mean_wait": float(backorders[top].sum() / total),
        "site_availabilities": np.exp(-at_sites),
        "failure_rates": fleet.rates,
        "demand_rates": demand.sum(axis=1),
        "part_backorders": backorders.sum(axis=1),
        "part_fill_rates": 1 - np.average(unfilled, axis=1, weights=weights),
        "part_unavailabilities": -np.expm1(-losses),
        "_whole_systems": partial(_whole_systems, fleet, held),
    }
    slopes = partial(_derivatives, fleet, held, goal, found, lacking.sum(axis=1))
    return found | {"_derivatives": slopes}


def _whole_systems(fleet: Fleet, held: Holding, scattering: bool) -> tuple[float, float, float]:
    """The cannibalised availability; and if `scattering`, the scattered one and the chance that
    all are up.
    """
    # The chance that gathered holes ground no more than 0, 1, ... systems at each site.
    grounded = np.ones((len(fleet.systems), fleet.systems.max()))
    scattered, all_up = np.ones((2, len(fleet.systems)))
    for own in outcomes(fleet, held, every_hole=True):
        if not fleet.on_system[own.parts[0]]:
            continue
        beyond, down = own.beyond.clip(0, 1), np.arange(own.beyond.shape[-1])[: grounded.shape[1]]
        quantity, needed = (x[own.parts, None, None] for x in (fleet.quantity, fleet.needed))
        harmless = fleet.systems[:, None] * (quantity - needed) + needed * down
        grounded[:, : len(down)] *= np.prod(1 - picked(beyond, harmless), axis=0)
        for row, part in enumerate(own.parts if scattering else ()):
            scattered *= np.maximum(1 - own.grounded(fleet, row), 0)
            sites = zip(fleet.places(part), beyond[row], strict=True)
            all_up *= [max(1 - positions.any_down(x), 0) for positions, x in sites]
    exists = np.arange(grounded.shape[1]) < fleet.systems[:, None]
    shares, cannibalised = fleet.systems / fleet.systems.sum(), np.sum(grounded * exists)
    return (
        float(cannibalised / fleet.systems.sum()),
        float(shares @ scattered),
        float(shares @ all_up),
    )


def _derivatives(
    fleet: Fleet,
    held: Holding,
    goal: type[Goal],
    found: dict[str, Any],
    lacking: np.ndarray,
    field: str,
) -> np.ndarray:
    """The derivatives of the objective, in each part's entry of the fleet's `rates` or
    `turnaround`.
    """
    top, slopes = np.flatnonzero(fleet.on_system), np.zeros(len(fleet.parts))
    by_shortfall, by_demand = np.ones(len(slopes)), 0.0
    if goal.for_fill_rate:
        total = found["demand_rates"][top].sum() or 1.0
        by_shortfall, by_demand = -by_shortfall / total, found["unfilled"] / total
    elif goal.for_systems:
        filled = np.maximum(fleet.systems.sum() * fleet.factors - lacking, 1e-16)
        by_shortfall = -found["availability"] * fleet.factors / filled

    # Parts that affect different shelves are moved together.
    turns = [{int(part): int(part) for part in top}]
    for rank in range(max(map(len, fleet.subparts.values()), default=0)):
        turns.append({x[rank]: parent for parent, x in fleet.subparts.items() if rank < len(x)})
    for turn in turns:
        moved, affected = list(turn), list(turn.values())
        values = getattr(fleet, field).astype(complex)
        values[moved] += 1j * _STEP
        changed = fleet._replace(**{field: values})  # type: ignore[arg-type]
        demand, shortfalls = changed.demand, np.zeros(len(slopes))
        for own in outcomes(changed, held, None if turn is turns[0] else affected):
            if goal.for_fill_rate:
                short = demand[own.parts] * own.unfilled
            else:
                short = own.lacking(fleet) if goal.for_systems else own.backorders
            shortfalls[own.parts] = short.imag.sum(axis=1)
        effects = by_shortfall * shortfalls + by_demand * demand.imag.sum(axis=1)
        slopes[moved] = effects[affected] / _STEP
    return slopes + 0.0
