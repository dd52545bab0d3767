"""Augmented Lagrangian method with projected L-BFGS, from one start in a box.

An augmented Lagrangian is minimised in rounds by Optax's L-BFGS, projected on to the box. It is all
one loop that evaluates the problem at one place, so a model compiles once, and under `vmap` no
problem waits for another's line search. Every test is of lengths in the box, not of the objective's
size, so an unreliability of 1e-12 is minimised as well as one of 0.1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Float

from jaxrel.numerics.estimate import select
from jaxrel.numerics.precision import epsilon, tiny

Problem = Callable[[Float[Array, " variable"]], Float[Array, " 1+constraint"]]
"""The objective to minimise, then the constraints, which must not be above 0."""

_LBFGS = optax.scale_by_lbfgs(memory_size=10)
_FIRST_STEP, _LONGEST_STEP = 0.01, 0.25
_FIRST_TOLERANCE, _TIGHTENING = 1e-3, 0.02
_FIRST_STIFFNESS, _MOST_ROUNDS = 30.0, 40
_SHORT_STEPS = 3  # in a row: the first ones after a restart are short in any narrow valley


class Descent(NamedTuple):
    """The place where a descent ended."""

    point: Array
    values: Array
    multipliers: Array
    """How fast the objective would fall if each constraint were loosened."""
    violation: Array
    """The worst constraint's, as a length in the box. 0 if all are met."""
    converged: Array


class _Point(NamedTuple):
    place: Array
    values: Array
    slopes: Array


class _Round(NamedTuple):
    """The penalty terms that turn the problem into one without constraints."""

    multipliers: Array
    penalties: Array
    scales: Array
    stiffness: Array
    unsettled: Array
    tolerance: Array
    number: Array

    def excess(self, point: _Point) -> Array:
        # Aiming a hair inside makes the answer meet its constraints, not almost meet them.
        return point.values[1:] + _settled() * self.scales

    def forces(self, point: _Point) -> Array:
        return jnp.maximum(self.multipliers + self.penalties * self.excess(point), 0.0)

    def gradient(self, point: _Point) -> Array:
        return point.slopes[0] + jnp.sum(self.forces(point)[:, None] * point.slopes[1:], axis=0)

    def rise(self, start: _Point, end: _Point) -> Array:
        before, after = self.forces(start), self.forces(end)
        penalty = jnp.sum((after - before) / self.penalties * (after + before)) / 2
        return end.values[0] - start.values[0] + penalty

    def following(self, point: _Point, solved: Array) -> "_Round":
        """Rescaled at `point`; and with better multipliers, if this round was solved."""
        left = jnp.maximum(self.excess(point), -self.multipliers / self.penalties)
        unsettled = jnp.abs(left) / self.scales
        slow = (unsettled > self.unsettled / 10) & (unsettled > _settled() / 2)
        moved = self._replace(
            multipliers=self.forces(point),
            stiffness=jnp.where(slow, 5 * self.stiffness, self.stiffness),
            unsettled=unsettled,
            tolerance=jnp.maximum(self.tolerance * _TIGHTENING, _finest()),
            number=self.number + 1,
        )
        new = select(solved, moved, self)
        steepness = jnp.max(jnp.abs(point.slopes), axis=1)
        scales = jnp.maximum(steepness[1:], jnp.abs(point.values[1:]))
        scales = jnp.where(scales > tiny(), scales, 1.0)
        size = jnp.max(jnp.append(new.multipliers * scales, steepness[0]))
        size = jnp.where(size > tiny(), size, 1.0)
        return new._replace(scales=scales, penalties=new.stiffness * (size / scales) / scales)


class _Memory(NamedTuple):
    state: Any
    unit: Array
    """The unit of the gradients in it. L-BFGS squares them, so they must not be tiny."""

    @staticmethod
    def blank(gradient: Array) -> "_Memory":
        state: Any = _LBFGS.init(gradient)
        return _Memory(state._replace(count=state.count + 1), _length(gradient) + tiny())


class _LineSearch(NamedTuple):
    point: _Point
    round: _Round
    memory: _Memory
    direction: Array
    fraction: Array
    """The fraction of the direction to try next."""
    short_steps: Array
    steps_in_round: Array
    steps: Array
    done: Array
    converged: Array


