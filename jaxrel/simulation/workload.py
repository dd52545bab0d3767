"""Estimate a simulation's cost beforehand, since a compiled loop cannot be stopped."""

from functools import singledispatch
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.model import Model
from jaxrel.systems.duplex.repairable_duplex import RepairableDuplex
from jaxrel.systems.markov.base import MarkovModel
from jaxrel.systems.plants.base import PlantModel
from jaxrel.systems.plants.layout import PlantLayout
from jaxrel.systems.repairable_parallel.system import RepairableParallel
from jaxrel.systems.structures.units import Units

_COPIES = ("active", "spares", "units")  # counts of units that are each drawn
_LONGEST_OF_A_BLOCK = 7  # geometric lengths, in means: a block waits for its last run


class Workload(NamedTuple):
    """Rough sizes of one run."""

    draws: Any
    repairs: Any
    """The most that any one part goes through."""


@singledispatch
def workload(model: Model, t: Array) -> Workload:
    """The work for one parameter point, up to time t; or, if t is infinite, up to the first
    failure.
    """
    return _of_parts(model, t)


@workload.register
def _(units: Units, t: Array) -> Workload:
    each = units.each(lambda unit: workload(unit, t))
    return Workload(jnp.sum(each.draws), jnp.max(each.repairs))


@workload.register
def _(chain: MarkovModel, t: Array) -> Workload:
    # A chain bounds its own draws of a first failure.
    jumps = jnp.where(jnp.isinf(t), 0.0, t / chain._typical())
    return Workload(1 + 2 * jumps, jumps)


@workload.register
def _(system: RepairableParallel, t: Array) -> Workload:
    return _in_cycles(system, t, system.life._typical() + system.repair._typical(), 0.0)


@workload.register
def _(system: RepairableDuplex, t: Array) -> Workload:
    cycle = 1 / system.failure_rate + system.repair._typical()
    before_failure = jnp.where(system._tail_index() > 0, system._typical() / cycle, 0.0)
    return _in_cycles(system, t, cycle, before_failure)


@workload.register
def _(plant: PlantModel, t: Array) -> Workload:
    layout, until = PlantLayout.of(plant), jnp.where(jnp.isinf(t), plant._typical(), t)
    each = [workload(kind, until) for kind in layout.kinds]
    draws = sum(each[unit.kind].draws for unit in layout.units)
    return Workload(draws, jnp.max(jnp.stack([x.repairs for x in each])))


def _of_parts(model: Model, t: Array) -> Workload:
    copies, draws, repairs = 0.0, jnp.ones(()), jnp.zeros(())
    for name, child in model._children():
        if isinstance(child, Model):
            # Only a structure lets its units run on after they fail.
            part = workload(child, t if isinstance(child, Units) else jnp.full((), jnp.inf))
            draws, repairs = draws + part.draws, jnp.maximum(repairs, part.repairs)
        elif name in _COPIES:
            copies += child
    return Workload(draws * jnp.maximum(copies, 1), repairs)


def _in_cycles(system: Model, t: Array, cycle: Array, before_failure: Any) -> Workload:
    """The work for a system that is repaired `before_failure` times before it first fails."""
    draws, repairs = _of_parts(system, t)
    cycles = jnp.where(jnp.isinf(t), before_failure, t / cycle)
    waited = jnp.where(jnp.isinf(t), _LONGEST_OF_A_BLOCK, 1) * cycles
    return Workload(draws * (1 + waited), jnp.maximum(repairs, cycles))


def is_repaired(model: Model) -> bool:
    """Whether a run goes through cycles of work and repair."""
    return isinstance(model, Lifetime) and model._repaired_in == "cycles"


def has_repairs(model: Model) -> bool:
    """Whether it or any of its parts is repaired."""
    own = isinstance(model, Lifetime) and model._repaired_in is not None
    return own or any(map(has_repairs, model._submodels()))
