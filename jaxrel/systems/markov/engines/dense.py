"""A chain with constant rates that is small enough to hold as a matrix."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.chains.absorption import transient
from jaxrel.numerics.chains.censoring import Censored
from jaxrel.numerics.chains.squaring import propagate
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.numerics.times import Times
from jaxrel.systems.markov.engines.base import (
    Marks,
    Measure,
    as_snapshot,
    slowest_stay,
    survival_columns,
    weighted,
)

MAX_STATES = 2048


class Dense(NamedTuple):
    rates: Float[Array, "state state"]
    """The rates, with a diagonal of 0."""
    start: Float[Array, " state"]
    marks: Marks
    reverse: bool = False

    @property
    def to_down(self) -> Array:
        return jnp.sum(self.rates * (1 - self.marks.up), axis=1)

    @property
    def stopped(self) -> "Dense":
        """The same chain with no way out of the down states."""
        return self._replace(rates=self.rates * self.marks.up[:, None])

    def columns(self, measure: Measure) -> Array:
        return self.marks.columns(measure, self.to_down)

    def run(self, times: Times, earning: Array | None = None) -> tuple[Estimate, Estimate]:
        """The states' chances, and the totals earned."""
        size = len(self.start)
        earning = jnp.zeros((size, 0)) if earning is None else earning
        rows = propagate(self.rates, self.start, earning, times, self.reverse)
        return Estimate(*(x[:, :size] for x in rows)), Estimate(*(x[:, size:] for x in rows))

    def at(self, measure: Measure, times: Times) -> Estimate:
        return self._means(None if measure == "states" else self.columns(measure), times)

    def _means(self, columns: Array | None, times: Times) -> Estimate:
        nothing = jnp.zeros((len(self.start), 0))
        return propagate(self.rates, self.start, nothing, times, self.reverse, columns)

    def until(self, measure: Measure, times: Times) -> Estimate:
        return self.run(times, self.columns(measure))[1]

    def steady(self, measure: Measure) -> Estimate:
        limit = self._rounded(Censored.of(self.rates).limit(self.start))
        return limit if measure == "states" else weighted(limit, self.columns(measure))

    def ever(self, measure: Measure) -> Estimate:
        times, _ = Censored.of(self.rates).until_root(self.start)
        total = weighted(self._rounded(times), self.columns(measure))
        steady = self.steady(measure).value
        # Where that is 0 but about to grow, the total jumps to infinity.
        total = total._replace(value=total.value + vast() * steady)
        return select(steady > 0, rounded(jnp.inf), total)

    def survival(self, times: Times) -> Snapshot:
        value, error = self.stopped._means(survival_columns(self.marks.up, self.to_down), times)
        # A chance that decays has as many roundings as its exponent.
        exponent = -jnp.log(jnp.maximum(value[:, :1], tiny()))
        error += 8 * epsilon() * exponent * value * jnp.array([1, 0, 1])
        return as_snapshot(Estimate(value, error))

    def eventual(self) -> Snapshot:
        _, ends = Censored.of(self.stopped.rates).until_root(self.start)
        columns = survival_columns(self.marks.up, jnp.zeros(()))
        return as_snapshot(weighted(self._rounded(ends), columns))

    def moments(self) -> Estimate:
        chain = Censored.of(self.stopped.rates)
        times, ends = chain.until_root(self.start)
        moments = jnp.stack([jnp.sum(times), 2 * jnp.sum(chain.until_root(times)[0])])
        lasting = jnp.sum(ends * self.marks.up)
        return self._rounded(jnp.where(lasting > 0, jnp.inf, moments * (1 + vast() * lasting)))

    def tail_index(self) -> Array:
        return jnp.where(self.eventual().reliability > 0, 0.0, jnp.inf)

    def final_hazard(self) -> Array:
        times, _ = Censored.of(self.stopped.rates).until_root(self.start)
        # States that are never reached would only push the others into underflow.
        visited, fastest = times > 0, jnp.max(jnp.sum(self.rates, axis=1))
        rates = self.rates * visited[:, None] * self.marks.up
        exits = jnp.where(visited, self.to_down, fastest)

        def hazard(t: Array) -> Array:
            alive = (self.start * visited) @ transient(rates, exits, t).moves
            return jnp.sum(alive * exits) / jnp.sum(alive)

        # The hazard nears its limit like 1 / t at worst. Too late a time would underflow.
        reach = max(min(1 / epsilon(), tiny() ** (-0.9 / len(times))), 200)
        late = lax.stop_gradient(jnp.sum(times)) * reach
        early, later = vmap(hazard)(jnp.stack([late / 2, late]))
        limit = jnp.where(jnp.any(visited), 2 * later - early, jnp.inf)
        return jnp.where(self.tail_index() > 0, limit, 0.0)

    def typical(self) -> Array:
        return slowest_stay(jnp.sum(self.stopped.rates, axis=1))

    def _rounded(self, value: Array) -> Estimate:
        return rounded(value, 16 + 4 * len(self.start))
