"""The shortages of a fleet's parts at every stock, in batches of like size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.optimization.stocking.demand.doubt import RateDoubt
from jaxrel.optimization.stocking.demand.flow import PartFlow
from jaxrel.optimization.stocking.demand.overhauls import following
from jaxrel.optimization.stocking.fleet import Fleet, PartError, stacked_lives
from jaxrel.optimization.stocking.pipelines import (
    Shortages,
    at_bases,
    backorder_chances,
    chances_of,
    on_one_shelf,
    sizes_for,
)
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.supply.stock import Stock

MOST_AT_ONE_SITE = 50_000
MOST_WITH_DEPOT = 20_000
MOST_WEARING = 500
MOST_IN_ASSEMBLY = 200
"""The four limits on a part's mean pipeline."""

_MOST_IN_FULL = 2_000  # the mean pipeline up to which a depot's every stock is tabulated
_MOST_CELLS = 2e7  # stock levels, over all the parts at one site
_MOST_NETWORK_CELLS = 3e8  # pairs of a depot stock and a base's
_MOST_SPLITS = 2e10  # steps in sharing stock among bases for a fill rate
_CELLS_AT_ONCE = 200_000
_LONGEST_FOR_WEAR = 4096
_NEGLIGIBLE = 1e-16
_STEP = 1e-4  # of a turnaround, for a central difference


class SupplyNetwork(NamedTuple):
    """Some parts at a depot and its bases."""

    parts: np.ndarray
    own: np.ndarray
    sent: np.ndarray
    depot: np.ndarray
    levels: int
    size: int
    model: str

    def pipelines(self) -> Iterator[tuple[int, np.ndarray]]:
        return at_bases(*self[1:])

    def with_depot_stock(self, stock: np.ndarray) -> Shortages:
        found, stock = None, np.minimum(stock, self.levels - 1)
        for level, chances in self.pipelines():
            found = np.empty_like(chances) if found is None else found
            found[stock == level] = chances[stock == level]
            if level == stock.min():
                break
        assert found is not None
        return Shortages.of(found)


def check_pipelines(fleet: Fleet) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        means = fleet.demand[:, 0] * fleet.turnaround
        limits = np.full(len(means), MOST_AT_ONE_SITE)
        if fleet.has_depot:
            limits[:] = MOST_WITH_DEPOT if fleet.model == "exact" else _MOST_IN_FULL
            own, _, depot = _flows(fleet)
            means = own.sum(axis=1) + depot
    limits[list(fleet.lives)] = MOST_WEARING
    for parent, members in fleet.subparts.items():
        means[parent], limits[parent] = means[parent] + means[members].sum(), MOST_IN_ASSEMBLY
    for i in np.flatnonzero(~(means <= limits))[:1]:
        problem = f"has a mean of {means[i]:.6g} units in resupply, but its limit is {limits[i]:,}."
        raise PartError(fleet.parts, i, "turnaround", f"{problem} Check the units of time.")


def check_size(fleet: Fleet, for_fill_rate: bool) -> None:
    """Refuse at once a search that would take too long."""
    own, sent, depot = _flows(fleet)
    if fleet.has_depot:
        width = len(fleet.systems) * _base_sizes(fleet, own, sent).astype(float)
        work = sizes_for(depot) * width * (width / 2 if for_fill_rate else 1)
        limit = _MOST_SPLITS if for_fill_rate else _MOST_NETWORK_CELLS
    else:
        work, limit = sizes_for(depot, fleet.extra) + fleet.batch, _MOST_CELLS
    work = work[in_full(fleet)]
    if work.sum() > limit:
        problem = f"The parts have {work.sum():.1e} stock levels to compare, but the limit is "
        raise ArgumentError("parts", f"{problem}{limit:.0e}. Split the list, or merge some bases.")


def in_full(fleet: Fleet) -> np.ndarray:
    """Whether each part is tabulated at every stock. The others have a `PartFlow`."""
    if not fleet.has_depot:
        return fleet.sigma == 0
    own, _, depot = _flows(fleet)
    short = np.real(own.sum(axis=1) + depot) <= _MOST_IN_FULL
    return short & (fleet.sigma == 0) & (fleet.batch == 1) & ~fleet.redundant


def part_flows(fleet: Fleet, parts: np.ndarray) -> Iterator[tuple[int, PartFlow]]:
    own, _, depot = _flows(fleet)
    shares = fleet.exposure * (1 - fleet.local_share) * fleet.has_depot
    # Rounded, so that the parts with the same shares use the same binomial tables.
    shares = np.round(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300), 14)
    if not fleet.has_depot:
        own, depot = depot[:, None], 0 * depot
    failed = following(fleet.removals.failed, fleet.rates)
    for i in parts.tolist():
        doubt = RateDoubt(float(fleet.sigma[i]), failed[i].item())
        yield i, PartFlow(own[i], depot[i].item(), shares[i], doubt, int(fleet.batch[i]))


