"""How long a simulated run will be. A compiled loop cannot be stopped once it has begun."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.solver.model import Model

_COPIES = ("active", "spares", "units")  # counts of units that are each drawn
_LONGEST_OF_A_BLOCK = 7  # geometric lengths, in means: a block waits for its last run


class Workload(NamedTuple):
    """Rough sizes of one run."""

    draws: Any
    repairs: Any
    """The most that any one part goes through."""


def workload(model: Any, t: Array) -> Workload:
    """For one parameter point, up to time t; or, if t is infinite, up to the first failure."""
    if hasattr(model, "each"):  # the units of a structure
        units = model.each(lambda unit: workload(unit, t))
        return Workload(jnp.sum(units.draws), jnp.max(units.repairs))
    if hasattr(model, "_engine"):  # a Markov model, which bounds its own draws of a first failure
        jumps = jnp.where(jnp.isinf(t), 0.0, t / model._typical())
        return Workload(1 + 2 * jumps, jumps)
    copies, draws, repairs = 0.0, jnp.ones(()), jnp.zeros(())
    for name, child in model._children():
        if isinstance(child, Model):
            # Only a structure lets its units run on after they fail.
            part = workload(child, t if hasattr(child, "each") else jnp.full((), jnp.inf))
            draws, repairs = draws + part.draws, jnp.maximum(repairs, part.repairs)
        elif name in _COPIES:
            copies += child
    draws *= jnp.maximum(copies, 1)
    if not is_repaired(model):
        return Workload(draws, repairs)

    repair = model.repair._typical()
    if hasattr(model, "life"):  # repaired only after the system has failed
        before_failure, cycle = jnp.zeros(()), model.life._typical() + repair
    else:
        cycle = 1 / model.failure_rate + repair
        before_failure = jnp.where(model._tail_index() > 0, model._typical() / cycle, 0.0)
    cycles = jnp.where(jnp.isinf(t), before_failure, t / cycle)
    waited = jnp.where(jnp.isinf(t), _LONGEST_OF_A_BLOCK, 1) * cycles
    return Workload(draws * (1 + waited), jnp.maximum(repairs, cycles))


def is_repaired(model: Model) -> bool:
    return isinstance(getattr(model, "repair", None), Model)


def has_repairs(model: Model) -> bool:
    """Whether it or any of its parts is repaired."""
    parts = (child for _, child in model._children() if isinstance(child, Model))
    return is_repaired(model) or hasattr(model, "_engine") or any(map(has_repairs, parts))
