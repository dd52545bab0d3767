"""Rare failures, by a weighted ensemble of runs (Huber and Kim, 1996) with forced failures.

At each step a run branches: each working unit may be the next to fail, or none may before the next
return. The lives' hazards give each branch its weight, however small. Then as many branches are
kept as there are lanes, with a like number for each degree of nearness to failure, and each is
reweighted by its chance of being kept. So a poor guess at that nearness costs only precision.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.stable import quick_log
from jaxrel.solver.model import Effort
from jaxrel.systems.plants.runs import draws, events
from jaxrel.systems.plants.runs.events import WORKING, Floor, slack
from jaxrel.systems.plants.runs.lanes import folded, held, own_row, row_numbers
from jaxrel.systems.plants.runs.nearness import after_each_failure, chance_down
from jaxrel.systems.plants.runs.plan import RunNumbers, RunPlan
from jaxrel.systems.plants.runs.structure import Survey, own_rules
from jaxrel.systems.structures.composite import Composite

LANES, MOST_STEPS = 1024, 10**5
_BINS = 48
_CERTAIN = 1e3  # a cumulative hazard that nothing survives
_NEGLIGIBLE = 1e-6  # the weight that is left unfinished, as a share of that which has failed
_STEPS_TO_RESCALE = 128


class Guide(NamedTuple):
    """Rough times for each unit."""

    life: Any
    outage: Any


class EnsembleTotals(NamedTuple):
    """The mean downtime and failures in each half of a stretch of time."""

    downtime: Any
    failures: Any
    is_cut_short: Any
    has_luck: Any
    """Whether a rule was seen to leave something to chance, which is not forced."""


class _Swarm(NamedTuple):
    weight: Array
    now: Array
    was_up: Array
    age: Array
    spent: Array
    """Each unit's cumulative hazard so far."""
    floor: Floor