def networks(fleet: Fleet) -> Iterator[SupplyNetwork]:
    (own, sent, depot), full = _flows(fleet), in_full(fleet)
    keys = np.column_stack([sizes_for(depot), _base_sizes(fleet, own, sent)])
    for index, (levels, size) in _batches(np.flatnonzero(full), keys[full], len(fleet.systems)):
        yield SupplyNetwork(index, own[index], sent[index], depot[index], levels, size, fleet.model)


def single_shelves(fleet: Fleet) -> Iterator[tuple[np.ndarray, Shortages]]:
    """The parts at one site that are in no assembly, with the axes (part, stock)."""
    for parts, found in _one_for_one(fleet):
        single = fleet.batch[parts] == 1
        if single.any():
            yield parts[single], Shortages(*(x[single] for x in found))
        for row in np.flatnonzero(~single):
            own = Shortages(*(x[[row]] for x in found))
            yield parts[[row]], own.ordered_in(fleet.batch[parts[row]])


def _one_for_one(fleet: Fleet) -> Iterator[tuple[np.ndarray, Shortages]]:
    means, plain = fleet.demand[:, 0] * fleet.turnaround, fleet.on_system & in_full(fleet)
    plain[[*fleet.subparts, *fleet.lives]] = False
    sizes = sizes_for(means, fleet.extra)
    for index, (size,) in _batches(np.flatnonzero(plain), sizes[plain, None], 1):
        yield index, on_one_shelf(means[index], size, fleet.extra[index])
    # Each length is a kernel to compile, so there are few.
    lengths = {i: next(n for n in (64, 256, 1024) if n >= sizes[i]) for i in fleet.lives}
    for index, lives in stacked_lives(fleet.lives, lengths):
        yield index, _worn_out(fleet, index, lives, means[index], lengths[index[0]])


def family_chances(fleet: Fleet, parent: int, demand: np.ndarray) -> np.ndarray:
    """The pipelines of an assembly on the bench, and of each of its sub-parts."""
    members = [parent, *fleet.subparts[parent]]
    means = demand[members, 0] * fleet.turnaround[members]
    return chances_of(means, int(sizes_for(means.sum())))


def assembly_shelf(chances: np.ndarray, subpart_stock: np.ndarray) -> Shortages:
    away, *subparts = chances
    for own, stock in zip(subparts, subpart_stock, strict=True):
        away = np.convolve(away, backorder_chances(own, stock))[: len(own)]
    return Shortages.of(away)


def _flows(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    demand = fleet.demand
    sent = demand * (1 - fleet.local_share)
    own = demand * fleet.local_share * fleet.local_time + sent * fleet.ship_time
    return own, sent, sent.sum(axis=1) * fleet.turnaround


def _base_sizes(fleet: Fleet, own: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """A base's pipeline is longest when the depot holds nothing."""
    longest = np.real(own + sent * fleet.turnaround[:, None]).max(axis=1)
    return sizes_for(longest, longest**0.5 / 2 if fleet.model == "vari_metric" else 0.0)


def _batches(parts: np.ndarray, keys: np.ndarray, sites: int) -> Iterator[tuple[np.ndarray, list]]:
    kinds, kind = np.unique(keys, axis=0, return_inverse=True)
    for number, key in enumerate(kinds.tolist()):
        alike, step = parts[kind.ravel() == number], max(_CELLS_AT_ONCE // (sites * key[-1]), 1)
        for start in range(0, len(alike), step):
            yield alike[start : start + step], key


def _worn_out(
    fleet: Fleet, index: np.ndarray, lives: Lifetime, means: np.ndarray, size: int
) -> Shortages:
    installed = fleet.positions[index, None]
    span = means[:, None] / (installed * np.real(fleet.rates[index, None]))

    def at(span: np.ndarray, size: int) -> np.ndarray:
        shelf = Stock(np.arange(size), span, life=lives, installed=installed)
        return np.array([shelf.backorders(), shelf.unfilled()], float)

    # Lives with many early failures have a longer tail than Poisson's.
    while (found := at(span.real, size))[..., -1].max() > _NEGLIGIBLE:
        if (size := 4 * size) > _LONGEST_FOR_WEAR:
            worst = index[np.argmax(found[0, :, -1])]
            raise PartError(
                fleet.parts, worst, "life", "has a life whose demand varies too widely."
            )
    if np.iscomplexobj(span):
        low = span.real * (1 - _STEP)
        high = span.real * (1 + _STEP) + 1e-10 / np.real(fleet.rates[index, None])
        found = found + 1j * span.imag * (at(high, size) - at(low, size)) / (high - low)
    return Shortages(*found)
