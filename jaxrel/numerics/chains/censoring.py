"""Long-run distribution of a finite Markov chain, reducible or not, by GTH state reduction.

States are taken out one by one, last first, as by Grassmann, Taksar and Heyman (1985). A state
with no way left to the others is kept: it is the root of a closed class.

A root's rates are all 0, but may have derivatives, so they are carried along like any others. If
one would open a way to another root, the limit jumps, and its derivative is made vast to say so.
"""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.precision import vast

PerState = Float[Array, " state"]


class Censored(NamedTuple):
    rates: Float[Array, "state state"]
    """Each state's row and column as they were when it was taken out."""
    leaving: PerState
    """The state's total rate then: 0 for a root."""

    @staticmethod
    def of(rates: Float[Array, "state state"]) -> "Censored":
        states = jnp.arange(len(rates))

        def take_out(chain: Censored, state: Array) -> tuple[Censored, None]:
            onward = chain._onward(state)
            leaving = jnp.sum(onward)
            inward = jnp.where(chain._still_there(state), chain.rates[:, state], 0.0)
            rates = chain.rates + jnp.outer(inward, onward * _inverse(leaving))
            return Censored(rates, chain.leaving.at[state].set(leaving)), None

        start = Censored(rates, jnp.ones(len(rates)))
        return lax.scan(take_out, start, states, reverse=True)[0]

    @property
    def is_root(self) -> Array:
        return self.leaving == 0

    def until_root(self, start: PerState) -> tuple[PerState, PerState]:
        """The mean time in each state before a root is reached, and the chance of each root."""

        def pass_on(arrivals: PerState, state: Array) -> tuple[PerState, None]:
            share = arrivals[state] * _inverse(self.leaving[state])
            return arrivals + share * self._onward(state), None

        def put_back(times: PerState, state: Array) -> tuple[PerState, None]:
            return times.at[state].set(self._time_in(state, times, arrivals[state])), None

        states = jnp.arange(len(start))
        arrivals, _ = lax.scan(pass_on, start, states, reverse=True)
        times, _ = lax.scan(put_back, jnp.zeros_like(start), states)
        ends = jnp.where(self.is_root, arrivals, 0.0)
        leaks = jnp.where(self.is_root[:, None] & self.is_root, self.rates, 0.0)
        leaks *= ends[:, None] * (1 - jnp.eye(len(ends)))
        return times, ends + vast() * (leaks.sum(axis=0) - leaks.sum(axis=1))

    def limit(self, start: PerState) -> PerState:
        """The states' chances after an infinite time."""

        def put_back(carry: tuple[PerState, Array], state: Array) -> tuple[tuple, None]:
            shares, roots = carry
            # A state that no rate above 0 leads to belongs with the root that it leads to.
            root = jnp.where(self.is_root[state], state, roots[jnp.argmax(self._onward(state))])
            share = self._time_in(state, jnp.where(roots == root, shares, 0.0), jnp.zeros(()))
            # Each class is kept at a total of 1, as its shares may span more than floats can.
            shares, roots = shares.at[state].add(share), roots.at[state].set(root)
            return (shares / jnp.where(roots == root, 1 + share, 1.0), roots), None

        states = jnp.arange(len(start))
        (shares, roots), _ = lax.scan(put_back, (1.0 * self.is_root, states), states)
        return shares * self.until_root(start)[1][roots]

    def _still_there(self, state: Array) -> Array:
        states = jnp.arange(len(self.rates))
        return (states < state) | ((states > state) & self.is_root)

    def _onward(self, state: Array) -> PerState:
        return jnp.where(self._still_there(state), self.rates[state], 0.0)

    def _time_in(self, state: Array, earlier: PerState, arrivals: Array) -> Array:
        return (arrivals + jnp.sum(earlier * self.rates[:, state])) * _inverse(self.leaving[state])


def _inverse(rate: Array) -> Array:
    return jnp.where(rate > 0, 1 / jnp.where(rate > 0, rate, 1.0), 0.0)
