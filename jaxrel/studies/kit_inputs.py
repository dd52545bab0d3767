"""From a row of a parts list to a `Part` of `allocate_spares`."""

from collections.abc import Collection
from typing import Any

from jaxrel.io.parts_list import SPARES, PartRow, rows_named
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.optimization.allocation.parts import Part
from jaxrel.optimization.stocking.parts import FREE_ON_HAND
from jaxrel.solver.accuracy_warning import warn
from jaxrel.studies import listing


def part_of(row: PartRow, limited: Collection[str | None]) -> Part:
    uses: dict[str, Any] = row.uses | ({SPARES: 1.0} if SPARES in limited else {})
    least, most = row.min_spares, row.max_spares
    if row.on_hand:
        for name in uses.keys() & FREE_ON_HAND:
            uses[name] = _beyond(row.on_hand, uses[name])
        if set(limited) <= set(FREE_ON_HAND):
            least = max(least, row.on_hand if most is None else min(row.on_hand, most))
    needed = row.needed
    if needed and (row.life_limit or (row.age is not None and row.storage_life)):
        needed, what = None, "a life limit" if row.life_limit else "an age and a life in storage"
        warn(
            f"{rows_named([(row.row, row.name)])}: redundancy is not solved with {what}. To be "
            "safe, every unit is taken to be needed. Empty one of those cells to settle it."
        )
    with listing.naming(row):
        return Part(
            listing.life_of(row),
            row.quantity,
            uses,
            storage=None if row.storage_life is None else Exponential(rate=1 / row.storage_life),
            min_spares=least,
            max_spares=most,
            name=row.name,
            life_limit=row.life_limit,
            ages=row.age,
            needed=needed,
        )


def _beyond(on_hand: int, each: float) -> Any:
    return lambda spares: each * (spares - on_hand) * (spares > on_hand)