def descend(problem: Problem, start: Array, low: Array, high: Array, max_steps: Any) -> Descent:
    """The box lies within the unit cube. A variable whose bounds are equal stays fixed."""

    def at(place: Array) -> _Point:
        slopes, values = jax.jacrev(lambda x: (problem(x),) * 2, has_aux=True)(place)
        return _Point(place, values, jnp.where(high > low, slopes, 0.0))

    def advance(search: _LineSearch) -> _LineSearch:
        here, terms, first = search.point, search.round, search.steps == 0
        trial = at(jnp.clip(here.place + search.fraction * search.direction, low, high))
        usable = jnp.all(jnp.isfinite(trial.values)) & jnp.all(jnp.isfinite(trial.slopes))
        move = trial.place - here.place
        slope, rise = jnp.sum(terms.gradient(here) * move), terms.rise(here, trial)
        # Where rounding hides the fall, the gradients still show it (Hager and Zhang, 2005).
        noise = _finest() * jnp.abs(here.values[0])
        flatter = (rise <= noise) & (jnp.sum(terms.gradient(trial) * move) <= -0.8 * slope)
        accepted = first | (usable & (slope < 0) & ((rise <= 1e-4 * slope) | flatter))
        point = select(accepted, trial, here)

        shrink = jnp.clip(jnp.nan_to_num(slope / (2 * (slope - rise))), 0.1, 0.5)
        stalled = ~accepted & (_length(move) < 64 * epsilon())
        direction, memory, curved = _quasi_newton(search.memory, terms, here, point, low, high)
        short = curved & (_length(direction) < terms.tolerance) | (_length(direction) == 0)
        short_steps = jnp.where(accepted, (search.short_steps + 1) * short, search.short_steps)
        solved = ~first & (stalled | (short_steps >= _SHORT_STEPS))
        ends = first | solved | (search.steps_in_round > 60 + 2 * start.size)

        following = terms.following(point, solved)
        # A stall is convergence only if it is close to the model's minimum, as it is not at a kink.
        near = ~stalled | (_length(search.direction) < _finest() ** 0.5)
        near |= -jnp.sum(terms.gradient(here) * search.direction) < noise * _finest() ** 0.25
        settled = jnp.all(following.unsettled <= _settled() / 2)
        last = solved & (terms.tolerance <= _finest()) & settled
        onward = _LineSearch(
            point,
            terms,
            select(accepted, memory, search.memory),
            jnp.where(accepted, direction, search.direction),
            jnp.where(accepted, 1.0, search.fraction * shrink),
            short_steps,
            search.steps_in_round + 1,
            search.steps + 1,
            last | (first & ~usable) | (following.number >= _MOST_ROUNDS),
            last & near,
        )
        return select(ends, _restarted(onward, following, low, high), onward)

    (count,) = jax.eval_shape(problem, start).shape
    ones, none, no = jnp.ones(count - 1), jnp.zeros((), int), jnp.zeros((), bool)
    tolerance = jnp.asarray(_FIRST_TOLERANCE if count > 1 else _finest() / _TIGHTENING, start.dtype)
    search = _LineSearch(
        _Point(start, jnp.zeros(count), jnp.zeros((count, start.size))),
        _Round(0 * ones, ones, ones, _FIRST_STIFFNESS * ones, jnp.inf * ones, tolerance, none),
        _Memory.blank(start),
        jnp.zeros_like(start),
        jnp.ones(()),
        *(none, none, none, no, no),
    )
    end = jax.lax.while_loop(lambda s: ~s.done & (s.steps < max_steps), advance, search)
    place, values, _ = end.point
    violation = jnp.max(values[1:] / end.round.scales, initial=0.0)
    violation = jnp.where(jnp.any(jnp.isnan(values)), jnp.inf, violation)
    converged = end.converged & (violation == 0)
    return Descent(place, values, end.round.multipliers, violation, converged)


def best_of(descents: Descent) -> Descent:
    """The best descent along the first axis: the lowest of those that meet the constraints, or else
    the nearest.
    """
    met, objective = descents.violation == 0, descents.values[:, 0]
    slack = _finest() * jnp.abs(objective) * descents.converged
    rank = jnp.where(jnp.any(met), jnp.where(met, objective - slack, jnp.inf), descents.violation)
    return jax.tree.map(lambda x: x[jnp.argmin(rank)], descents)


def _quasi_newton(
    memory: _Memory, terms: _Round, before: _Point, now: _Point, low: Array, high: Array
) -> tuple[Array, _Memory, Array]:
    """The next step, the memory with the last one in it, and whether that one curved upwards."""
    gradient, last = terms.gradient(now), _length(now.place - before.place)
    wall = jnp.where(gradient > 0, low, high)
    # A variable that is about to meet its bound goes straight there (Bertsekas, 1982).
    free = (jnp.abs(wall - now.place) > jnp.minimum(last, 1e-3)) | (gradient == 0)
    state, unit = memory
    old, new = (jnp.where(free, g, 0.0) / unit for g in (terms.gradient(before), gradient))
    origin = jnp.where(free, before.place, now.place)
    curved = jnp.sum((new - old) * (now.place - origin)) > 0
    step, state = _LBFGS.update(new, state._replace(params=origin, updates=old), now.place)
    curved &= jnp.all(jnp.isfinite(step)) & (jnp.sum(step * new) > 0)
    step = jnp.where(curved, -step, _downhill(new, 4 * last))
    step = jnp.where(free, step, wall - now.place)
    # Steps grow only gradually, or every start would leap to the same few peaks.
    longest = jnp.clip(2 * last, _FIRST_STEP, _LONGEST_STEP)
    capped = step * jnp.minimum(1.0, longest / jnp.maximum(_length(step), tiny()))
    return capped, select(curved, _Memory(state, unit), _Memory.blank(gradient)), curved


def _restarted(search: _LineSearch, terms: _Round, low: Array, high: Array) -> _LineSearch:
    gradient, place = terms.gradient(search.point), search.point.place
    free = jnp.where(gradient > 0, place > low, place < high)
    length = jnp.where(terms.number == 0, _FIRST_STEP, 0.1 * terms.tolerance**0.5)
    return search._replace(
        round=terms,
        memory=_Memory.blank(gradient),
        direction=_downhill(jnp.where(free, gradient, 0.0), length),
        fraction=jnp.ones(()),
        short_steps=0 * search.short_steps,
        steps_in_round=0 * search.steps_in_round,
    )


def _downhill(gradient: Array, length: Array) -> Array:
    return -gradient / jnp.maximum(_length(gradient), tiny()) * length


def _length(step: Array) -> Array:
    return jnp.max(jnp.abs(step))


def _finest() -> float:
    """The shortest step that matters: 1e-10 in float64."""
    return float(epsilon() ** 0.64)


def _settled() -> float:
    return 20 * _finest()
