"""What systems share in which one hot spare moves among units in series."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Estimate, Snapshot, better, from_zero, select
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.numerics.quadrature.moments import NO_CORNER, Moment, integrate
from jaxrel.numerics.stable import quotient
from jaxrel.solver.model import Effort

T = TypeVar("T")

_SHORT = 1e-4  # of the time so far
_NEVER = 1e15  # typical lives: a later switch would only stretch the quadrature


class Switched(Lifetime):
    """The switches cut time into shifts, each with its own end and with one unit backed."""

    @abc.abstractmethod
    def _lives(self) -> tuple[Lifetime, ...]:
        """The units, then the spare."""

    @abc.abstractmethod
    def _schedule(self) -> tuple[Int[Array, " shift"], Float[Array, " switch"]]:
        """The unit backed in each shift, and the times between the shifts."""

    def _draw_lives(self, key: Array) -> Array:
        lives = self._lives()
        return each(lives, lambda life, own: life._draw(own), jax.random.split(key, len(lives)))

    def _draw(self, key: Array) -> Array:
        drawn, (order, times) = self._draw_lives(key), self._schedule()
        units, spare = drawn[:-1], drawn[-1]
        unit = jnp.argmin(units)
        backed = order[jnp.sum(times < units[unit])] == unit
        # The spare then stays where it is, so the next failure of any kind is the end.
        next_failure = jnp.minimum(jnp.min(units.at[unit].set(jnp.inf)), spare)
        return jnp.where(backed, jnp.maximum(units[unit], next_failure), units[unit])

    def _backed(self) -> Bool[Array, "unit shift"]:
        return self._schedule()[0] == np.arange(len(self._lives()) - 1)[:, None]

    def _can_fail(self) -> Bool[Array, "unit shift"]:
        times = lax.stop_gradient(self._schedule()[1])

        def by_shift(life: Lifetime) -> Array:
            lasts = jnp.append(times, jnp.inf) > jnp.append(0.0, times)
            if not life._corners().size:
                return lasts
            # Only a life with corners can have an atom, or a stretch with no failures.
            edges = vmap(lambda t: life._snapshot(t, Effort(0, True, True)))(
                jnp.where(times < jnp.inf, times, 0.0)
            )
            failed = jnp.array([0.0, *jnp.where(times < jnp.inf, edges.unreliability, 1.0), 1.0])
            left = jnp.array([1.0, *jnp.where(times < jnp.inf, edges.reliability, 0.0), 0.0])
            return (jnp.diff(failed) > 0) | (jnp.diff(left) < 0)

        return each(self._lives()[:-1], by_shift)

    def _decay(self, rates: Array) -> Array:
        """How fast log R falls in the end, from the same for each life."""
        covered = jnp.any(self._backed() & self._can_fail(), axis=1)
        others = jnp.sum(_without_each(rates[:-1], 0.0), axis=1)
        return jnp.min(
            jnp.where(covered, others + rates[-1], jnp.sum(rates[:-1])), initial=jnp.sum(rates[:-1])
        )

    def _tail_index(self) -> Array:
        return snapped(self._decay(each(self._lives(), lambda life: life._tail_index())))

    def _final_hazard(self) -> Array:
        return self._decay(each(self._lives(), lambda life: life._final_hazard()))

    def _support(self) -> tuple[Array, Array]:
        starts, ends = each(self._lives(), lambda life: life._support())
        backed, possible = self._backed(), self._can_fail()
        earliest = jnp.maximum(starts[:-1, None], jnp.append(0.0, self._schedule()[1]))
        next_start, next_end = (
            jnp.min(_without_each(x, jnp.inf), axis=1)[:-1, None] for x in (starts, ends)
        )
        fatal = jnp.where(backed, jnp.maximum(earliest, next_start), earliest)
        latest = jnp.max(jnp.where(backed & possible, next_end, 0.0))
        return jnp.min(jnp.where(possible, fatal, jnp.inf)), jnp.maximum(latest, jnp.min(ends[:-1]))

    def _typical(self) -> Array:
        typical = each(self._lives(), lambda life: life._typical())
        units = jnp.min(jnp.where(typical > 0, typical, jnp.inf)[:-1]) / np.sqrt(len(typical) - 1)
        return jnp.where(units < jnp.inf, units, jnp.where(typical[-1] > 0, typical[-1], 1.0))

    def _corners(self) -> Array:
        times = self._schedule()[1]
        # A cut at 0 would move the start of an integral along with the switch.
        bends = (times > 0) & (times < _NEVER * self._typical())
        own = [
            vmap(lambda life: life._corners(), axis_size=len(where))(like).ravel()
            for where, like in _kinds(self._lives())
        ]
        return jnp.concatenate([jnp.where(bends, times, NO_CORNER), *own])

    def _integrated_moment(self, order: int, effort: Effort, skip: Any = False) -> Estimate:
        typical, index = self._typical(), self._tail_index()

        def reliability(t: Array) -> Estimate:
            now = vmap(lambda t: self._snapshot(t, effort))(t)
            # The integral ends on a pure power of t, which dependence can keep R from reaching.
            local = -jnp.diff(jnp.log(now.reliability)) / jnp.diff(jnp.log(t))
            lost = jnp.abs(1 / jnp.maximum(local - order, epsilon()) - 1 / (index - order))
            last_stretch = (t[1:] > typical * vast() ** 0.9) & (now.reliability[1:] > tiny())
            share = jnp.append(0.0, jnp.where(last_stretch & (index < order + 1), lost / 5, 0.0))
            return Estimate(
                now.reliability[:, None], (now.error + share * now.reliability)[:, None]
            )

        problem = Moment(order, 1, typical, index, jnp.asarray(skip))
        moment = integrate(problem, reliability, self._corners(), effort.level)
        return jax.tree.map(jnp.squeeze, moment)


def each(lives: Sequence[Lifetime], question: Callable[..., T], *arguments: Array) -> T:
    """Every life's answer, stacked. Lives of one kind are traced once."""
    kinds = _kinds(lives)
    answers = [
        vmap(question, axis_size=len(where))(like, *(x[where] for x in arguments))
        for where, like in kinds
    ]
    stacked = jax.tree.map(lambda *parts: jnp.concatenate(parts), *answers)
    places = np.argsort(np.concatenate([where for where, _ in kinds]))
    return stacked if np.all(np.diff(places) > 0) else jax.tree.map(lambda x: x[places], stacked)


