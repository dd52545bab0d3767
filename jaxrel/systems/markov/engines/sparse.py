"""A chain with constant rates, in memory that is linear in its transitions.

| Level | At a time                          | Limits and moments |
|-------|------------------------------------|--------------------|
| 0     | uniformisation, for a short while  | a linear solve     |
| 1     | implicit steps                     |                    |
| 2     | finer ones, or many more jumps     | uniformisation     |

A chain that fits in a matrix is solved as one at the last level.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import eval_shape, jnp, lax, ops
from jaxrel.numerics.chains import implicit, uniformisation
from jaxrel.numerics.chains.mixing import is_differentiated
from jaxrel.numerics.chains.occupancy import Subchain
from jaxrel.numerics.chains.sparsity import UNREACHED, GatherTable, Jumps, unbatched
from jaxrel.numerics.chains.uniformisation import MAX_JUMPS, JumpProblem
from jaxrel.numerics.estimate import Estimate, Snapshot, better, select
from jaxrel.numerics.precision import epsilon, real_dtype, tiny, vast
from jaxrel.numerics.times import Times
from jaxrel.solver.model import Effort, Methods
from jaxrel.systems.markov.engines.base import (
    Marks,
    Measure,
    as_snapshot,
    slowest_stay,
    weighted,
)
from jaxrel.systems.markov.engines.dense import MAX_STATES, Dense
from jaxrel.systems.markov.engines.regeneration import Cycles
from jaxrel.systems.markov.engines.topology import Pattern, Topology
from jaxrel.systems.markov.transitions import Transitions

_HEADROOM = 1.02  # every state may stay, so that the jumps do not settle into a cycle
_LAST_LEVEL = 2
_STEPS = {1: 12, 2: 48}  # implicit ones, for each doubling of the time
# Work is counted in transitions times jumps, of which a core does about 1e9 in a second.
_FIRST_WORK, _WAITING_WORK, _MOST_WORK = 5e8, 3e9, 4e10
_JUMPS_TO_SETTLE = 3e4  # that any try may take, within the most work


def methods_for(shape: Topology, size: int) -> Methods:
    return Methods(exact=False, levels=_LAST_LEVEL + 1, reverses=True)


def engine_for(
    shape: Topology, listed: Transitions, rates: Array, start: Array, marks: Marks, effort: Effort
) -> "Sparse | None":
    """The sparse engine, or None if this effort is to use a matrix."""
    # float32 is refined only once.
    level = effort.level if real_dtype() == np.float64 else _LAST_LEVEL * effort.level
    if level >= _LAST_LEVEL and len(start) <= MAX_STATES:
        return None
    pattern, unforeseen = shape.pattern, jnp.zeros((), bool)
    if len(pattern.unused):
        unforeseen |= (is_differentiated(listed.factors) > 0) | jnp.any(rates[pattern.unused] > 0)
    if np.any(pattern.classes == UNREACHED):
        unforeseen |= is_differentiated(start) > 0
        unforeseen |= jnp.any((start > 0) & (shape.classes == UNREACHED))
    layout = GatherTable(shape.table, shape.overflow)
    sources, targets, layout = unbatched((listed.sources, listed.targets, layout))
    return Sparse(
        pattern,
        sources,
        targets,
        jnp.where(sources == targets, 0.0, rates),
        layout,
        unbatched(shape.classes),
        start,
        marks,
        unforeseen,
        min(level, _LAST_LEVEL),
        effort.reverse,
    )


class Sparse(NamedTuple):
    pattern: Pattern
    sources: Array
    targets: Array
    rates: Array
    layout: GatherTable
    classes: Array
    start: Array
    marks: Marks
    unforeseen: Array
    """Whether a rate or a first chance that the pattern takes for 0 matters after all."""
    level: int
    reverse: bool

    def at(self, measure: Measure, times: Times) -> Estimate:
        return self._transient(measure, times.times, summed=False)

    def until(self, measure: Measure, times: Times) -> Estimate:
        return self._transient(measure, times.times, summed=True)

    def steady(self, measure: Measure) -> Estimate:
        def solved() -> Estimate:
            limit = self._cycles.limit(self.start)
            return limit if measure == "states" else weighted(limit, self._columns(measure))

        return self._limit(solved, lambda: _only(self._jumped(measure, None, summed=False)))

    def ever(self, measure: Measure) -> Estimate:
        columns = self._columns(measure)
        total = self._limit(
            lambda: weighted(self._cycles.passing(self.start), columns),
            lambda: _only(self._jumped(measure, None, summed=True)),
        )
        recurs = (self.classes >= 0)[:, None]
        endless = jnp.any((columns > 0) & recurs, axis=0)
        # A total that is finite only because a rate is 0 has no derivative in that rate.
        doubt = jnp.where(is_differentiated(self.rates) > 0, self._doubt(), 0.0)
        total = total._replace(error=total.error + doubt)
        return select(endless, Estimate(jnp.full((), jnp.inf), self._doubt()), total)

    def survival(self, times: Times) -> Snapshot:
        def read(to_down: Array, chances: Array, integrals: Array) -> Array:
            return jnp.stack([jnp.sum(chances), integrals @ to_down, chances @ to_down])

        def stepped() -> Estimate:
            part = self.pattern.surviving
            to_down = self._cycles.rates_into(1 - self.marks.up)[part.members]
            return self._stepped(part, times.times, read, to_down)

        value, error = self._at_times(
            lambda: self.pattern.surviving,
            stepped,
            lambda needed: self._jumped_survival(times.times, needed),
        )
        return as_snapshot(Estimate(value + self._down_at_start, error))

    def eventual(self) -> Snapshot:
        if not self.pattern.may_last:
            return Snapshot.certain(1)._replace(error=self._doubt())

        def solved() -> Estimate:
            safe = self.marks.up * ~self.pattern.can_fail
            at_once = jnp.array([1, 0, 0]) * jnp.vdot(self.start, safe)
            if not self.pattern.mortal.any():
                return Estimate(at_once, jnp.zeros(3))
            ends = [*map(self._cycles.rates_into, (safe, 1 - self.marks.up)), 0 * safe]
            later = weighted(self._cycles.until_failure()(self.start), jnp.stack(ends, axis=1))
            return later._replace(value=later.value + at_once)

        value, error = self._limit(solved, lambda: _only(self._jumped_survival(None)))
        return as_snapshot(Estimate(value + self._down_at_start, error))

    def moments(self) -> Estimate:
        if self.pattern.may_last:
            return Estimate(jnp.full(2, jnp.inf), jnp.full(2, self._doubt()))
        if not self.pattern.mortal.any():
            return Estimate(jnp.zeros(2), jnp.full(2, self._doubt()))

        def jumped() -> Estimate:
            problem, failing, speed = self._stopped(None)
            found = uniformisation.jump_moments(problem, failing, self.reverse)
            return jax.tree.map(lambda x: x / jnp.stack([speed, speed**2]), found)

        return self._limit(lambda: self._cycles.moments(self.start), jumped)

    def tail_index(self) -> Array:
        return jnp.full((), 0.0 if self.pattern.may_last else jnp.inf)

    def final_hazard(self) -> Array:
        """The hazard's limit. Past the size of a matrix it is not known, unless it is 0."""
        if (size := len(self.start)) > MAX_STATES:
            return jnp.where(self.pattern.may_last & (self._doubt() == 0), 0.0, jnp.nan)
        rates = jnp.zeros((size, size)).at[self.sources, self.targets].add(self.rates)
        return Dense(rates, self.start, self.marks).final_hazard()

    def typical(self) -> Array:
        return slowest_stay(self._total(self.rates * self.marks.up[self.sources]))

    @property
    def _cycles(self) -> Cycles:
        return Cycles(self.pattern, self.sources, self.targets, self.rates, self.reverse)

    @property
    def _down_at_start(self) -> Array:
        return jnp.array([0, 1, 0]) * jnp.vdot(self.start, 1 - self.marks.up)

    def _doubt(self) -> Array:
        """The error of an answer read from the pattern, which a rate or chance of 0 can undo."""
        as_drawn = jnp.sum(self.rates > 0) == self.pattern.in_use.sum()
        as_drawn &= jnp.sum(self.start > 0) == self.pattern.may_start.sum()
        return jnp.where(as_drawn & ~self.unforeseen, 0.0, jnp.inf)

    def _total(self, rates: Array) -> Array:
        return ops.segment_sum(rates, self.sources, len(self.start))

    def _columns(self, measure: Measure) -> Array:
        return self.marks.columns(measure, self._cycles.rates_into(1 - self.marks.up))

    def _limit(self, solved: Callable[[], Estimate], jumped: Callable[[], Estimate]) -> Estimate:
        if self.level == 0:
            return self._foreseen(solved())
        return jumped() if self.level == _LAST_LEVEL else _unknown(jumped)

    def _at_times(
        self,
        part: Callable[[], Subchain],
        stepped: Callable[[], Estimate],
        jumped: Callable[[Any], Estimate],
    ) -> Estimate:
        if self.level == 0:
            return jumped(True)
        if not (part().size and part().plan):
            # The first try has already had all the time that a very large chain can be given.
            again = self.level == _LAST_LEVEL and self._budget(0) < self._budget(_MOST_WORK)
            return jumped(True) if again else _unknown(lambda: jumped(True))
        found = self._foreseen(stepped())
        if self.level < _LAST_LEVEL:
            return found
        enough = found.error <= max(1e-8, 1e3 * epsilon()) * jnp.max(found.value, axis=1)[:, None]
        return better(found, jumped(~jnp.all(enough)))

    def _foreseen(self, found: Estimate) -> Estimate:
        lost = self.unforeseen | jnp.isnan(found.value + found.error)
        return found._replace(error=jnp.where(lost, jnp.inf, found.error))

    def _transient(self, measure: Measure, times: Array, summed: bool) -> Estimate:
        def stepped() -> Estimate:
            part, size = self.pattern.running, len(self.start)

            def read(columns: Array | None, chances: Array, integrals: Array) -> Array:
                each = integrals if summed else chances
                if columns is None:
                    return jnp.zeros(size).at[part.members].set(each)
                return each @ columns

            columns = None if measure == "states" else self._columns(measure)[part.members]
            return self._stepped(part, times, read, columns)

        return self._at_times(
            lambda: self.pattern.running,
            stepped,
            lambda needed: self._jumped(measure, times, summed, needed),
        )

    def _stepped(self, part: Subchain, times: Array, read: Any, weights: Any) -> Estimate:
        start, steps = self.start[part.members], _STEPS[self.level]
        return implicit.transient(
            part, self.rates, start, times, read, weights, steps, self.reverse
        )

    def _budget(self, work: float) -> float:
        """The most jumps."""
        each = len(self.rates) + len(self.start) + 5000
        return min(max(work / each, _JUMPS_TO_SETTLE), _MOST_WORK / each, MAX_JUMPS)

    def _problem(self, rates: Array, times: Array | None, needed: Any) -> tuple[JumpProblem, Array]:
        """The problem to solve, and the rate of jumps. With no times, it is for the limit."""
        fastest = jnp.maximum(jnp.max(self._total(rates)), tiny() ** 0.25)
        speed = lax.stop_gradient(_HEADROOM * fastest)
        events = jnp.full(1, vast()) if times is None else speed * times + tiny() ** 0.5
        jumps = Jumps.of(self.layout, self.sources, self.targets, rates / speed)
        valid = jnp.all(rates >= 0) & jnp.isfinite(speed + jnp.sum(self.start) + jnp.sum(events))
        most: Any = self._budget(_FIRST_WORK)
        if self.level:
            # A run that is sure to finish is worth more work than a wait for the chain to settle.
            finishes = jnp.max(events) < 0.9 * self._budget(_MOST_WORK)
            most = jnp.where(finishes, self._budget(_MOST_WORK), self._budget(_WAITING_WORK))
        most = jnp.where(valid & needed, most, 0.0)
        return JumpProblem(jumps, self.start, self.classes, events, most, self.unforeseen), speed

    def _stopped(self, times: Array | None, needed: Any = True) -> tuple[JumpProblem, Array, Array]:
        """The problem on the up states alone, with their chances of failing at the next jump."""
        whole, speed = self._problem(self.rates * self.marks.up[self.sources], times, needed)
        # If no state is up, one that the chain never starts in stands for them.
        members = np.flatnonzero(self.pattern.works) if self.pattern.works.any() else np.array([0])
        jumps, failing = whole.jumps.among(members)
        start, classes = (self.start * self.marks.up)[members], self.classes[members]
        return whole._replace(jumps=jumps, start=start, classes=classes), failing, speed

    def _jumped_survival(self, times: Array | None, needed: Any = True) -> Estimate:
        problem, failing, speed = self._stopped(times, needed)
        found = uniformisation.survival(problem, failing, self.reverse)
        return jax.tree.map(lambda x: x.T * jnp.stack([1.0, 1.0, speed]), found)

    def _jumped(
        self, measure: Measure, times: Array | None, summed: bool, needed: Any = True
    ) -> Estimate:
        problem, speed = self._problem(self.rates, times, needed)
        classes = self.pattern.class_count
        if measure == "states":
            return uniformisation.state_chances(problem, classes, self.reverse)

        def mean(values: Array) -> Estimate:
            largest = lax.stop_gradient(jnp.max(values))
            unit = jnp.where(largest > 0, largest, 1.0)
            found = uniformisation.mean_value(problem, values / unit, summed, classes, self.reverse)
            return jax.tree.map(lambda x: x * unit / (speed if summed else 1), found)

        columns = self._columns(measure)
        if measure != "uptime":
            return jax.tree.map(jnp.transpose, lax.map(mean, columns.T))
        down = mean(columns[:, 1])
        whole = problem.events / speed if summed else 1.0
        return Estimate(
            jnp.stack([whole - down.value, down.value], axis=1),
            jnp.stack([down.error + epsilon() * whole, down.error], axis=1),
        )


def _only(found: Estimate) -> Estimate:
    return jax.tree.map(lambda x: x[0], found)


def _unknown(like: Callable[[], Estimate]) -> Estimate:
    """An unknown result, for a level that has no method. Nothing of `like` is run."""
    shape = eval_shape(like).value.shape
    return Estimate(jnp.full(shape, jnp.nan), jnp.full(shape, jnp.inf))
