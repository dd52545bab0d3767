"""What a given stock leaves short of each part at each site."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.optimization.stocking.demand.flow import PartFlow
from jaxrel.optimization.stocking.fleet import Fleet, PartError
from jaxrel.optimization.stocking.pipelines import Shortages
from jaxrel.optimization.stocking.shelves import (
    assembly_shelf,
    family_chances,
    in_full,
    networks,
    part_flows,
    single_shelves,
)
from jaxrel.progress import report

_MOST_HOLES = 2_000_000, 100_000  # that are counted at one site, and at a base


class Holding(NamedTuple):
    depot: Int[np.ndarray, " part"]
    sites: Int[np.ndarray, "part site"]


class StockOutcome(NamedTuple):
    parts: np.ndarray
    backorders: Float[np.ndarray, "part site"]
    unfilled: Float[np.ndarray, "part site"]
    beyond: Float[np.ndarray, "part site holes"]
    """The chance of more than 0, 1, ... backorders, as far as is needed. The last is 0."""

    def grounded(self, fleet: Fleet, row: int) -> Float[np.ndarray, " site"]:
        """The share of the systems that one part keeps down, with holes at random positions."""
        sites = zip(fleet.places(self.parts[row]), self.beyond[row], strict=True)
        pairs = ((positions.grounding(len(beyond)), beyond) for positions, beyond in sites)
        return np.array([weights @ beyond[: len(weights)] for weights, beyond in pairs])

    def lacking(self, fleet: Fleet) -> Float[np.ndarray, "part site"]:
        """The shortfalls for availability."""
        found = self.backorders.copy()
        for row in np.flatnonzero(fleet.redundant[self.parts]):
            found[row] = fleet.systems * self.grounded(fleet, row)
        return found


def outcomes(
    fleet: Fleet, held: Holding, assemblies: list[int] | None = None, every_hole: bool = False
) -> Iterator[StockOutcome]:
    """Those of every part, or of some assemblies. Only with `every_hole` is `beyond` complete for
    the parts that are not redundant.
    """
    done = 0
    for parts, tables in _tables(fleet, held, assemblies):
        report("Assessing the stock", done := done + len(parts), len(fleet.parts))
        stock, holes = held.sites[parts, :, None], np.arange(tables.backorders.shape[-1] + 1)
        beyond = picked(-np.diff(tables.backorders, append=0.0), stock + holes)
        beyond[..., -1] = 0
        backorders, unfilled = (picked(x, stock)[..., 0] for x in tables)
        yield StockOutcome(parts, backorders, unfilled, beyond)
    if assemblies is None:
        for part, flow in part_flows(fleet, np.flatnonzero(~in_full(fleet))):
            report("Assessing the stock", done := done + 1, len(fleet.parts))
            real = flow._replace(own=flow.own.real, depot=flow.depot.real)
            real = real._replace(doubt=flow.doubt._replace(share=flow.doubt.share.real))
            reach = holes_to_count(fleet, part, real, every_hole)
            found = flow.with_slope(partial(_of_flow, held.depot[part], held.sites[part], reach))
            yield StockOutcome(np.array([part]), found[..., 0], found[..., 1], found[..., 2:])


def holes_to_count(fleet: Fleet, part: int, flow: PartFlow, every_hole: bool) -> np.ndarray:
    """The number at each site past which more backorders ground no more systems."""
    if not (every_hole or fleet.redundant[part]):
        return np.ones(len(fleet.systems), int)
    reach = np.minimum([x.most_holes for x in fleet.places(part)], flow.longest).astype(int)
    if reach.max() > (limit := _MOST_HOLES[fleet.has_depot]):
        problem = f"has {reach.max():,} positions at a site that could be empty, but the limit is "
        raise PartError(fleet.parts, part, "quantity", f"{problem}{limit:,}. Split the fleet.")
    return reach


def picked(tables: Float[np.ndarray, "part site stock"], stocks: np.ndarray) -> np.ndarray:
    """The tables' values at several stocks along a last axis."""
    return np.take_along_axis(tables, np.minimum(stocks, tables.shape[-1] - 1), axis=-1)


def _of_flow(depot: int, stocks: np.ndarray, reach: np.ndarray, flow: PartFlow) -> np.ndarray:
    found = np.zeros((1, len(stocks), reach.max() + 3))
    for own, (tails, as_found) in zip(found[0], flow.past(int(depot), stocks, reach), strict=True):
        own[:2], own[2 : len(tails)] = (tails[1:].sum(), as_found[0]), tails[1:-1]
    return found


def _tables(
    fleet: Fleet, held: Holding, assemblies: list[int] | None
) -> Iterator[tuple[np.ndarray, Shortages]]:
    """The shortages of the parts that are tabulated in full, with the axes (part, site, stock)."""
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
