"""A chain whose rates repeat: one period is solved from every state, and raised to a power."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.chains.censoring import Censored
from jaxrel.numerics.chains.ode_steps import NEGLIGIBLE, Position
from jaxrel.numerics.chains.squaring import after_steps
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.times import Times
from jaxrel.systems.markov.engines.base import Measure, as_snapshot, survival_columns, weighted
from jaxrel.systems.markov.engines.dense import Dense
from jaxrel.systems.markov.engines.varying import Earning, TimeVarying, earning_nothing

_PROBES = (np.arange(1, 14) * 0.6180339887498949) % 1  # as shares of the period

Moves = Float[Array, "2 time state state+kind"]
"""From each state, the chance of each and the totals earned: by a fine and a coarse solution."""


def repeats(rates: Callable[[Array], Array], period: Array) -> Array:
    """Whether later rates are those of the first period, or are left as they were at its end."""
    times = period * (_PROBES + np.array([[0], [1], [7], [1000]]))
    first, *later = vmap(vmap(rates))(lax.stop_gradient(times))
    slack = 1e6 * epsilon() * jnp.max(first, axis=0)
    same = jnp.all(jnp.abs(jnp.stack(later) - first) <= slack)
    return same | jnp.all(jnp.stack(later) == later[0][0])


class Periodic(NamedTuple):
    within: TimeVarying
    """The chain in its first period."""
    period: Array

    def at(self, measure: Measure, times: Times) -> Estimate:
        chances, phases = self._run(times.times, False, earning_nothing)
        columns = vmap(lambda t: self.within.frozen(t).columns(measure))(phases)
        return vmap(weighted)(chances, columns)

    def until(self, measure: Measure, times: Times) -> Estimate:
        found, _ = self._run(times.times, False, lambda chain, t: chain.columns(measure))
        return jax.tree.map(lambda x: x[:, len(self.within.start) :], found)

    def steady(self, measure: Measure) -> Estimate:
        """The mean over a period, once the chain has settled into its cycle."""

        def of(move: Array, earned: Array) -> Array:
            return Censored.of(move).limit(self.within.start) @ earned / self.period

        return self._of_one_period(of, False, lambda chain, t: chain.columns(measure))

    def ever(self, measure: Measure) -> Estimate:
        def of(move: Array, earned: Array) -> Array:
            chain = Censored.of(move)
            endless = chain.limit(self.within.start) @ earned > 0
            return jnp.where(endless, jnp.inf, chain.until_root(self.within.start)[0] @ earned)

        return self._of_one_period(of, False, lambda chain, t: chain.columns(measure))

    def survival(self, times: Times) -> Snapshot:
        chances, phases = self._run(times.times, True, earning_nothing)
        return as_snapshot(vmap(self.within.curves)(chances, phases))

    def eventual(self) -> Snapshot:
        def of(move: Array, _: Array) -> Array:
            ends = Censored.of(move).until_root(self.within.start)[1]
            return ends @ survival_columns(self.within.marks.up, jnp.zeros(()))

        return as_snapshot(self._of_one_period(of, True, earning_nothing))

    def moments(self) -> Estimate:
        up = self.within.marks.up

        def of(move: Array, earned: Array) -> Array:
            chain = Censored.of(move)
            visits, ends = chain.until_root(self.within.start)
            # Each visit, times the number of periods before it.
            waited = chain.until_root(visits)[0] - visits
            mean, square = visits @ earned
            found = jnp.stack([mean, square + 2 * self.period * (waited @ earned[:, 0])])
            return jnp.where(ends @ up > 0, jnp.inf, found)

        return self._of_one_period(of, True, lambda _, t: up[:, None] * jnp.stack([1.0, 2 * t]))

    def tail_index(self) -> Array:
        return jnp.where(self.eventual().reliability > 0, 0.0, jnp.inf)

    def final_hazard(self) -> Array:
        """The hazard's limit. It goes on swinging, unless it dies away."""
        return jnp.where(self.tail_index() > 0, jnp.nan, 0.0)

    def typical(self) -> Array:
        leaving = vmap(lambda t: self.within.frozen(t).rates.sum(axis=1))(self.period * _PROBES)
        rate = jnp.mean(leaving @ self.within.start)
        return lax.stop_gradient(jnp.where(rate > 0, 1 / rate, self.period))

    def restricted_mean(self, times: Array) -> Estimate:
        found, _ = self._run(times, True, _time_up)
        return Estimate(found.value[:, -1], jnp.where(times > 0, found.error[:, -1], 0.0))

    def mean_residual_life(self, times: Array) -> Estimate:
        """The survivors are followed to the end of their period, and then a period at a time."""
        start, up = self.within.start, self.within.marks.up
        size, (periods, phases) = len(start), self._split(times)
        moves, rounding = self._moves(phases, True, _time_up)
        alive = self._rows(moves, periods)[..., :size] * up
        left = jnp.sum(alive, axis=-1)
        survivors = alive / jnp.where(left > 0, left, 1.0)[..., None]

        def to_end_of_period(starts: Array, phase: Array) -> tuple[Array, Array]:
            found = self.within.solve(starts, self.period[None], True, _time_up, True, phase)
            both, rounding = _fine_and_coarse(found)
            return jnp.stack([both[0, 0, 0], both[1, 0, 1]]), rounding

        def from_there(move: Array, rows: Array) -> Array:
            chain = Censored.of(move[:, :size] * (1 - np.eye(size)))
            visits, ends = vmap(chain.until_root)(rows[:, :size])
            return jnp.where(ends @ up > 0, jnp.inf, rows[:, size] + visits @ move[:, size])

        rows, more = vmap(to_end_of_period, (1, 0), (1, 0))(survivors, phases)
        fine, coarse = vmap(from_there)(moves[:, -1], rows)
        # Only the survivors' shares count, so a chance is negligible beside one period's survival.
        exponent, turns = -jnp.log(lax.stop_gradient(left[0])), periods + 1
        unseen = NEGLIGIBLE * jnp.minimum(turns, size) * jnp.exp(exponent / turns)
        share = (rounding + more) * (1 + exponent) + unseen + tiny() ** 0.9 * jnp.exp(exponent)
        found = Estimate(fine, jnp.abs(fine - coarse) + share * (fine + tiny()))
        found = select((fine == jnp.inf) & (share < 1), rounded(jnp.inf), found)
        found = select(left[0] > 0, found, Estimate(jnp.full((), jnp.nan), jnp.full((), jnp.inf)))
        return select(start @ up > 0, found, rounded(0.0))

    def _moves(self, phases: Array, stopped: bool, earning: Earning) -> tuple[Moves, Array]:
        """The moves up to each of the phases, and then for the whole period.

        Also its relative rounding.
        """
        starts, ends = jnp.eye(len(self.within.start)), jnp.append(phases, self.period)
        return _fine_and_coarse(self.within.solve(starts, ends, stopped, earning, True))

    def _of_one_period(self, formula: Callable[..., Array], stopped: bool, earning: Earning) -> Any:
        moves, rounding = self._moves(jnp.zeros(0), stopped, earning)
        size = len(self.within.start)
        onward = moves[:, 0, :, :size] * (1 - np.eye(size))
        fine, coarse = vmap(formula)(onward, moves[:, 0, :, size:])
        found = Estimate(fine, jnp.abs(fine - coarse) + rounding * (fine + tiny()))
        return select((fine == jnp.inf) & (rounding < jnp.inf), rounded(jnp.inf), found)

    def _run(self, times: Array, stopped: bool, earning: Earning) -> tuple[Estimate, Array]:
        """At each time, the states' chances and then the totals earned; and the time's phase."""
        periods, phases = self._split(times)
        moves, rounding = self._moves(phases, stopped, earning)
        fine, coarse = self._rows(moves, periods)
        # A chance that decays has as many roundings as its exponent.
        exponent = 1 + jnp.abs(jnp.log(jnp.maximum(lax.stop_gradient(fine), tiny())))
        error = jnp.abs(fine - coarse) + rounding * (exponent * fine + tiny())
        floor = NEGLIGIBLE * jnp.minimum(periods, len(self.within.start))[:, None]
        return Estimate(fine, error + floor), phases

    def _split(self, times: Array) -> tuple[Array, Array]:
        """The whole periods before each time, and its phase."""
        periods = lax.stop_gradient(jnp.floor(times / self.period * (1 + 4 * epsilon())))
        phases = times - periods * self.period
        return periods, phases + lax.stop_gradient(jnp.clip(phases, 0, self.period) - phases)

    def _rows(self, moves: Moves, periods: Array) -> Float[Array, "2 time state+kind"]:
        """The chances and totals from the start, through the whole periods and on to the phases."""
        size, width = moves.shape[-2:]

        def rows_of(moves: Array) -> Array:
            square = jnp.tile(jnp.eye(width), (len(moves), 1, 1)).at[:, :size].set(moves)
            start = jnp.tile(jnp.pad(self.within.start, (0, width - size)), (len(periods), 1))
            rows = after_steps(start, square[-1], size, periods, False)
            return jnp.einsum("ti,tij->tj", rows, square[:-1], precision="highest")

        return vmap(rows_of)(moves)


def _time_up(chain: Dense, t: Array) -> Array:
    return chain.marks.up[:, None]


def _fine_and_coarse(found: Position) -> tuple[Moves, Array]:
    """The two solutions that a whole one holds, and their relative rounding."""
    fine, gap = jnp.concatenate([found.chances, found.earned], axis=-1).swapaxes(0, 1)
    both = jnp.stack([fine, fine + gap])
    # Noise must not open a way that the rates leave shut.
    noise = lax.stop_gradient(jnp.where(both < 1e-10 * NEGLIGIBLE, both, 0.0))
    return both - noise, 64 * epsilon() * (8 + found.steps[-1] ** 0.5) + found.lost[-1]
