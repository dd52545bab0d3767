"""What a given stock leaves short of each part at each site."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.optimization.stocking.demand import short_pipelines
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
_UNSEEN = 7.0  # deviations, for a chance near 1e-12
_FLOOR = 1e-2  # the chance to which errors are relative, in measures of whole systems
_PARTS_AT_ONCE = 2000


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
        for row in np.flatnonzero(fleet.redundant[self.parts]).tolist():
            found[row] = fleet.systems * self.grounded(fleet, row)
        return found


def outcomes(
    fleet: Fleet, held: Holding, assemblies: list[int] | None = None, every_hole: bool = False
) -> Iterator[StockOutcome]:
    """Those of every part, or of some assemblies.

    `beyond` is complete for redundant parts. With `every_hole` it is for all, to within 1e-12, but
    the other fields do not hold.
    """
    done = 0
    for parts, tables in _tables(fleet, held, assemblies):
        report("Assessing the stock", done := done + len(parts), len(fleet.parts))
        stock, holes = held.sites[parts, :, None], np.arange(tables.backorders.shape[-1] + 1)
        beyond = picked(-np.diff(tables.backorders, append=0.0), stock + holes)
        beyond[..., -1] = 0
        backorders, unfilled = (picked(x, stock)[..., 0] for x in tables)
        yield StockOutcome(parts, backorders, unfilled, beyond)
    rest = np.flatnonzero(~in_full(fleet) & (assemblies is None))
    for start in range(0, len(rest), _PARTS_AT_ONCE):
        for own in _of_flows(fleet, held, rest[start : start + _PARTS_AT_ONCE], every_hole):
            report("Assessing the stock", done := done + 1, len(fleet.parts))
            yield own


def holes_to_count(fleet: Fleet, part: int, longest: np.ndarray) -> np.ndarray:
    """The number at each site, up to the longest, past which more ground no more systems."""
    reach = np.minimum([x.most_holes for x in fleet.places(part)], longest).astype(int)
    if reach.max() > (limit := _MOST_HOLES[fleet.has_depot]):
        problem = f"has {reach.max():,} positions at a site that could be empty, but the limit is "
        raise PartError(fleet.parts, part, "quantity", f"{problem}{limit:,}. Split the fleet.")
    return reach


def picked(tables: Float[np.ndarray, "part site stock"], stocks: np.ndarray) -> np.ndarray:
    """The tables' values at several stocks along a last axis."""
    return np.take_along_axis(tables, np.minimum(stocks, tables.shape[-1] - 1), axis=-1)


def _of_flows(
    fleet: Fleet, held: Holding, parts: np.ndarray, every_hole: bool
) -> Iterator[StockOutcome]:
    flows, owners, weights = [], [], {}
    reach, redundant = np.ones(held.sites.shape, int), fleet.redundant
    for part, flow in part_flows(fleet, parts):
        sides, weights[part] = flow.either_side()
        flows += sides
        owners += [part] * len(sides)
        if every_hole:
            seen = flow.doubt.unreached(flow.unstocked, _UNSEEN) + flow.batch + 1
            reach[part] = holes_to_count(fleet, part, np.maximum(seen - held.sites[part], 1))
        elif redundant[part]:
            reach[part] = holes_to_count(fleet, part, sides[0].longest)

    sizes, firsts = (held.sites + reach)[owners], np.searchsorted(owners, owners)
    waiting: dict[int, list[np.ndarray]] = defaultdict(list)
    asked = ([0], _FLOOR) if every_hole else ([0, 1],)
    for i, tails in short_pipelines.at_sites(flows, list(held.depot[owners, None]), sizes, *asked):
        part = owners[i]
        if tails is None:
            tails = flows[i].past(int(held.depot[part]), held.sites[part], reach[part], asked[0])
        else:
            tails = [x[:, 0, n:] for x, n in zip(tails, held.sites[part], strict=True)]
        found = np.zeros((1, len(tails), reach[part].max() + 3))
        for own, mixed, holes in zip(found[0], tails, reach[part], strict=True):
            beyond = mixed[0, 1:-1][:holes]
            own[:2], own[2 : len(beyond) + 2] = (mixed[0, 1:].sum(), mixed[-1, 0]), beyond
        waiting[part].append(weights[part][i - firsts[i]] * found)
        if len(waiting[part]) == len(weights[part]):
            found = np.sum(waiting.pop(part), axis=0)
            yield StockOutcome(np.array([part]), found[..., 0], found[..., 1], found[..., 2:])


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
