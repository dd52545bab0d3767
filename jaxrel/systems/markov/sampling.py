"""A chain with constant rates played out jump by jump, for the simulator."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import History
from jaxrel.numerics.chains.censoring import Censored
from jaxrel.numerics.loops import when
from jaxrel.systems.markov.engines.dense import Dense

_MAX_JUMPS = 10**7  # a longer run is given up, as NaN
_JUMPS_WORTH_PLAYING = 2000


class Walk(NamedTuple):
    jumps: Array
    time: Array
    state: Array
    uptime: Array
    failures: Array

    @staticmethod
    def begin(chain: Dense, key: Array) -> "Walk":
        state = jax.random.choice(jax.random.fold_in(key, 0), len(chain.start), p=chain.start)
        return Walk(
            jnp.ones((), int), jnp.zeros(()), state, jnp.zeros(()), 1 - chain.marks.up[state]
        )

    def until(self, chain: Dense, key: Array, end: Array, stop_at_failure: bool) -> "Walk":
        """The walk up to `end`. By lack of memory, a stay that is cut at `end` can start afresh."""
        up, totals = chain.marks.up, jnp.cumsum(chain.rates, axis=1)

        def unfinished(walk: Walk) -> Array:
            going = (walk.time < end) & (walk.jumps < _MAX_JUMPS) & jnp.all(chain.rates >= 0)
            return going & (walk.failures == 0) if stop_at_failure else going

        def jump(walk: Walk) -> Walk:
            wait, choice = 1 - jax.random.uniform(jax.random.fold_in(key, walk.jumps), (2,))
            row = totals[walk.state]
            time = jnp.fmin(walk.time + jnp.abs(jnp.log(wait)) / row[-1], end)
            state = jnp.where(time < end, jnp.sum(row < choice * row[-1]), walk.state)
            uptime = walk.uptime + jnp.where(up[walk.state] > 0, time - walk.time, 0.0)
            failures = walk.failures + up[walk.state] * (1 - up[state])
            return Walk(walk.jumps + 1, time, state, uptime, failures)

        return lax.while_loop(unfinished, jump, self)

    def history(self, up: Array, t: Array) -> History:
        uptime = jnp.where(self.time >= t, self.uptime, jnp.nan)
        return History(up[self.state] > 0, self.state, uptime, self.failures)


def first_failure(chain: Dense, key: Array, by_quantile: Callable[[], Array]) -> Array:
    """A chain that makes too many jumps before it fails is drawn by its quantiles instead."""
    stopped = chain.stopped
    times, ends = Censored.of(stopped.rates).until_root(chain.start)
    leaving = jnp.sum(stopped.rates, axis=1)
    endless = jnp.sum(ends * leaving) > 0
    playable = (jnp.sum(times * leaving) < _JUMPS_WORTH_PLAYING) & ~endless
    walk = Walk.begin(chain, key).until(stopped, key, jnp.where(playable, jnp.inf, 0.0), True)
    return when(~playable, by_quantile, walk.time)


def history(chain: Dense, key: Array, t: Array) -> History:
    walk = Walk.begin(chain, key)
    walk = walk._replace(failures=jnp.zeros(())).until(chain, key, t, False)
    return walk.history(chain.marks.up, t)
