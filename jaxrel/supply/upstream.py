"""Units that wait for another shelf: a base's for the depot, or an assembly's for its sub-parts.

That shelf has Poisson demand and serves it in order. So each of its backorders is independently
ours, by our share of its demand (Simon, 1971; Graves, 1985).
"""

from typing import Any, NamedTuple

import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.chains import poisson
from jaxrel.numerics.precision import tiny
from jaxrel.solver.arguments.checks import ArgumentError, Domain, as_vector, shortened
from jaxrel.supply.counts import Count, demands

METHODS = ("exact", "vari_metric", "metric")
MOST_UPSTREAM = 20_000
"""The largest mean pipeline of a shelf that others wait for."""
SHARE = Domain("a share, from 0 to 1", lambda x: (x >= 0) & (x <= 1))
UNSEEN = 1e-24
"""A bound on what the pipelines that are too long to be summed add to any measure."""
LOG_UNSEEN = 80.0
"""Minus the log of their chance."""


class Upstream(NamedTuple):
    """A shelf with a Poisson pipeline."""

    mean: Array
    spares: Array

    def backorders(self) -> tuple[Array, Array]:
        """The backorders' mean, and their variance less their mean."""
        mean, spares = self._floored(), self.spares.astype(self.mean.dtype)
        (beyond, within), edge = poisson.at_least(spares + 1, mean), poisson.exactly(spares, mean)
        short = self.mean * edge + (self.mean - spares) * beyond
        on_hand = self.mean * edge + (spares - self.mean) * within
        return short, spares * beyond - short * on_hand

    def added_to(self, count: Count, share: Array) -> Count:
        """`count` and our share of the backorders, by Horner's rule over their number."""
        mean, spares = self._floored(), self.spares.astype(self.mean.dtype)
        top = jnp.where(mean <= 2 * MOST_UPSTREAM, longest_seen(mean), 0.0)

        def with_weight(total: Count, weight: Array) -> Count:
            return jax.tree.map(lambda a, b: a + weight * b, total, count)

        def step(carry: tuple[Array, Count]) -> tuple[Array, Count]:
            n, total = carry
            chance = self.mean / n * poisson.exactly(n - 1, mean)
            return n - 1, with_weight(total, chance).plus_one(share)

        start = lax.stop_gradient(top), jax.tree.map(jnp.zeros_like, count)
        total = lax.while_loop(lambda carry: carry[0] > jnp.maximum(spares, 0), step, start)[1]
        short, over = self.backorders()
        total = with_weight(total, poisson.at_least(spares + 1, mean)[1])
        return total._replace(variance=count.variance + share * (short + share * over))

    def _floored(self) -> Array:
        """Above 0, for its logarithm."""
        return self.mean + tiny() ** 0.25


def pipeline_behind(own: Array, shelves: Upstream, shares: Array, method: str, size: int) -> Count:
    """A Poisson count of mean `own`, and our shares of the backorders of several shelves."""
    if method == "exact":

        def add(count: Count, shelf: tuple[Upstream, Array]) -> tuple[Count, None]:
            return shelf[0].added_to(count, shelf[1]), None

        return lax.scan(add, demands(own, 0.0, size), (shelves, shares))[0]
    short, over = shelves.backorders()
    return approximated(own + jnp.sum(shares * short), jnp.sum(shares**2 * over), method, size)


def approximated(mean: Array, over: Array, method: str, size: int) -> Count:
    """A pipeline by an approximate method, from its mean and its variance less its mean."""
    extra = over / (mean + tiny() ** 0.25) if method == "vari_metric" else 0.0
    return demands(mean, jnp.where(extra < 0, 0.0, extra), size)


def longest_seen(mean: Array) -> Array:
    """The longest Poisson pipeline that is summed, by Bernstein's inequality."""
    return jnp.ceil(mean + LOG_UNSEEN / 3 + jnp.sqrt(LOG_UNSEEN**2 / 9 + 2 * LOG_UNSEEN * mean))


def checked_method(method: Any, name: str = "method") -> str:
    if not isinstance(method, str) or method not in METHODS:
        allowed = " or ".join(map(repr, METHODS))
        raise ArgumentError(name, f"{name} is {shortened(method)}, but must be {allowed}.")
    return method


def vectors(**arguments: Any) -> dict[str, Any]:
    """Lists that hold arrays, as arrays with the list's axis last."""
    return {name: as_vector(name, value) for name, value in arguments.items()}


def common_length(arrays: dict[str, Any], kind: str, most: int) -> int:
    """The length of the arrays' last axes. One number serves for all."""
    length, longest = 1, ""
    for name, array in arrays.items():
        own = array.shape[-1] if array.ndim else 1
        if not 1 <= own <= most:
            problem = f"{name} has {own:,} entries, but there may be from 1 to {most:,} {kind}."
            raise ArgumentError(name, problem)
        if 1 != own != length != 1:
            problem = f"{name} has {own} entries and {longest} has {length}. The {kind} run along "
            raise ArgumentError(name, f"{problem}the last axis: give one entry for each.")
        if own > length:
            length, longest = own, name
    return length
