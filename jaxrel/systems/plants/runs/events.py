"""What one event does to the units, crews and stores. Each lane has its own event, or none.

Events that fall together are taken in this order: ends of repairs, deliveries, and failures; and
within each, as the units are listed.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrel.numerics.precision import epsilon
from jaxrel.systems.plants.runs import draws
from jaxrel.systems.plants.runs.lanes import folded, held, looked_up, own_row, replaced, row_numbers
from jaxrel.systems.plants.runs.plan import RunNumbers, RunPlan

WORKING, IN_REPAIR, SCRAPPED = -1, -2, -3


class Floor(NamedTuple):
    """A plant at one moment. Each array has a last axis of lanes."""

    stage: Array
    """For each unit, one of the three above; or its place in a queue, with the queue's number in
    the last bits. Crews' queues come first, and then stores'."""
    left: Array
    """Of its life or its repair; infinite while it waits."""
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
        return Floor(units + WORKING, lives, units, zeros(plan.crews), orders, stores, stores)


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
    gap = folded(lax.min, jnp.where(floor.left > 0, floor.left / rates, 0.0))
    return jnp.minimum(gap, folded(lax.min, floor.orders)) if plan.slots else gap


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
    code = folded(lax.min, jnp.where(floor.left <= 0, codes, none))
    if not plan.slots:
        return code
    slots = row_numbers(len(plan.slots)) + plan.units
    return jnp.minimum(code, folded(lax.min, jnp.where(floor.orders <= 0, slots, none)))


def after(
    plan: RunPlan, numbers: RunNumbers, floor: Floor, code: Array, seed: Array, lives: bool = True
) -> Floor:
    """After the events. Without `lives`, a repaired unit's life is left for the caller to end.

    At most two units change their stage: the event's own, and the head of a queue that moves up.
    """
    base, units, place = first_failure_code(plan), row_numbers(plan.units), _place(plan)
    is_mended, fails = code < plan.units, code >= base
    own = held(jnp.where(fails, code - base, jnp.where(is_mended, code, plan.units)))
    fails &= own < plan.units
    stage, head = floor.stage, jnp.full_like(code, -1)
    if plan.crews > 1 or plan.stores:
        queues = (*np.maximum(plan.crew, 0), *np.add(plan.slots, plan.crews), 0)
        queue = held(looked_up(queues, code))
        head = folded(lax.max, jnp.where(stage == queue + place, units, -1))
        stage = jnp.where((stage > 0) & (stage & (place - 1) == queue), stage - place, stage)

    # The unit, if any, that now has its spare and turns to its crew.
    joins, own_stage = jnp.where(fails, own, -1), jnp.full_like(code, WORKING)
    if plan.stores:
        store = held(looked_up((-1,) * plan.units + plan.slots + plan.store + (-1,), code))
        lacking = own_row(floor.open + 1 - numbers.spares[:, None], store)
        joins = held(jnp.where(own == plan.units, head, jnp.where(lacking > 0, -1, joins)))
        own_stage = jnp.where(fails, lacking * place + plan.crews + store, own_stage)
        floor = _with_orders(plan, numbers, floor, code, store, fails, seed)

    served = jnp.where(is_mended, own, joins)
    crew = held(looked_up(plan.crew, served))
    joined = jnp.where(crew < 0, SCRAPPED, jnp.full_like(code, IN_REPAIR))
    if plan.crews > 1:
        ahead = own_row(floor.load + 1 - numbers.crews[:, None], crew)
        joined = jnp.where((ahead > 0) & ~is_mended, ahead * place + crew, joined)
        change = held((joins >= 0).astype(np.int32) - is_mended)
        floor = floor._replace(load=replaced(floor.load, crew, floor.load + change))
        joins = held(jnp.where(is_mended, head, joins))
    joined = held(joined)
    starts = held(jnp.where(joined == IN_REPAIR, joins, -1))
    stage = replaced(replaced(stage, own, held(own_stage)), joins, joined)

    def time(kind: int, families: Any, family_of: Any, unit: Array) -> Array:
        count = own_row(floor.repaired, unit) + int(kind == draws.LIVES)
        word = draws.word_of(seed, kind, unit, count)
        return draws.for_each_lane(draws.drawn, families, family_of, unit, word)

    if not numbers.repairs:
        return floor._replace(stage=stage, left=replaced(floor.left, own, np.inf))
    life = time(draws.LIVES, numbers.lives, plan.life_family, own) if lives else np.inf
    repair = time(draws.REPAIRS, numbers.repairs, plan.repair_family, starts)
    left = replaced(replaced(floor.left, own, jnp.where(is_mended, life, np.inf)), starts, repair)
    return floor._replace(stage=stage, left=left, repaired=floor.repaired + (units == code))


def causes(plan: RunPlan, stage: Array) -> Array:
    """For a failed unit: 1 if it waits for a crew, 2 if for a spare, and otherwise 0."""
    return (stage > 0) * (1 + (stage & (_place(plan) - 1) >= plan.crews).astype(np.int32))


def _place(plan: RunPlan) -> int:
    """What each place in a queue adds to a stage: a power of 2 above every queue's number."""
    return 1 << (plan.crews + plan.stores).bit_length()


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
    free = folded(lax.max, jnp.where(is_free, slots, -1))
    slot = held(jnp.where(fails, free, code - plan.units))
    word = draws.word_of(seed, draws.ORDERS, store, own_row(floor.ordered, store))
    lead = draws.for_each_lane(draws.drawn, numbers.leads, plan.lead_family, store, word)
    return floor._replace(
        orders=replaced(floor.orders, slot, jnp.where(fails, lead, np.inf)),
        open=replaced(floor.open, store, jnp.where(fails, floor.open + 1, floor.open - 1)),
        ordered=replaced(floor.ordered, store, floor.ordered + fails),
    )
