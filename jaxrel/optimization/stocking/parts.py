"""The input of stock allocation: a part that is repaired or bought again when it fails."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.error_factor import ERROR_FACTOR
from jaxrel.optimization.allocation.parts import _checked_uses, one_life, one_number
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    POSITIVE,
    ArgumentError,
    Domain,
    Numbers,
    checked,
    count,
    is_traced,
    shortened,
)
from jaxrel.supply.base import MOST_STOCK, ORDER_QUANTITY, STOCK
from jaxrel.supply.stock import LUMPINESS
from jaxrel.supply.upstream import SHARE

FREE_ON_HAND = ("cost", "spares")
"""Stock on hand still has mass and volume."""

MOST_OWNED = 10**9
OWNED = count(0, MOST_OWNED)

_QUANTITY = count(1, 1_000_000)


@dataclass(frozen=True, kw_only=True)
class StockPart:
    """One line of a fleet's parts list. Give one of `failure_rate`, `life` and `demand_rate`.

    An assembly may give none: it then fails just when one of its sub-parts does.

    Args:
        turnaround: the mean time from a failure until a unit is back on the shelf: the depot's,
            if there is one. For an assembly, it leaves out the wait for a sub-part.
        uses: what one spare takes of each resource, such as {"cost": 120, "mass": 3}.
        failure_rate: of one unit while it operates.
        life: of one unit, in operating time. Unless it is exponential, the part must be at one
            site, in no assembly, and `turnaround` is taken as fixed.
        demand_rate: the whole fleet's demands in a unit of time, or a list of each base's.
        quantity: the number in each system. For a sub-part, in each assembly.
        needed: how many of those a system needs; all by default.
        error_factor: the failure or demand rate's 95th percentile over its median. The rate is
            then lognormal with the given mean, and its error is the same at all sites.
        order_quantity: the number that the one site, or the depot, orders at a time.
        life_limit: the operating age at which a unit is overhauled, which makes a demand as a
            failure does. Ages are taken as evenly spread, and all the demands as Poisson.
        variance_to_mean: above 1 for demands in batches, at one site and in no assembly.
        local_share: of its failed units, the share that a base repairs itself.
        local_time: the mean time that this takes.
        ship_time: from the depot, if not the fleet's. These three may have an entry for each base.
        parent: the name of the assembly whose repair needs this part.
        min_spares: the fewest spares to choose, over all sites.
        max_spares: the most.
        on_hand: the spares already owned. They are kept, even above `max_spares`, and take no
            "cost" or "spares".
        name: for messages, and for `parent`.
    """

    turnaround: float
    uses: Mapping[str, float] = field(default_factory=dict)
    failure_rate: float | None = None
    life: Lifetime | None = None
    demand_rate: Numbers | None = None
    quantity: int = 1
    variance_to_mean: float = 1.0
    local_share: Numbers = 0.0
    local_time: Numbers = 0.0
    ship_time: Numbers | None = None
    parent: str | None = None
    min_spares: int = 0
    max_spares: int | None = None
    on_hand: int = 0
    name: str = ""
    needed: int | None = None
    error_factor: float = 1.0
    order_quantity: int = 1
    life_limit: float | None = None

    def __post_init__(self) -> None:
        given = [x for x in ("failure_rate", "life", "demand_rate") if getattr(self, x) is not None]
        if len(given) > 1:
            raise ArgumentError(given[1], f"Give {given[0]} or {given[1]}, not both.")
        if self.life is not None:
            one_life("life", self.life)
        if not isinstance(self.parent, str | None):
            problem = f"parent is {shortened(self.parent)}, but must be the name of another part."
            raise ArgumentError("parent", problem)
        least = one_number("min_spares", self.min_spares, STOCK)
        quantity = one_number("quantity", self.quantity, _QUANTITY)
        found = {"min_spares": least, "quantity": quantity, "uses": _checked_uses(self.uses, False)}
        for name, read, domain, optional in (
            ("turnaround", one_number, NON_NEGATIVE, False),
            ("failure_rate", one_number, NON_NEGATIVE, True),
            ("needed", one_number, count(1, quantity), True),
            ("error_factor", one_number, ERROR_FACTOR, False),
            ("order_quantity", one_number, ORDER_QUANTITY, False),
            ("life_limit", one_number, POSITIVE, True),
            ("on_hand", one_number, OWNED, False),
            ("variance_to_mean", one_number, LUMPINESS, False),
            ("max_spares", one_number, count(least, MOST_STOCK), True),
            ("demand_rate", by_base, NON_NEGATIVE, True),
            ("local_share", by_base, SHARE, False),
            ("local_time", by_base, NON_NEGATIVE, False),
            ("ship_time", by_base, NON_NEGATIVE, True),
        ):
            if not optional or getattr(self, name) is not None:
                found[name] = read(name, getattr(self, name), domain)
        for name, value in found.items():
            object.__setattr__(self, name, value)


def by_base(name: str, value: Any, domain: Domain) -> Any:
    """One number, or a tuple with one for each base."""
    if type(value) in (int, float) or is_traced(value):
        return one_number(name, value, domain)
    numbers = checked(name, value, domain)
    if numbers.ndim > 1 or not numbers.size:
        problem = f"{name} is {shortened(value)}, but must be one number, or one for each base."
        raise ArgumentError(name, problem)
    return tuple(numbers.tolist()) if numbers.ndim else numbers.item()