def _kinds(lives: Sequence[Lifetime]) -> list[tuple[np.ndarray, Lifetime]]:
    """The positions of the lives of each kind, and those lives with their parameters stacked."""
    positions: dict[Any, list[int]] = {}
    for i, life in enumerate(lives):
        leaves, structure = jax.tree.flatten(life)
        positions.setdefault((structure, *map(jnp.shape, leaves)), []).append(i)
    return [
        (np.array(where), jax.tree.map(lambda *x: jnp.stack(x), *(lives[i] for i in where)))
        for where in positions.values()
    ]


def failing_between(start: Snapshot, end: Snapshot, since: Array, until: Array) -> Estimate:
    """The chance of failing after one time and by a later one."""
    early = end.unreliability < start.reliability
    change = jnp.where(
        early, end.unreliability - start.unreliability, start.reliability - end.reliability
    )
    direct = Estimate(change, jnp.where(since < until, start.error + end.error, 0.0))
    # Over a short time that difference cancels, and the trapezoid rule does better.
    length, bend = until - since, jnp.abs(end.density - start.density)
    height = (start.density + end.density) / 2
    doubt = bend + start.density_error + end.density_error + height * quotient(length, until) ** 2
    trapezoid = Estimate(length * height, length * doubt)
    smooth = (length < _SHORT * until) & (jnp.abs(trapezoid.value - change) <= direct.error)
    found = select(smooth, better(direct, trapezoid), direct)
    return Estimate(found.value - lax.stop_gradient(jnp.minimum(found.value, 0.0)), found.error)


def from_start(
    at: Callable[[Array], tuple[Snapshot, Snapshot]], t: Array, typical: Array
) -> Snapshot:
    """Extend to t = 0 a formula for a system and for the failures of its unbacked units."""
    found: list[Snapshot] = []

    def system(t: Array) -> Snapshot:
        found.extend(at(t))
        return found[0]

    now = from_zero(system, t, typical)
    # A second cause that fades very slowly makes a finite density at 0 look as if it vanished.
    floor = from_zero(lambda _: found[1], t, typical)
    return select((t == 0) & (now.density == 0) & (now.unreliability == 0), floor, now)


def finite(density: Array) -> Array:
    """A stand-in for an infinite density, which is harmless in a state that has no chance."""
    return jnp.where(jnp.isinf(density), vast() ** 2, density)


def with_infinities(density: Estimate, of_lives: Array) -> Estimate:
    """Undo `finite`. If two lives have infinite densities, a finite sum may have lost a part."""
    infinite = jnp.sum(jnp.isinf(of_lives))
    diverges = (infinite > 0) & (density.value > vast())
    error = jnp.where(diverges, 0.0, jnp.where(infinite > 1, jnp.inf, density.error))
    return Estimate(jnp.where(diverges, jnp.inf, density.value), error)


def snapped(index: Array) -> Array:
    """A tail index of exactly 1 or 2 must not be taken for a hair more."""
    nearest = jnp.round(index)
    return jnp.where(jnp.abs(index - nearest) < 1e3 * epsilon(), nearest, index)


def _without_each(values: Array, neutral: float) -> Array:
    return jnp.where(np.eye(len(values), dtype=bool), neutral, values)
