"""The measures of a chosen stock, and the derivatives of its objective."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.optimization.stocking.choices import spread_over_bases
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.goals import Availability, Goal
from jaxrel.optimization.stocking.pipelines import Shortages
from jaxrel.optimization.stocking.shelves import (
    assembly_shelf,
    family_chances,
    networks,
    single_shelves,
)

_STEP = 1e-60  # imaginary, so nothing cancels (Squire and Trapp, 1998)
_NOTHING = 1e-27  # what is left of `pipelines.TRACE`


class Holding(NamedTuple):
    depot: Int[np.ndarray, " part"]
    sites: Int[np.ndarray, "part site"]

    @staticmethod
    def of(fleet: Fleet, spares: np.ndarray, depot: np.ndarray, for_fill_rate: bool) -> "Holding":
        """The holding, with what the depot does not hold spread over the bases."""
        if not fleet.has_depot:
            return Holding(depot, spares[:, None])
        demand, sites = fleet.demand, np.zeros(fleet.exposure.shape, int)
        for network in networks(fleet):
            i = network.parts
            found = network.with_depot_stock(depot[i])
            sites[i] = spread_over_bases(found, demand[i], spares[i] - depot[i], for_fill_rate)
        return Holding(depot, sites)


def measures(fleet: Fleet, held: Holding) -> dict[str, Any]:
    """The fields of a `StockPlan` that describe how the stock performs."""
    backorders, unfilled = np.zeros((2, *fleet.exposure.shape))
    # The chance that gathered holes ground no more than 0, 1, ... systems at each site.
    grounded = np.ones((len(fleet.systems), fleet.systems.max()))
    scattered = np.ones(len(fleet.systems))
    for parts, found in _shortages(fleet, held):
        backorders[parts], unfilled[parts] = (_at(x, held.sites[parts]) for x in found)
        if (parts := parts[fleet.on_system[parts]]).size:
            holes = np.arange(found.backorders.shape[-1])
            beyond = -np.diff(found.backorders, append=0.0)
            beyond = _at(beyond, held.sites[parts, :, None] + holes).clip(0, 1)
            quantity = fleet.quantity[parts, None, None]
            each = 1 - _at(beyond, quantity * holes[: grounded.shape[1]])
            grounded[:, : each.shape[-1]] *= each.prod(axis=0)
            scattered *= _whole_systems(beyond, quantity, fleet.systems[:, None]).prod(axis=0)
    backorders, unfilled = (np.where(x < _NOTHING, 0.0, x) for x in (backorders, unfilled))
    unfilled = np.where(held.sites == 0, 1.0, unfilled.clip(0, 1))

    top, demand, shares = (
        np.flatnonzero(fleet.on_system),
        fleet.demand,
        fleet.systems / fleet.systems.sum(),
    )
    weights = np.where(demand.any(axis=1, keepdims=True), demand, 1.0)
    loss = Availability.losses(fleet, top, backorders[top].sum(axis=1)).sum()
    filled = np.maximum(1 - backorders[top] / (fleet.quantity[top, None] * fleet.systems), 0)
    total = demand[top].sum() or 1.0
    short = np.sum(demand[top] * unfilled[top]) / total
    exists = np.arange(grounded.shape[1]) < fleet.systems[:, None]
    return {
        "availability": float(np.exp(-loss)),
        "unavailability": float(-np.expm1(-loss)),
        "backorders": float(backorders[top].sum()),
        "fill_rate": float(max(1 - short, 0)),
        "unfilled": float(short),
        "mean_wait": float(backorders[top].sum() / total),
        "cannibalised_availability": float(np.sum(grounded * exists) / fleet.systems.sum()),
        "scattered_availability": float(shares @ scattered),
        "all_up": float(shares @ grounded[:, 0]),
        "site_availabilities": np.prod(filled ** fleet.quantity[top, None], axis=0),
        "demand_rates": demand.sum(axis=1),
        "part_backorders": backorders.sum(axis=1),
        "part_fill_rates": 1 - np.average(unfilled, axis=1, weights=weights),
    }


def derivatives(
    fleet: Fleet, held: Holding, goal: Goal, found: dict[str, Any], field: str
) -> np.ndarray:
    """The derivatives of the objective, in each part's entry of the fleet's `rates` or
    `turnaround`.
    """
    top, slopes = np.flatnonzero(fleet.on_system), np.zeros(len(fleet.parts))
    by_shortfall, by_demand = np.ones(len(slopes)), 0.0
    if goal.for_fill_rate:
        total = found["demand_rates"][top].sum() or 1.0
        by_shortfall, by_demand = -by_shortfall / total, found["unfilled"] / total
    elif isinstance(goal, Availability):
        filled = np.maximum(fleet.positions - found["part_backorders"], 1e-16)
        by_shortfall = -found["availability"] * fleet.quantity / filled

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
        for parts, tables in _shortages(changed, held, None if turn is turns[0] else affected):
            backorders, unfilled = (_at(x, held.sites[parts]) for x in tables)
            own = demand[parts] * unfilled if goal.for_fill_rate else backorders
            shortfalls[parts] = own.imag.sum(axis=1)
        effects = by_shortfall * shortfalls + by_demand * demand.imag.sum(axis=1)
        slopes[moved] = effects[affected] / _STEP
    return slopes + 0.0


def _shortages(
    fleet: Fleet, held: Holding, assemblies: list[int] | None = None
) -> Iterator[tuple[np.ndarray, Shortages]]:
    """The shortages of every part, or of some assemblies, with the axes (part, site, stock)."""
    if fleet.has_depot:
        yield from ((x.parts, x.with_depot_stock(held.depot[x.parts])) for x in networks(fleet))
        return
    if assemblies is None:
        yield from ((i, Shortages(*(x[:, None] for x in own))) for i, own in single_shelves(fleet))
    demand = fleet.demand
    for parent in fleet.subparts if assemblies is None else assemblies:
        members, chances = np.array(fleet.subparts[parent]), family_chances(fleet, parent, demand)
        own = assembly_shelf(chances, held.sites[members, 0])
        yield np.array([parent]), Shortages(*(x[None, None] for x in own))
        yield members, Shortages.of(chances[1:, None])


def _at(tables: Float[np.ndarray, "part site stock"], stock: np.ndarray) -> np.ndarray:
    """The tables' values at one stock for each part and site, or at several along a last axis."""
    if stock.ndim == 2:
        return _at(tables, stock[..., None])[..., 0]
    return np.take_along_axis(tables, np.minimum(stock, tables.shape[-1] - 1), axis=-1)


def _whole_systems(beyond: np.ndarray, quantity: np.ndarray, systems: np.ndarray) -> np.ndarray:
    """The chance that a system has none of the holes, if they fall on random positions."""
    left = np.maximum(systems * quantity - np.arange(beyond.shape[-1]), quantity)
    spared = np.cumprod(1 - quantity / left, axis=-1)
    return 1 + np.sum(beyond * np.diff(spared, prepend=1.0), axis=-1)
