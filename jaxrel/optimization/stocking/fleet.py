"""A stock problem as arrays: the fleet, its sites and the demand for each part."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.error_factor import Z_95
from jaxrel.messages import suggestion
from jaxrel.optimization.stocking.demand.holes import Positions
from jaxrel.optimization.stocking.demand.overhauls import Removals, following
from jaxrel.optimization.stocking.parts import MOST_OWNED, StockPart, by_base
from jaxrel.solver.arguments.checks import NON_NEGATIVE, ArgumentError, Domain, count, shortened
from jaxrel.supply.depot import MOST_BASES

MOST_PARTS = 50_000
MOST_SUBPARTS = 100
SYSTEMS = count(1, 1_000_000)
USAGE = Domain(
    "the share of the time that a system operates, above 0 and at most 1",
    lambda x: (x > 0) & (x <= 1),
)


class PartError(ArgumentError):
    """An error about one of the parts. The problem is worded to follow that part's name."""

    def __init__(self, parts: Sequence[StockPart], index: int, field: str, problem: str) -> None:
        name = f" ({parts[index].name!r})" if parts[index].name else ""
        super().__init__("parts", f"parts[{index}]{name} {problem}")
        self.index, self.field, self.problem = int(index), field, problem

    def __reduce__(self) -> Any:
        return ArgumentError, self.args


class Fleet(NamedTuple):
    """A fleet's parts and sites.

    Without a depot there is one site. Rates and turnarounds may be complex, for derivatives.
    """

    parts: Sequence[StockPart]
    systems: Int[np.ndarray, " site"]
    has_depot: bool
    model: str
    """The model of the bases' pipelines: "exact", "vari_metric" or "metric"."""
    rates: Float[np.ndarray, " part"]
    """A unit's failure rate, or the fleet's demand rate if that was given."""
    exposure: Float[np.ndarray, "part site"]
    """The demand for each unit of that rate."""
    turnaround: Float[np.ndarray, " part"]
    local_share: Float[np.ndarray, "part site"]
    local_time: Float[np.ndarray, "part site"]
    ship_time: Float[np.ndarray, "part site"]
    extra: Float[np.ndarray, " part"]
    """The ratio of variance to mean, less 1."""
    quantity: Int[np.ndarray, " part"]
    needed: Int[np.ndarray, " part"]
    sigma: Float[np.ndarray, " part"]
    """The deviation of the logarithm of an uncertain rate."""
    batch: Int[np.ndarray, " part"]
    """The order quantity; 1 for a part that is never ordered."""
    removals: Removals
    least: Int[np.ndarray, " part"]
    most: Int[np.ndarray, " part"]
    subparts: dict[int, list[int]]
    summed: list[int]
    """The assemblies whose demand is that of their sub-parts."""
    on_system: Bool[np.ndarray, " part"]
    """Whether a backorder leaves a hole in a system, as all but a sub-part's do."""
    lives: dict[int, Lifetime]
    """The lives of the parts that are not exponential, and have no limit."""

    @staticmethod
    def of(parts: Any, fleet: Any, usage: Any, ship_time: Any, model: str) -> "Fleet":
        _check_list(parts)
        sizes = by_base("fleet", fleet, SYSTEMS)
        has_depot, systems = isinstance(sizes, tuple) or ship_time is not None, np.atleast_1d(sizes)
        if len(systems) > MOST_BASES:
            problem = f"fleet has {len(systems):,} bases, but the limit is {MOST_BASES}."
            raise ArgumentError("fleet", problem)
        duty = _for_bases("usage", usage, USAGE, len(systems))
        shipping = _for_bases(
            "ship_time", 0 if ship_time is None else ship_time, NON_NEGATIVE, len(systems)
        )
        subparts, quantity = _subparts(parts), np.array([part.quantity for part in parts])
        on_system, installed = np.ones(len(parts), bool), quantity.astype(float)
        for parent, members in subparts.items():
            on_system[members], installed[members] = False, quantity[members] * quantity[parent]

        def column(name: str, default: Any = 0.0) -> np.ndarray:
            table = np.empty((len(parts), len(systems)))
            for i, value in enumerate(getattr(part, name) for part in parts):
                if isinstance(value, tuple) and len(value) != len(systems):
                    problem = f"has {len(value)} entries of {name}, but fleet has {len(systems)}."
                    raise PartError(parts, i, name, problem)
                table[i] = default if value is None else value
            return table

        rates, lives = _failure_rates(parts)
        operating, demands = systems * duty, column("demand_rate")
        exposure, summed = installed[:, None] * operating, []
        for i, part in enumerate(parts):
            if part.demand_rate is not None:
                listed = isinstance(part.demand_rate, tuple)
                rates[i] = demands[i].sum() if listed else demands[i, 0]
                shares = demands[i] if listed and rates[i] else operating
                exposure[i] = shares / shares.sum()
            elif part.failure_rate is None and part.life is None:
                if i not in subparts:
                    raise PartError(
                        parts, i, "failure_rate", "needs a failure_rate, a life or a demand_rate."
                    )
                summed.append(i)
        limits = np.array([part.life_limit or np.inf for part in parts])
        overhauled = {i: lives.pop(i) for i in list(lives) if limits[i] < np.inf}
        on_hand = np.array([part.on_hand for part in parts])
        most = np.array([MOST_OWNED if x.max_spares is None else x.max_spares for x in parts])
        found = Fleet(
            parts,
            systems,
            has_depot,
            model,
            rates,
            exposure,
            np.array([part.turnaround for part in parts]),
            column("local_share"),
            column("local_time"),
            column("ship_time", shipping),
            np.array([part.variance_to_mean - 1 for part in parts]),
            quantity,
            np.array([part.needed or part.quantity for part in parts]),
            np.log([part.error_factor for part in parts]) / Z_95,
            np.array([part.order_quantity for part in parts]),
            Removals.of(rates, limits, stacked_lives(overhauled, limits.tolist())),
            np.maximum([part.min_spares for part in parts], on_hand),
            np.maximum(most, on_hand),
            subparts,
            summed,
            on_system,
            lives,
        )
        ordered = np.any(found.demand * (1 - found.local_share) > 0, axis=1)
        found = found._replace(batch=np.where(ordered, found.batch, 1))
        return found._replace(least=np.maximum(found.least, found.fewest_ordering))

    @property
    def demand(self) -> Float[np.ndarray, "part site"]:
        demand = following(self.removals.rate, self.rates)[:, None] * self.exposure
        for parent in self.summed:
            demand[parent] += demand[self.subparts[parent]].sum(axis=0)
        return demand

    @property
    def positions(self) -> Int[np.ndarray, " part"]:
        """The places where a unit can be missing, over the whole fleet."""
        return self.systems.sum() * self.quantity

    @property
    def redundant(self) -> Bool[np.ndarray, " part"]:
        return self.needed < self.quantity

    @property
    def factors(self) -> Int[np.ndarray, " part"]:
        """The number of factors that each part has in the product formula."""
        return np.where(self.redundant, 1, self.quantity)

    @property
    def fewest_ordering(self) -> Int[np.ndarray, " part"]:
        """The stock where orders are placed that keeps the reorder point at -1."""
        return np.minimum(self.batch - 1, self.most)

    def places(self, part: int) -> list[Positions]:
        quantity, needed = int(self.quantity[part]), int(self.needed[part])
        return [Positions(x, quantity, needed) for x in self.systems.tolist()]


