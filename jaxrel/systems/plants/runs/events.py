"""What one event does to the units, crews and stores. Each lane has its own event, or none.

Events that fall together are taken in this order: ends of repairs, deliveries, and failures; and
within each, as the units are listed.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.numerics.precision import epsilon
from jaxrel.systems.plants.runs import draws
from jaxrel.systems.plants.runs.lanes import folded, looked_up, own_row, replaced, row_numbers
from jaxrel.systems.plants.runs.plan import RunNumbers, RunPlan

WORKING, IN_REPAIR, SCRAPPED = -1, -2, -3
_NO_QUEUE = -4


class Floor(NamedTuple):
    """A plant at one moment. Each array has a last axis of lanes."""

    stage: Array
    """For each unit, one of the three above, or the queue that it is in: crews, then stores."""
    left: Array
    """Of its life or its repair; infinite while it waits."""
    place: Array
    """In its queue, from 1."""
    repaired: Array
    """How often."""
    load: Array
    """For each crew, the repairs in hand or in its queue."""
    orders: Array
    """The time until each arrives; infinite for a free slot."""
    open: Array
    """For each store, the orders that have not arrived."""
    ordered: Array
    """For each store, all its orders so far."""

    @staticmethod
    def new(plan: RunPlan, lives: Array) -> "Floor":
        def zeros(rows: int) -> Array:
            return jnp.zeros((rows, lives.shape[1]), np.int32)

        units, stores = zeros(plan.units), zeros(plan.stores)
        orders = jnp.full((len(plan.slots), lives.shape[1]), np.inf, lives.dtype)
        return Floor(
            units + WORKING, lives, units, units, zeros(plan.crews), orders, stores, stores
        )


def slack(now: Any) -> Any:
    """How far apart rounding may have put two events that fall together."""
    return epsilon() ** 0.8 * now


def first_failure_code(plan: RunPlan) -> int:
    """Events are numbered in their order. Unit i's failure has this number plus i."""
    return plan.units + len(plan.slots)


def no_event(plan: RunPlan) -> int:
    return first_failure_code(plan) + plan.units


def next_gap(plan: RunPlan, floor: Floor, rates: Array) -> Array:
    """The time until the next event, if the units' clocks run at these rates."""
    gap = folded(jnp.minimum, jnp.where(floor.left > 0, floor.left / rates, 0.0))
    return jnp.minimum(gap, folded(jnp.minimum, floor.orders)) if plan.slots else gap


def later(floor: Floor, rates: Array, step: Array, now: Array) -> Floor:
    """After a step, with no event within it, that ends `now`."""
    left, orders, near = floor.left - step * rates, floor.orders - step, slack(now)
    return floor._replace(
        left=jnp.where(left <= near * rates, 0.0, left),
        orders=jnp.where(orders <= near, 0.0, orders),
    )


def due_event(plan: RunPlan, floor: Floor) -> Array:
    units, none = row_numbers(plan.units), no_event(plan)
    codes = jnp.where(floor.stage == WORKING, units + first_failure_code(plan), units)
    code = folded(jnp.minimum, jnp.where(floor.left <= 0, codes, none))
    if not plan.slots:
        return code
    slots = row_numbers(len(plan.slots)) + plan.units
    return jnp.minimum(code, folded(jnp.minimum, jnp.where(floor.orders <= 0, slots, none)))


def after(
    plan: RunPlan, numbers: RunNumbers, floor: Floor, code: Array, seed: Array, lives: bool = True
) -> Floor:
    """After the events. Without `lives`, a repaired unit's life is left for the caller to end."""
    base, units = first_failure_code(plan), row_numbers(plan.units)
    mended = jnp.where(code < plan.units, code, -1)
    failed = jnp.where((code >= base) & (code < no_event(plan)), code - base, -1)
    arrives = (code >= plan.units) & (code < base)
    store = looked_up((-1,) * plan.units + plan.slots + plan.store + (-1,), code)
    stage, place = floor.stage, floor.place

    # A repair's end or a delivery moves one queue up.
    head = jnp.full_like(code, -1)
    if plan.crews > 1 or plan.stores:
        queues = [x if x > 0 else _NO_QUEUE for x in plan.crew]
        queues += [plan.crews + x for x in plan.slots] + [_NO_QUEUE] * (plan.units + 1)
        moves = stage == looked_up(queues, code)
        head = folded(jnp.maximum, jnp.where(moves & (place == 1), units, -1))
        place -= moves

    joins = failed
    if plan.stores:
        lacking = own_row(floor.open + 1 - numbers.spares[:, None], store)
        waits = jnp.where(lacking > 0, failed, -1)
        stage, place = replaced(stage, waits, plan.crews + store), replaced(place, waits, lacking)
        joins = jnp.where(arrives, head, jnp.where(lacking > 0, -1, failed))
        floor = _with_orders(plan, numbers, floor, code, store, failed >= 0, seed)

    crew = looked_up(plan.crew, jnp.maximum(joins, mended))
    starts = jnp.where(crew < 0, -1, joins)
    if min(plan.crew) < 0:
        stage = replaced(stage, jnp.where(crew < 0, joins, -1), SCRAPPED)
    if plan.crews > 1:
        ahead = own_row(floor.load + 1 - numbers.crews[:, None], crew)
        waits = jnp.where(ahead > 0, joins, -1)
        stage, place = replaced(stage, waits, crew), replaced(place, waits, ahead)
        starts = jnp.where(mended >= 0, head, jnp.where(ahead > 0, -1, starts))
        change = (joins >= 0).astype(np.int32) - (mended >= 0)
        floor = floor._replace(load=replaced(floor.load, crew, floor.load + change))

    def time(kind: int, families: Any, family_of: Any, unit: Array) -> Array:
        count = own_row(floor.repaired, unit) + (kind == draws.LIVES)
        word = draws.branch(draws.stream(seed, kind, unit), count)
        return draws.for_each_lane(draws.drawn, families, family_of, unit, word)

    left = replaced(floor.left, failed, np.inf)
    if numbers.repairs:
        repair = time(draws.REPAIRS, numbers.repairs, plan.repair_family, starts)
        life = time(draws.LIVES, numbers.lives, plan.life_family, mended) if lives else np.inf
        left = replaced(replaced(left, starts, repair), mended, life)
    stage = replaced(replaced(stage, starts, IN_REPAIR), mended, WORKING)
    repaired = floor.repaired + (units == mended)
    return floor._replace(stage=stage, left=left, place=place, repaired=repaired)


def _with_orders(
    plan: RunPlan,
    numbers: RunNumbers,
    floor: Floor,
    code: Array,
    store: Array,
    fails: Array,
    seed: Array,
) -> Floor:
    """After a failure has placed an order with its store, or one has arrived there."""
    slots = row_numbers(len(plan.slots))
    is_free = (np.array(plan.slots, np.int32)[:, None] == store) & (floor.orders == np.inf)
    slot = jnp.where(fails, folded(jnp.maximum, jnp.where(is_free, slots, -1)), code - plan.units)
    word = draws.branch(draws.stream(seed, draws.ORDERS, store), own_row(floor.ordered, store))
    lead = draws.for_each_lane(draws.drawn, numbers.leads, plan.lead_family, store, word)
    return floor._replace(
        orders=replaced(floor.orders, slot, jnp.where(fails, lead, np.inf)),
        open=replaced(floor.open, store, jnp.where(fails, floor.open + 1, floor.open - 1)),
        ordered=replaced(floor.ordered, store, floor.ordered + fails),
    )
