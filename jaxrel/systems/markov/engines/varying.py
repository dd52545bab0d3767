"""A chain whose rates are functions of time."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.chains.ode_steps import NEGLIGIBLE, Position, advance_to, stay_at
from jaxrel.numerics.estimate import Estimate, Snapshot, first_instant, rounded, select
from jaxrel.numerics.precision import epsilon, max_exponent, vast
from jaxrel.numerics.roots import bisect_log_time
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

Earning = Callable[[Dense, Array], Array]
"""A map from the chain with the rates of one time, and that time, to what each state earns."""


def earning_nothing(chain: Dense, t: Array) -> Array:
    return jnp.zeros((len(chain.start), 0))


class TimeVarying(NamedTuple):
    rates: Callable[[Array], Array]
    corners: Array
    start: Array
    marks: Marks
    level: int

    def at(self, measure: Measure, times: Times) -> Estimate:
        chances, _ = self._run(times, False, earning_nothing)[0]
        return vmap(weighted)(chances, vmap(lambda t: self.frozen(t).columns(measure))(times.times))

    def until(self, measure: Measure, times: Times) -> Estimate:
        return self._run(times, False, lambda chain, t: chain.columns(measure))[0][1]

    def steady(self, measure: Measure) -> Estimate:
        """Rates that vary need have no limit, so none is claimed."""
        nothing = 0 * self.frozen(self.typical()).columns(measure)[0]
        return Estimate(nothing + jnp.nan, nothing + jnp.inf)

    def ever(self, measure: Measure) -> Estimate:
        return self.steady(measure)

    def survival(self, times: Times) -> Snapshot:
        (chances, _), reached = self._run(times, True, earning_nothing)
        value, error = vmap(self.curves)(chances, reached)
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
        found = Estimate(
            value + tail,
            error + 1e-3 * (tail + now.reliability * end**orders * (index > _LIGHT_TAIL)),
        )
        return select((index > orders) | (error == jnp.inf), found, rounded(jnp.inf))

    def tail_index(self) -> Array:
        index = self._index(*self._to_the_end()[1:])
        return jnp.where(index < _LIGHT_TAIL, index, jnp.inf)

    def final_hazard(self) -> Array:
        late = self.frozen(self.typical() * vast() ** 0.5).final_hazard()
        later = self.frozen(self.typical() * vast()).final_hazard()
        level = jnp.abs(later - late) < 1e-9 * late
        return jnp.where(level, later, jnp.where(later <= late, 0.0, jnp.inf))

    def typical(self) -> Array:
        """The rough time of the first jump."""

        def is_early(t: Array) -> Array:
            return t * jnp.vdot(self.start, jnp.sum(self.rates(t), axis=1)) < 1

        return lax.stop_gradient(jnp.exp(bisect_log_time(is_early, max_exponent() / 8, 10)))

    def frozen(self, t: Array) -> Dense:
        """The chain with the rates of one time."""
        rates = self.rates(jnp.where(t != 0, t, first_instant(jnp.ones(()))))
        return Dense(jnp.where(rates >= 0, rates, jnp.nan), self.start, self.marks)

    def curves(self, chances: Estimate, t: Array) -> Estimate:
        return weighted(chances, survival_columns(self.marks.up, self.frozen(t).to_down))

    def solve(
        self,
        starts: Array,
        ends: Array,
        stopped: bool,
        earning: Earning,
        whole: bool = False,
        since: Array | None = None,
    ) -> Position:
        """Solve from each row of `starts` to each of the `ends`, with a halt at every corner.

        A `whole` solution goes on when nothing is left alive, and has signed errors.
        It begins at 0, or just after the time `since`.
        """

        def varying(t: Array) -> tuple[Array, Array]:
            chain = self.frozen(t)
            return (chain.stopped if stopped else chain).rates, earning(chain, t)

        tolerance = max(1e-11 / 30 ** min(self.level, 1), 100 * epsilon())
        alive = self.marks.up if stopped and not whole else None

        def advance(position: Position, halt: tuple[Array, Array]) -> tuple[Position, Position]:
            end, is_corner = halt
            position = stay_at(varying, position, end, is_corner)
            position = advance_to(varying, position, end, tolerance, alive, whole)
            return position, position

        # A corner that is not needed is put before the start.
        ahead = self.corners >= 0 if since is None else self.corners > since
        corners = jnp.where(ahead & (self.corners <= ends.max()), self.corners, -1.0)
        halts = jnp.append(corners, ends)
        order = jnp.argsort(halts)
        # The end of a period is the last corner of it.
        is_corner = (order < len(corners)) | (whole & (order == len(halts) - 1))
        start = Position.at_start(starts, varying(jnp.zeros(()))[1].shape[1])
        start = start if since is None else start._replace(time=since)
        _, found = lax.scan(advance, start, (halts[order], is_corner))
        return jax.tree.map(lambda x: x[jnp.argsort(order)[len(corners) :]], found)

    def _run(
        self, times: Times, stopped: bool, earning: Earning
    ) -> tuple[tuple[Estimate, Estimate], Array]:
        """The chances and the totals earned at each time, and the times that were reached."""
        # A state that only a rate of 0 leads to holds nothing, but the steps must follow it too.
        everywhere = [jnp.ones_like(self.start) / len(self.start)] * (self.level > 0)
        found = self.solve(jnp.stack([self.start, *everywhere]), times.times, stopped, earning)
        return vmap(Position.estimates)(found), found.time

    def _to_the_end(self) -> tuple[Estimate, Snapshot, Array]:
        """The integrals of R and 2 t R as far as R can be followed, R there, and where that is."""
        typical, latest = self.typical(), lax.stop_gradient(jnp.max(self.corners, initial=0.0))
        # Without a halt on the way, the first step could pass over the whole life.
        horizon = Times(jnp.stack([typical, (typical + latest) * vast() ** 0.5]))
        found = self._run(
            horizon, True, lambda _, t: self.marks.up[:, None] * jnp.stack([1.0, 2 * t])
        )
        (chances, integrals), end = jax.tree.map(lambda x: x[-1], found)
        return integrals, as_snapshot(self.curves(chances, end)), end

    def _index(self, now: Snapshot, end: Array) -> Array:
        """The power of time with which R falls at the end, rounded so that 1 is not 1.000001."""
        index = jnp.where(
            now.reliability > NEGLIGIBLE, end * now.density / now.reliability, jnp.inf
        )
        return jnp.where(jnp.abs(index - jnp.round(index)) < 1e-4, jnp.round(index), index)
