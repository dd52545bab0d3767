"""How near a plant is to failing. It only steers a search, so it may be rough."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrel.systems.plants.runs.plan import RunNumbers, RunPlan
from jaxrel.systems.plants.runs.structure import members_of


def fatal_counts(plan: RunPlan, numbers: RunNumbers) -> tuple[int, ...]:
    """For each tier, the most failed members that it takes to fail a group, anywhere in a batch."""
    return tuple(
        0 if tier.rule == "other" else len(tier.members[0]) + 1 - int(rule[0].min())
        for tier, rule in zip(plan.tiers, numbers.rules, strict=True)
    )


def chance_down(plan: RunPlan, numbers: RunNumbers, fatal: tuple[int, ...], down: Array) -> Array:
    """The plant's, if its units are down independently with these chances."""
    found = [down]
    for at, (tier, rule) in enumerate(zip(plan.tiers, numbers.rules, strict=True)):
        members = members_of(tier, found)
        if tier.rule == "other":
            found.insert(at, _of_rule(rule, members[:, 0])[None])
        else:
            found.insert(at, _at_least(len(members) + 1 - rule[0], fatal[at], members))
    return found[plan.root[0]][plan.root[1]]


def after_each_failure(
    plan: RunPlan, numbers: RunNumbers, fatal: tuple[int, ...], down: Array
) -> Array:
    """`chance_down` with each unit in turn surely down, and in a last row as it is."""
    now, slopes = jax.vjp(lambda x: chance_down(plan, numbers, fatal, x), down)
    return jnp.concatenate([now + (1 - down) * slopes(jnp.ones_like(now))[0], now[None]])


def _of_rule(frame: Any, down: Array) -> Array:
    return jax.vmap(lambda x: frame._rule().chances(1 - x, x)[1], 1)(down)


def _at_least(counts: Array, most: int, members: Array) -> Array:
    """For each group, the chance that its count of members are down."""

    def add(reached: Array, down: Array) -> tuple[Array, None]:
        one_less = jnp.concatenate([jnp.ones_like(down)[None], reached[:-1]])
        return reached + down * (one_less - reached), None

    reached, _ = lax.scan(add, jnp.zeros((most, *members.shape[1:])), members)
    return reached[counts - 1, np.arange(len(counts))]
