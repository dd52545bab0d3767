"""The crews and spares that may be bought for a plant: their prices, bounds and combinations."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from jaxrel.limits import MOST_SPARES
from jaxrel.messages import suggestion
from jaxrel.optimization.allocation.parts import one_number
from jaxrel.optimization.knapsack.problem import ROUNDING
from jaxrel.solver.arguments.checks import NON_NEGATIVE, ArgumentError, count, shortened
from jaxrel.systems.plants.layout import Key, PlantLayout
from jaxrel.systems.plants.plant import Plant
from jaxrel.systems.plants.units import Repairable, Store

Counts = tuple[int, ...]
"""A design: a count for each of some purchases."""

_FIELDS = {"crews": "crews", "spares": "stores"}
_COSTS = '{"crews": {"fitters": 90_000}, "spares": {"pumps": 12_000}}'
_BOUNDS = '{"crews": {"fitters": (1, 3)}, "spares": {"pumps": (0, 5)}}'


class Purchase(NamedTuple):
    """The size of one crew, or the spares of one store."""

    kind: str
    name: str
    key: Key
    price: float
    owned: int
    least: int
    most: int


def purchases_of(plant: Plant, costs: Any, bounds: Any, stock_out: float) -> list[Purchase]:
    """With no bound, a store may grow until the chance that its shelf is empty is `stock_out`."""
    layout = PlantLayout.of(plant)
    prices = _entries("costs", costs, _COSTS, plant)
    ranges = _entries("bounds", {} if bounds is None else bounds, _BOUNDS, plant)
    if not prices:
        raise ArgumentError("costs", f"costs names nothing to buy. Give a dict such as {_COSTS}.")
    for kind, name in (x for x in ranges if x not in prices):
        problem = f"bounds[{kind!r}] has {name!r}, which has no cost, and so is not chosen."
        raise ArgumentError("bounds", f"{problem} Add it to costs, or leave it out of bounds.")
    found = []
    for (kind, name), given in prices.items():
        key, where = (layout.root.frame, _FIELDS[kind], name), f"[{kind!r}][{name!r}]"
        price, owned = one_number(f"costs{where}", given, NON_NEGATIVE), int(layout.count(key))
        least, most = _range(f"bounds{where}", ranges.get((kind, name)), kind, owned)
        users = [layout.kinds[x.kind] for x in layout.units if key in (x.crew, x.store)]
        if kind == "crews" or not users:
            most = len(users) if most is None else min(most, len(users))  # More would be idle.
        elif most is None:
            most = max(_ample(users, plant.stores[name], stock_out), owned)
        found.append(Purchase(kind, name, key, price, owned, least, max(least, most)))
    return found


def _entries(argument: str, given: Any, example: str, plant: Plant) -> dict[tuple[str, str], Any]:
    if not isinstance(given, Mapping) or not all(isinstance(x, Mapping) for x in given.values()):
        problem = f"{argument} is {shortened(given)}, but must be a dict such as {example}."
        raise ArgumentError(argument, problem)
    for kind, entries in given.items():
        if kind not in _FIELDS:
            problem = f"{argument} has the key {kind!r}, but its keys must be 'crews' and 'spares'."
            raise ArgumentError(argument, problem)
        known = list(getattr(plant, _FIELDS[kind]))
        for name in (name for name in entries if name not in known):
            hint = suggestion(name, known) if known else "It has none."
            problem = f"{argument}[{kind!r}] has {name!r}, which is not one of the plant's"
            raise ArgumentError(argument, f"{problem} {_FIELDS[kind]}. {hint}")
    return {(kind, name): x for kind, entries in given.items() for name, x in entries.items()}


def _range(name: str, given: Any, kind: str, owned: int) -> tuple[int, int | None]:
    if given is None:
        return owned, None
    if not isinstance(given, list | tuple) or len(given) != 2:
        problem = f"{name} is {shortened(given)}, but must be a pair: the least and the most."
        raise ArgumentError("bounds", f"{problem} Either may be None.")
    allowed = count(1) if kind == "crews" else count(0, MOST_SPARES)
    least, most = (None if x is None else one_number(name, x, allowed) for x in given)
    if most is not None and most < (owned if least is None else least):
        problem = f"{name} allows at most {most}, but " + (
            f"the plant has {owned}. Give a least count too."
            if least is None
            else f"at least {least}. Give the least first."
        )
        raise ArgumentError("bounds", problem)
    return owned if least is None else least, most


def _ample(users: Sequence[Any], store: Store, stock_out: float) -> int:
    """Palm's theorem makes the orders under way Poisson, were no unit ever down."""
    lives = {id(x): x.life for x in users if isinstance(x, Repairable)}
    means = {at: float(life.mean()) for at, life in lives.items()}
    with np.errstate(all="ignore"):
        on_order = float(store.lead_time.mean()) * sum(np.divide(1, means[id(x)]) for x in users)
    if not on_order < MOST_SPARES:
        return MOST_SPARES
    return min(int(stats.poisson.isf(stock_out, on_order)) + 1, MOST_SPARES) if on_order else 0


def least_of(purchases: Sequence[Purchase]) -> Counts:
    return tuple(x.least for x in purchases)


def cost_of(purchases: Sequence[Purchase], design: Counts) -> float:
    """What is paid, beside the plant as it stands."""
    return math.fsum(x.price * (n - x.owned) for x, n in zip(purchases, design, strict=True))


def extra_cost(purchases: Sequence[Purchase], design: Counts) -> float:
    """What is paid beyond the least design. The searches count in this, which is never negative."""
    return math.fsum(x.price * (n - x.least) for x, n in zip(purchases, design, strict=True))


def fits(cost: float, room: float) -> bool:
    return cost <= room * (1 + ROUNDING)


def one_more(design: Counts, at: int) -> Counts:
    return (*design[:at], design[at] + 1, *design[at + 1 :])


def steps_up(
    purchases: Sequence[Purchase], design: Counts, room: float
) -> list[tuple[int, Counts]]:
    """Each purchase of which one more fits the bounds and the room, with the design then."""
    steps = ((at, one_more(design, at)) for at, x in enumerate(purchases) if design[at] < x.most)
    return [(at, x) for at, x in steps if fits(extra_cost(purchases, x), room)]


def cheapest_first(purchases: Sequence[Purchase], room: float) -> Iterator[Counts]:
    """Every design within the bounds and the room."""
    # A design is reached in one way only, by raising its counts from first to last.
    heap = [(0.0, least_of(purchases), 0)]
    while heap:
        _, design, last = heapq.heappop(heap)
        yield design
        for at, step in steps_up(purchases, design, room):
            if at >= last:
                heapq.heappush(heap, (extra_cost(purchases, step), step, at))


def equipped(plant: Plant, purchases: Sequence[Purchase], counts: Any) -> Plant:
    """The plant with these counts, each of which may be a batch."""
    crews, stores = dict(plant.crews), dict(plant.stores)
    for purchase, n in zip(purchases, counts, strict=True):
        if purchase.kind == "crews":
            crews[purchase.name] = n
        else:
            stores[purchase.name] = Store(n, stores[purchase.name].lead_time)
    return Plant(plant.structure, crews, stores, plant.stop_when_down)
