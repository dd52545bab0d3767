"""How many units of a `RepairableParallel` are failed.

Within one cycle the count is binomial. The paper's alternating sums, which expand its powers, would
lose all their digits for many units.
"""

from typing import Protocol

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, special, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.numerics.estimate import Estimate, Uptime, better, select
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.numerics.quadrature.moments import Moment, integrate
from jaxrel.numerics.transforms.measures import Sampled
from jaxrel.solver.model import Effort
from jaxrel.systems.renewal.alternating import Renewal


class ParallelUnits(Protocol):
    """What the state probabilities need to know of the system."""

    life: Lifetime
    units: Array

    def _renewal(self) -> Renewal: ...
    def _uptime(self, t: Array, effort: Effort) -> Uptime: ...
    def _steady_uptime(self, effort: Effort) -> Uptime: ...


def at_time(system: ParallelUnits, t: Array, effort: Effort) -> Estimate:
    t, units = jnp.where(jnp.isinf(t), 0.0, t), system.units
    failed, body = np.arange(effort.entries), FailureFreeTime.of(system.life).body

    def curve(samples: Sampled, n: Array) -> tuple[Array, Array]:
        return _working(units, n, samples.reliability, samples.unreliability), 1.0 * units

    later = system._renewal().in_later_cycles(
        lambda span, grid: body._sampled(span, grid, effort), curve, failed, t, effort
    )
    unit, down = system.life._snapshot(t, effort), system._uptime(t, effort)
    value = _working(units, failed, *unit[:2]) + later.value
    error = units * unit.error + later.error + _rounding(units) * value
    # The state without failures starts with a jump, so it is better had as what is left.
    some = (failed > 0) & (failed < units)
    value, error = jnp.where(some, value, 0.0), jnp.where(some, error, 0.0)
    rest = Estimate(down.availability - jnp.sum(value), down.error + jnp.sum(error))
    direct = Estimate(
        _working(units, 0, *unit[:2]) + later.value[0], later.error[0] + units * unit.error
    )
    found = select(failed == 0, better(direct, rest), Estimate(value, error))
    return _with_down_state(found, Estimate(down.unavailability, down.error), units)


def steady(system: ParallelUnits, effort: Effort) -> Estimate:
    life, units, failed = system.life, system.units, np.arange(effort.entries)

    def at_most_failed(t: Array) -> Estimate:
        unit = life._snapshot(t, effort)
        chances = running_sum(_working(units, failed, *unit[:2]))
        return Estimate(chances, units * unit.error + _rounding(units) * chances)

    problem = Moment(1, len(failed), life._typical(), life._tail_index(), jnp.asarray(False))
    # These curves only fall, so that none can hide between two nodes.
    until = integrate(problem, vmap(at_most_failed), life._corners(), effort.level)
    until = jax.tree.map(lambda x: x / until.value[-1], until)
    errors = until.error + jnp.append(0.0, until.error[:-1])
    shares = Estimate(jnp.diff(until.value, prepend=0.0), errors)

    # An up time without a mean is spent, in the end, in whichever states it lingers longest.
    late = life._snapshot(vast() * life._typical(), effort)
    lingering = _working(units, failed, *late[:2])
    endless = Estimate(lingering / jnp.sum(lingering), late.error + _rounding(units))
    shares = select(life._tail_index() > 1, shares, endless)

    up, down, error = system._steady_uptime(effort)
    found = Estimate(up * shares.value, up * shares.error + error * shares.value)
    return _with_down_state(found, Estimate(down, error), units)


def _working(units: Array, failed: Array | np.ndarray | int, alive: Array, dead: Array) -> Array:
    """The chance that exactly `failed` units have failed, if that is fewer than all."""
    left = jnp.maximum(units - failed, 0)
    log_ways = (
        special.gammaln(units + 1.0) - special.gammaln(failed + 1.0) - special.gammaln(left + 1.0)
    )
    log_alive, log_dead = (jnp.log(jnp.maximum(x, tiny())) for x in (alive, dead))
    # One factor of each is kept out of the logs, for the sake of derivatives at 0.
    log_rest = (left - 1) * log_alive + jnp.maximum(failed - 1, 0) * log_dead
    chance = jnp.exp(log_ways + log_rest) * alive * jnp.where(failed > 0, dead, 1.0)
    return jnp.where(left > 0, chance, 0.0)


def _rounding(units: Array) -> Array:
    return 8 * epsilon() * (8 + special.gammaln(units + 1.0))


def _with_down_state(working: Estimate, down: Estimate, units: Array) -> Estimate:
    failed = np.arange(len(working.value))
    working = working._replace(value=jnp.where(working.value < 0, 0.0, working.value))
    found = select(failed < units, working, jax.tree.map(lambda x: x * (failed == units), down))
    return jax.tree.map(lambda x: jnp.where(units < len(failed), x, jnp.nan), found)
