"""A chain with constant rates, in memory that is linear in its transitions."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.numerics.chains import uniformisation
from jaxrel.numerics.chains.sparsity import Jumps, Layout
from jaxrel.numerics.chains.uniformisation import MAX_JUMPS, Problem
from jaxrel.numerics.estimate import Estimate, Snapshot, select
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.numerics.times import Times
from jaxrel.solver.model import Effort, Methods
from jaxrel.systems.markov.engines.base import Marks, Measure, as_snapshot, slowest_stay
from jaxrel.systems.markov.engines.dense import MAX_STATES
from jaxrel.systems.markov.engines.topology import Topology
from jaxrel.systems.markov.transitions import Transitions

_HEADROOM = 1.02  # every state may stay, so that the jumps do not settle into a cycle
_WORK_FOR_A_LIMIT = 1e11  # transitions times jumps, spent on waiting for a chain to settle
_TRANSITIONS_A_MICROSECOND = 500


def methods_for(shape: Topology, size: int) -> Methods:
    """A chain too stiff for its jumps is tried again as a matrix, if it fits in one."""
    return Methods(exact=False, levels=2 if size <= MAX_STATES else 1, reverses=True)


def engine_for(
    shape: Topology, listed: Transitions, rates: Array, start: Array, marks: Marks, effort: Effort
) -> "Sparse | None":
    """None if this effort is to use a matrix."""
    size = len(start)
    if effort.level > 0 and size <= MAX_STATES:
        return None
    jump = 1 + (size + len(listed.sources)) / _TRANSITIONS_A_MICROSECOND
    jumps_a_matrix = 10 * (1 + size**3 / 2000) / jump
    return Sparse(
        listed.sources,
        listed.targets,
        rates,
        Layout(shape.table, shape.overflow),
        shape.classes,
        shape.class_count,
        shape.start_count,
        shape.may_last,
        start,
        marks,
        jumps_a_matrix if size <= MAX_STATES else math.inf,
        effort.reverse,
    )


class Sparse(NamedTuple):
    sources: Array
    targets: Array
    rates: Array
    layout: Layout
    classes: Array
    class_count: int
    start_count: int
    may_last: bool
    """Whether some path never meets a down state."""
    start: Array
    marks: Marks
    most_jumps: float
    reverse: bool

    def at(self, measure: Measure, times: Times) -> Estimate:
        return self._solve(measure, times.times, summed=False)

    def until(self, measure: Measure, times: Times) -> Estimate:
        return self._solve(measure, times.times, summed=True)

    def steady(self, measure: Measure) -> Estimate:
        return jax.tree.map(lambda x: x[0], self._solve(measure, None, summed=False))

    def ever(self, measure: Measure) -> Estimate:
        total = jax.tree.map(lambda x: x[0], self._solve(measure, None, summed=True))
        endless = jnp.any((self._columns(measure) > 0) & (self.classes >= 0)[:, None], axis=0)
        return select(endless, Estimate(jnp.full((), jnp.inf), self._doubt()), total)

    def survival(self, times: Times) -> Snapshot:
        problem, speed = self._problem(times.times, stopped=True)
        value, error = uniformisation.survival(problem, self.marks.up, self.reverse)
        down_at_start = jnp.vdot(self.start, 1 - self.marks.up)
        value = value + jnp.array([0, 1, 0])[:, None] * down_at_start
        units = jnp.stack([1.0, 1.0, speed])
        return as_snapshot(Estimate(value.T * units, error.T * units))

    def eventual(self) -> Snapshot:
        if not self.may_last:
            return Snapshot.certain(1)._replace(error=self._doubt())
        return jax.tree.map(jnp.squeeze, self.survival(Times(vast() * self.typical()[None])))

    def moments(self) -> Estimate:
        if self.may_last:
            return Estimate(jnp.full(2, jnp.inf), jnp.full(2, self._doubt()))
        problem, speed = self._problem(None, stopped=True)
        found = uniformisation.jump_moments(problem, self.marks.up, self.reverse)
        return jax.tree.map(lambda x: x / jnp.stack([speed, speed**2]), found)

    def tail_index(self) -> Array:
        return jnp.full((), 0.0 if self.may_last else jnp.inf)

    def final_hazard(self) -> Array:
        """Not known, unless it is 0."""
        return jnp.where(self.may_last & (self._doubt() == 0), 0.0, jnp.nan)

    def typical(self) -> Array:
        return slowest_stay(self._total(self.rates * self.marks.up[self.sources]))

    def _doubt(self) -> Array:
        """The error of an answer read from the pattern, which a rate or chance of 0 can undo."""
        as_drawn = jnp.all(self.rates > 0) & (jnp.sum(self.start > 0) == self.start_count)
        return jnp.where(as_drawn, 0.0, jnp.inf)

    def _total(self, rates: Array) -> Array:
        return jax.ops.segment_sum(rates, self.sources, len(self.start))

    def _columns(self, measure: Measure) -> Array:
        to_down = self._total(self.rates * (1 - self.marks.up[self.targets]))
        return self.marks.columns(measure, to_down)

    def _problem(self, times: Array | None, stopped: bool) -> tuple[Problem, Array]:
        """With no times, for the limit. The second result is the rate of jumps."""
        rates = self.rates * self.marks.up[self.sources] if stopped else self.rates
        fastest = jnp.maximum(jnp.max(self._total(rates)), tiny() ** 0.25)
        speed = jax.lax.stop_gradient(_HEADROOM * fastest)
        events = jnp.full(1, vast()) if times is None else speed * times + tiny() ** 0.5
        patience = _WORK_FOR_A_LIMIT / (len(rates) + len(self.start) + 1000)
        most = jnp.where(jnp.max(events) < MAX_JUMPS, MAX_JUMPS, min(patience, MAX_JUMPS))
        jumps = Jumps.of(self.layout, self.sources, self.targets, rates / speed)
        valid = jnp.all(rates >= 0) & jnp.isfinite(speed + jnp.sum(self.start) + jnp.sum(events))
        most = jnp.where(valid, jnp.minimum(most, self.most_jumps), 0.0)
        return Problem(jumps, self.start, self.classes, events, most), speed

    def _solve(self, measure: Measure, times: Array | None, summed: bool) -> Estimate:
        problem, speed = self._problem(times, stopped=False)
        if measure == "states":
            return uniformisation.state_chances(problem, self.reverse)

        def mean(values: Array) -> Estimate:
            largest = jax.lax.stop_gradient(jnp.max(values))
            unit = jnp.where(largest > 0, largest, 1.0)
            found = uniformisation.mean_value(
                problem, values / unit, summed, self.class_count, self.reverse
            )
            return jax.tree.map(lambda x: x * unit / (speed if summed else 1), found)

        columns = self._columns(measure)
        if measure != "uptime":
            return jax.tree.map(jnp.transpose, jax.lax.map(mean, columns.T))
        down = mean(columns[:, 1])
        whole = problem.events / speed if summed else 1.0
        return Estimate(
            jnp.stack([whole - down.value, down.value], axis=1),
            jnp.stack([down.error + epsilon() * whole, down.error], axis=1),
        )