def weighed(
    plan: RunPlan,
    numbers: RunNumbers,
    guide: Guide,
    seed: Array,
    stretch: Array,
    to_failure: Array,
    fatal: tuple[int, ...],
) -> EnsembleTotals:
    """One ensemble. `stretch` has a start, a middle and an end, and `seed` has one entry."""
    rules, units, lanes = own_rules(plan, numbers), row_numbers(plan.units), jnp.arange(LANES)
    has_composite = any(isinstance(x, Composite) for x in numbers.rules)

    def spent_by(age: Array, inclusive: Any) -> Array:
        """A fixed life that ends just then counts only if `inclusive`."""
        age += jnp.where(inclusive, 1, -1) * slack(age)
        found = draws.for_each_unit(_total_hazard, numbers.lives, plan.life_family, age)
        return jnp.where(inclusive | (age > 0), jnp.minimum(found, _CERTAIN), 0.0)

    span = jnp.minimum(guide.life, stretch[2])[:, None]
    hazard = jnp.where(span > 0, jnp.minimum(spent_by(span, True), 1) / span, 0.0)
    at_risk = jnp.clip(hazard * jnp.minimum(guide.outage, stretch[2])[:, None], 1e-12, 0.3)

    def turn(carry: tuple) -> tuple:
        count, swarm, seen, failed, drift = carry
        seeds = draws.branch(draws.branch(seed, count + 1), lanes)
        weight, now, was_up, age, spent, floor = swarm
        working = floor.stage == WORKING
        survey = Survey(plan, numbers, rules, working, seeds)
        rates, is_up = jnp.broadcast_to(survey.rates(), age.shape), survey.is_up
        fails = jnp.where(was_up & ~is_up, weight, 0.0)
        halves = jnp.stack([(now >= stretch[0]) & (now < stretch[1]), now >= stretch[1]])
        seen, failed = seen._replace(failures=seen.failures + halves @ fails), failed + fails.sum()
        weight = jnp.where((now > stretch[2]) | (to_failure & ~is_up), 0.0, weight)
        if has_composite:
            sure = chance_down(plan, numbers, fatal, 1.0 - working)
            seen = seen._replace(has_luck=seen.has_luck | jnp.any(sure * (1 - sure) > 1e-14))

        # A step is short enough for a failure in it to be far from certain.
        gap = events.next_gap(plan, floor, rates)
        longest = 2 / folded(lax.add, jnp.where(working, rates * hazard, 0.0))
        reach = held(jnp.clip(stretch[2] - now, 0, jnp.minimum(gap, longest)))
        is_open = gap > reach + slack(now + reach)
        added = jnp.maximum(spent_by(age + rates * reach, is_open) - spent, 0) * working
        chances = held(-jnp.expm1(-added))
        total, summed = folded(lax.add, added), folded(lax.add, chances)
        shares = chances * jnp.where(summed > 0, -jnp.expm1(-total) / summed, 0.0)
        masses = weight * jnp.concatenate([shares, jnp.exp(-total)[None]])

        nearness = after_each_failure(plan, numbers, fatal, jnp.where(working, at_risk, 1.0))
        # Open orders bring a plant nearer to failure too, although no unit is down.
        load = (~working).sum(0) + floor.open.sum(0)
        loads = load + jnp.where(row_numbers(plan.units + 1) < plan.units, 1, is_open - 1)
        copies = _copies(masses, nearness, loads, 1e-3 * failed / (count + 1)).ravel()
        totals, start = jnp.cumsum(copies), draws.uniform(draws.word_of(seeds[:1], draws.OTHERS, 0))
        kept = jnp.searchsorted(totals, (lanes + start) * (totals[-1] / LANES))
        unit, parent = (x.astype(np.int32) for x in jnp.divmod(kept, LANES))
        before = weight.sum()
        weight, now, is_up, age, spent, floor, rates, reach, is_open, chances = jax.tree.map(
            lambda x: x[..., parent],
            (weight, now, is_up, age, spent, floor, rates, reach, is_open, chances),
        )

        working, is_forced, chance = (
            floor.stage == WORKING,
            unit < plan.units,
            own_row(chances, unit),
        )
        own_age, own_rate = own_row(age, unit), own_row(rates, unit)
        luck = draws.uniform(draws.word_of(seeds, draws.OTHERS, 0, 1))
        target = own_row(spent, unit) - jnp.log1p(-luck * chance)
        ends = target, own_age, own_age + own_rate * reach
        end = draws.for_each_lane(_age_at, numbers.lives, plan.life_family, unit, *ends)
        step = jnp.where(own_rate > 0, jnp.clip((end - own_age) / own_rate, 0, reach), 0.0)
        step = held(jnp.where(is_forced, step, reach))
        age += rates * step
        reached = jnp.maximum(spent_by(age, jnp.where(is_forced, units < unit, is_open)), spent)
        survived = folded(lax.add, jnp.where(working & (units != unit), reached - spent, 0.0))
        weight *= jnp.where(is_forced, chance, 1.0) * jnp.exp(-survived) / copies[kept]
        weight = jnp.where(copies[kept] > 0, weight, 0.0)
        down = jnp.diff(jnp.clip(stretch[:, None] - now, 0, step), axis=0)
        seen = seen._replace(downtime=seen.downtime + down @ (weight * ~is_up))

        now += step
        floor = events.later(floor, rates, step, now)
        forced = events.first_failure_code(plan) + unit
        code = held(jnp.where(is_forced, forced, events.due_event(plan, floor)))
        floor = events.after(plan, numbers, floor, code, seeds, lives=False)
        age, spent = (jnp.where(units == code, 0.0, x) for x in (age, reached))
        is_over = (code == events.no_event(plan)) & (now + slack(now) >= stretch[2])

        # The total weight is right only on average, and over many steps would stray far.
        drift *= jnp.where(before * weight.sum() > 0, weight.sum() / before, 1.0)
        scale = jnp.where((count + 1) % _STEPS_TO_RESCALE, 1.0, drift)
        weight = jnp.where(is_over, 0.0, weight / scale)
        swarm = _Swarm(weight, jnp.minimum(now, stretch[2]), is_up, age, spent, floor)
        return count + 1, swarm, seen, failed, drift / scale

    def goes_on(carry: tuple) -> Array:
        count, swarm, _, failed, _ = carry
        return (count < MOST_STEPS) & (swarm.weight.sum() > _NEGLIGIBLE * failed + 1e-100)

    zero, new = jnp.zeros(LANES), jnp.zeros((plan.units, LANES))
    swarm = _Swarm(zero + 1 / LANES, zero, zero == 0, new, new, Floor.new(plan, new + np.inf))
    nothing = EnsembleTotals(jnp.zeros(2), jnp.zeros(2), False, False)
    count, _, seen, *_ = lax.while_loop(goes_on, turn, (0, swarm, nothing, 0.0, 1.0))
    return seen._replace(is_cut_short=count >= MOST_STEPS)


def _copies(masses: Array, nearness: Array, loads: Array, too_light: Array) -> Array:
    """How often each branch is kept, on average: by weight, by nearness and by load."""

    def evenly(bins: Array, scores: Array) -> Array:
        bins = jnp.clip(bins, 0, _BINS - 1).astype(np.int32)
        totals = jnp.zeros(_BINS).at[bins].add(scores, mode="promise_in_bounds")
        worth = jnp.where(totals > 0, 1 / (totals + too_light), 0.0)
        return scores * worth[bins] / jnp.sum(totals * worth)

    steps = -quick_log(jnp.maximum(nearness, 1e-300)) / np.log(4)
    each = masses / masses.sum(), evenly(steps, masses), evenly(loads, masses)
    return jnp.nan_to_num(LANES * (0.25 * each[0] + 0.5 * each[1] + 0.25 * each[2]))


def _total_hazard(life: Lifetime, age: Array) -> Array:
    if (formulas := life._formulas()) is None:
        return life._hazards(age, Effort())[1].value
    return jnp.where(age > 0, formulas._hazard_and_integral(jnp.where(age > 0, age, 1.0))[1], 0.0)


def _age_at(life: Lifetime, total: Array, low: Array, high: Array) -> Array:
    """The age, between these two, at which the cumulative hazard reaches `total`."""
    if (age := life._age_at(total)) is not None:
        return age

    def halved(_: Any, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        is_past = _total_hazard(life, middle) >= total
        return jnp.where(is_past, ends[0], middle), jnp.where(is_past, middle, ends[1])

    return lax.fori_loop(0, 46, halved, (low, high))[1]
