"""A chain whose rates are functions of time."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.numerics.chains.collocation import NEGLIGIBLE, Position, Varying, advance_to
from jaxrel.numerics.estimate import Estimate, Snapshot, first_instant, rounded, select
from jaxrel.numerics.precision import epsilon, max_exponent, vast
from jaxrel.numerics.times import Times
from jaxrel.systems.markov.engines.base import (
    Marks,
    Measure,
    as_snapshot,
    survival_columns,
    weighted,
)
from jaxrel.systems.markov.engines.dense import Dense

MAX_STATES = 128
_LIGHT_TAIL = 20.0  # a power of time past which no moment notices the tail


class TimeVarying(NamedTuple):
    rates: Callable[[Array], Array]
    start: Array
    marks: Marks
    level: int

    def at(self, measure: Measure, times: Times) -> Estimate:
        chances, _ = self._run(times, False, lambda chain, t: jnp.zeros((len(self.start), 0)))[0]
        return jax.vmap(weighted)(
            chances, jax.vmap(lambda t: self._frozen(t).columns(measure))(times.times)
        )

    def until(self, measure: Measure, times: Times) -> Estimate:
        return self._run(times, False, lambda chain, t: chain.columns(measure))[0][1]

    def steady(self, measure: Measure) -> Estimate:
        """Rates that vary need have no limit, so none is claimed."""
        nothing = 0 * self._frozen(self.typical()).columns(measure)[0]
        return Estimate(nothing + jnp.nan, nothing + jnp.inf)

    def ever(self, measure: Measure) -> Estimate:
        return self.steady(measure)

    def survival(self, times: Times) -> Snapshot:
        (chances, _), reached = self._run(
            times, True, lambda chain, t: jnp.zeros((len(self.start), 0))
        )
        value, error = jax.vmap(self._curves)(chances, reached)
        # What was left when the solver stopped goes on falling at least as it did then.
        stopped = (reached < times.times)[:, None]
        fall = (reached / times.times) ** (reached * value[:, 2] / value[:, 0])
        left = (value + error)[:, ::2] * jnp.fmin(fall, 1.0)[:, None]
        over = Estimate(
            jnp.array([0.0, 1.0, 0.0]), left[:, [0, 0, 1]] + jnp.where(error < jnp.inf, 0, error)
        )
        return as_snapshot(select(stopped, over, Estimate(value, error)))

    def eventual(self) -> Snapshot:
        _, now, _ = self._to_the_end()
        return select(self.tail_index() > 0, Snapshot.certain(1), now)

    def moments(self) -> Estimate:
        (value, error), now, end = self._to_the_end()
        index, orders = self._index(now, end), jnp.arange(1, 3)
        tail = now.reliability * end**orders * orders / (index - orders)
        found = Estimate(value + tail, error + 1e-3 * tail)
        return select((index > orders) | (error == jnp.inf), found, rounded(jnp.inf))

    def tail_index(self) -> Array:
        index = self._index(*self._to_the_end()[1:])
        return jnp.where(index < _LIGHT_TAIL, index, jnp.inf)

    def final_hazard(self) -> Array:
        late = self._frozen(self.typical() * vast() ** 0.5).final_hazard()
        later = self._frozen(self.typical() * vast()).final_hazard()
        level = jnp.abs(later - late) < 1e-9 * late
        return jnp.where(level, later, jnp.where(later <= late, 0.0, jnp.inf))

    def typical(self) -> Array:
        """About when the first jump comes, by bisection in log time."""
        reach = max_exponent() / 8

        def halve(i: Array, log_time: Array) -> Array:
            t = jnp.exp(log_time)
            is_early = t * jnp.vdot(self.start, jnp.sum(self.rates(t), axis=1)) < 1
            return log_time + jnp.where(is_early, reach, -reach) * 0.5 ** (i + 1)

        return jax.lax.stop_gradient(jnp.exp(jax.lax.fori_loop(0, 10, halve, jnp.zeros(()))))

    def _frozen(self, t: Array) -> Dense:
        """The chain with the rates of one time."""
        rates = self.rates(jnp.where(t > 0, t, first_instant(jnp.ones(()))))
        return Dense(jnp.where(rates >= 0, rates, jnp.nan), self.start, self.marks)

    def _curves(self, chances: Estimate, t: Array) -> Estimate:
        return weighted(chances, survival_columns(self.marks.up, self._frozen(t).to_down))

    def _run(
        self, times: Times, stopped: bool, earning: Callable[[Dense, Array], Array]
    ) -> tuple[tuple[Estimate, Estimate], Array]:
        """The chances and the totals earned at each time, and the times that were reached."""

        def rates_and_earning(t: Array) -> tuple[Array, Array]:
            chain = self._frozen(t)
            return (chain.stopped if stopped else chain).rates, earning(chain, t)

        varying: Varying = rates_and_earning
        tolerance = max(1e-11 / 30 ** min(self.level, 1), 100 * epsilon())

        def advance(position: Position, end: Array) -> tuple[Position, Position]:
            alive = self.marks.up if stopped else None
            position = advance_to(varying, position, end, tolerance, alive)
            return position, position

        rates, earns = varying(jnp.zeros(()))
        _, found = jax.lax.scan(advance, Position.at_start(self.start, earns.shape[1]), times.times)
        # No step is taken to reach 0, so the slope there is added by hand.
        instant = jnp.where(times.times == 0, times.times, 0.0)[:, None]
        slope = self.start @ rates - self.start * jnp.sum(rates, axis=1)
        found = found._replace(
            chances=found.chances.at[:, 0].add(instant * slope),
            earned=found.earned.at[:, 0].add(instant * (self.start @ earns)),
        )
        return jax.vmap(Position.estimates)(found), found.time

    def _to_the_end(self) -> tuple[Estimate, Snapshot, Array]:
        """The integrals of R and 2 t R as far as R can be followed, R there, and where that is."""
        horizon = Times(self.typical()[None] * vast() ** 0.5)
        found = self._run(
            horizon, True, lambda _, t: self.marks.up[:, None] * jnp.stack([1.0, 2 * t])
        )
        (chances, integrals), end = jax.tree.map(lambda x: x[0], found)
        return integrals, as_snapshot(self._curves(chances, end)), end

    def _index(self, now: Snapshot, end: Array) -> Array:
        """The power of time with which R falls at the end, rounded so that 1 is not 1.000001."""
        index = jnp.where(
            now.reliability > NEGLIGIBLE, end * now.density / now.reliability, jnp.inf
        )
        return jnp.where(jnp.abs(index - jnp.round(index)) < 1e-4, jnp.round(index), index)
