"""Runs played event by event. A run can be taken up again where it was left."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrel.lifetimes.base import History
from jaxrel.systems.plants.runs import draws, events
from jaxrel.systems.plants.runs.events import WORKING, Floor
from jaxrel.systems.plants.runs.lanes import held, row_numbers
from jaxrel.systems.plants.runs.plan import RunNumbers, RunPlan, planned
from jaxrel.systems.plants.runs.structure import Survey, own_rules

MOST_EVENTS = 2 * 10**6  # in a run: a compiled loop cannot be stopped


class Record(NamedTuple):
    """What each run has shown since it began."""

    is_up: Any
    downtime: Any
    failures: Any
    first_failure: Any
    blame: Any
    """By cause and unit, the time for which its return alone would have restored the plant."""


class RunBlock(NamedTuple):
    seed: Any
    now: Any
    floor: Floor
    record: Record
    goes_on: Any
    """Whether a run was cut short, for having too many events."""


def started(plan: RunPlan, numbers: RunNumbers, seed: Array, blames: bool = False) -> RunBlock:
    """A run for each seed, with every unit new."""
    words = draws.word_of(seed, draws.LIVES, row_numbers(plan.units))
    lives = draws.for_each_unit(draws.drawn, numbers.lives, plan.life_family, words)
    zero, yes = jnp.zeros(seed.shape), jnp.ones(seed.shape, bool)
    blame = jnp.zeros((3, plan.units * blames, *seed.shape))
    record = Record(yes, zero, zero, zero + np.inf, blame)
    return RunBlock(seed, zero, Floor.new(plan, lives.astype(zero.dtype)), record, yes)


def played(
    plan: RunPlan,
    numbers: RunNumbers,
    runs: RunBlock,
    until: Any,
    to_failure: Any,
    most: Any = MOST_EVENTS,
) -> RunBlock:
    """The runs at the time `until` or, with `to_failure`, at their first failure if sooner."""
    rules = own_rules(plan, numbers)

    def turn(carry: tuple[Array, RunBlock]) -> tuple[Array, RunBlock]:
        count, (seed, now, floor, before, _) = carry
        survey = Survey(plan, numbers, rules, floor.stage == WORKING, seed)
        is_up = survey.is_up
        first = jnp.minimum(before.first_failure, jnp.where(is_up, np.inf, now))
        is_over = to_failure & (first < np.inf)

        rates = survey.rates()
        step = jnp.clip(until - now, 0, events.next_gap(plan, floor, rates))
        step = held(jnp.where(is_over | (step == np.inf), 0.0, step))
        now += step
        blame = before.blame
        if blame.size:
            cause = held(jnp.where(survey.blamed(), events.causes(plan, floor.stage), -1))
            blame += jnp.where(cause == row_numbers(3)[..., None], step, 0.0)
        downtime = before.downtime + jnp.where(is_up, 0.0, step)
        record = Record(is_up, downtime, before.failures + (before.is_up & ~is_up), first, blame)

        floor = events.later(floor, rates, step, now)
        code = held(jnp.where(is_over, events.no_event(plan), events.due_event(plan, floor)))
        floor = events.after(plan, numbers, floor, code, seed)
        return count + 1, RunBlock(seed, now, floor, record, code < events.no_event(plan))

    start: Any = np.int32(0), runs._replace(goes_on=jnp.ones_like(runs.goes_on))
    return lax.while_loop(lambda x: (x[0] < most) & jnp.any(x[1].goes_on), turn, start)[1]


def drawn_life(plant: Any, key: Array) -> Array:
    """`Lifetime._draw` for a plant."""
    return _one_run(plant, key, np.inf, True).first_failure


def drawn_history(plant: Any, key: Array, t: Array) -> History:
    """`Lifetime._draw_history` for a plant."""
    seen = _one_run(plant, key, t, False)
    return History(seen.is_up > 0, (seen.is_up == 0).astype(int), t - seen.downtime, seen.failures)


def _one_run(plant: Any, key: Array, until: Any, to_failure: bool) -> Record:
    """Its record, or NaN if it was cut short."""
    plan, numbers = planned(plant, (), jnp)
    runs = started(plan, numbers, jax.random.bits(key, (1,), draws.word_dtype()))
    runs = played(plan, numbers, runs, jnp.where(plant._valid(), until, -1.0), to_failure)
    return jax.tree.map(lambda x: jnp.where(runs.goes_on, np.nan, x)[..., 0], runs.record)