def stacked_lives(lives: dict[int, Lifetime], keys: Any = None) -> list[tuple[np.ndarray, Any]]:
    """Lives of one structure, and with the same key, as batches of shape (part, 1)."""
    groups = defaultdict(list)
    for i, life in lives.items():
        leaves, structure = jax.tree.flatten(life)
        groups[structure, tuple(map(np.shape, leaves)), keys and keys[i]].append((i, leaves))
    batches = []
    for (structure, *_), members in groups.items():
        index, rows = zip(*members, strict=True)
        columns = [np.stack(column)[:, None] for column in zip(*rows, strict=True)]
        batches.append((np.array(index), jax.tree.unflatten(structure, columns)))
    return batches


def _failure_rates(parts: Sequence[StockPart]) -> tuple[np.ndarray, dict[int, Lifetime]]:
    rates, lives = np.array([part.failure_rate or 0.0 for part in parts]), {}
    for i, part in enumerate(parts):
        if part.life is None:
            continue
        if (hazard := part.life._hazard_power()) is not None and hazard.power == 1:
            rates[i] = hazard.rate
        else:
            lives[i] = part.life
    for index, batch in stacked_lives(lives):
        means = np.asarray(batch.mean())[:, 0]
        if (wrong := ~((means > 0) & (means < np.inf))).any():
            raise PartError(parts, index[wrong][0], "life", "needs a finite mean life above 0.")
        rates[index] = 1 / means
    return rates, lives


def _check_list(parts: Any) -> None:
    if not (
        isinstance(parts, list | tuple) and parts and all(isinstance(x, StockPart) for x in parts)
    ):
        problem = (
            f"parts is {shortened(parts)}, but must be a list of one or more jaxrel.StockPart."
        )
        raise ArgumentError("parts", problem)
    if len(parts) > MOST_PARTS:
        raise ArgumentError(
            "parts", f"There are {len(parts):,} parts, but the limit is {MOST_PARTS:,}."
        )


def _for_bases(name: str, value: Any, domain: Domain, bases: int) -> np.ndarray:
    numbers = by_base(name, value, domain)
    if isinstance(numbers, tuple) and len(numbers) != bases:
        raise ArgumentError(name, f"{name} has {len(numbers)} entries, but fleet has {bases}.")
    return np.broadcast_to(numbers, bases)


def _subparts(parts: Sequence[StockPart]) -> dict[int, list[int]]:
    places, subparts = defaultdict(list), defaultdict(list)
    for i, part in enumerate(parts):
        places[part.name].append(i)
    for i, part in enumerate(parts):
        if part.parent is None:
            continue
        found, start = places.get(part.parent, []), f"has the parent {part.parent!r}"
        if not found:
            hint = suggestion(part.parent, [name for name in places if name][:1000])
            raise PartError(parts, i, "parent", f"{start}, but no part has that name. {hint}")
        if len(found) > 1:
            raise PartError(parts, i, "parent", f"{start}, but {len(found)} parts have that name.")
        if parts[found[0]].parent is not None:
            problem = f"{start}, which has a parent too. Only one level of sub-parts is solved."
            raise PartError(parts, i, "parent", problem)
        subparts[found[0]].append(i)
        if len(subparts[found[0]]) > MOST_SUBPARTS:
            raise PartError(
                parts,
                found[0],
                "parent",
                f"has over {MOST_SUBPARTS} sub-parts, which is the limit.",
            )
    return dict(subparts)
