"""The distribution of a count, such as the units in repair, up to a largest stock.

What lies past that stock is kept as three sums, so the work does not grow with the mean. Small
results are sums of positive terms, and keep their digits.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.loops import power, running_sum
from jaxrel.numerics.precision import epsilon, vast
from jaxrel.numerics.stable import gentle_log
from jaxrel.numerics.transforms.power_series import product

MOST_LUMPY = 10_000
"""The largest ratio of variance to mean. A tail takes about 50 times as many terms."""

Pair = tuple[Array, Array]


class Tails(NamedTuple):
    """The tails of a count, with B = max(X - s, 0), for each s from 0 or for one."""

    beyond: Array
    """P(B > 0)."""
    excess: Array
    """E[B]."""
    triangle: Array
    """E[B (B + 1) / 2]."""


class Count(NamedTuple):
    """A random whole number X, 0 or more."""

    exactly: Float[Array, " stock"]
    rest: Tails
    """The tails at the last entry of `exactly`."""
    variance: Array

    @staticmethod
    def zero(size: int) -> "Count":
        nothing = jnp.zeros(())
        return Count(jnp.zeros(size).at[0].set(1.0), Tails(nothing, nothing, nothing), nothing)

    def tails(self) -> Tails:
        return Tails(*_summed_back(self.exactly, list(self.rest)))

    def plus(self, other: "Count") -> "Count":
        """The sum of two independent counts."""
        return self._sum(other, product(self.exactly, other.exactly))

    def plus_uniform(self, values: Array) -> "Count":
        """The sum with an independent count that is uniform on 0 to `values` - 1."""
        size, number = len(self.exactly), values.astype(self.exactly.dtype)
        past = jnp.maximum(number - size, 0)
        rest = Tails(*(x / number for x in _rising(past)[1:]))
        exactly = jnp.where(np.arange(size) < number, 1 / number, 0.0)
        uniform = Count(exactly, rest, (number**2 - 1) / 12)
        return self._sum(uniform, _moving_sum(self.exactly, values) / number)

    def _sum(self, other: "Count", exactly: Array) -> "Count":
        theirs, (beyond, excess, triangle) = other.tails(), self.rest
        mean = theirs.excess[0]
        within = [jnp.sum(self.exactly * tail[::-1]) for tail in theirs]
        rest = Tails(
            within[0] + beyond,
            within[1] + excess + beyond * mean,
            within[2] + triangle + excess * mean + beyond * theirs.triangle[0],
        )
        return Count(exactly, rest, self.variance + other.variance)

    def repeated(self, copies: Array) -> "Count":
        """The sum of that many independent copies."""
        return power(Count.plus, self, copies, Count.zero(len(self.exactly)), True)

    def plus_one(self, chance: Array) -> "Count":
        """The count with one more, by that chance. The variance is left as it was."""
        (beyond, excess, triangle), last = self.rest, self.exactly[-1]
        moved = jnp.concatenate([jnp.zeros(1), self.exactly[:-1]])
        rest = Tails(
            beyond + chance * last,
            excess + chance * (beyond + last),
            triangle + chance * (excess + beyond + last),
        )
        return Count((1 - chance) * self.exactly + chance * moved, rest, self.variance)


def demands(mean: Array, extra: Array | float, size: int) -> Count:
    """Negative binomial with the variance (1 + extra) * mean, so Poisson if `extra` is 0."""
    none, some, rest = _per_mean(mean, extra, size)
    exactly = jnp.concatenate([none[None], mean * some])
    return Count(exactly, Tails(*(mean * x for x in rest[:3])), mean * (1 + extra))


def earlier_demands(mean: Array, extra: Array | float, size: int) -> Count:
    """How many of those `demands` come before one of them that is picked at random.

    For a Poisson count, that is also the number up to a random moment of its period. For a mean
    of 0, it is the number ahead of a unit in its own batch.
    """
    _, some, rest = _per_mean(mean, extra, size + 1)
    (beyond,) = _summed_back(jnp.concatenate([jnp.zeros(1), some]), rest[:1])
    half = (mean + extra) / 2
    return Count(beyond[:-1], Tails(*rest[1:]), half * (1 + (mean + 5 * extra) / 6))


def _moving_sum(terms: Array, width: Array) -> Array:
    """Each term with those before it, `width` in all. Running sums would cancel, so it doubles."""
    size = len(terms)
    width = jnp.minimum(width, size).astype(jnp.int32)

    def double(carry: Pair, length: Any) -> tuple[Pair, None]:
        def joined(earlier: Array) -> Array:
            padded = jnp.concatenate([jnp.zeros_like(earlier), earlier])
            return carry[1] + lax.dynamic_slice_in_dim(padded, size - length, size)

        return (jnp.where(width & length > 0, joined(carry[0]), carry[0]), joined(carry[1])), None

    lengths = 2 ** np.arange(size.bit_length(), dtype=np.int32)
    return lax.scan(double, (jnp.zeros_like(terms), terms), lengths)[0][0]


def _summed_back(exactly: Array, rests: list[Array]) -> list[Array]:
    """The first few `Tails` at every stock, from their values at the last."""
    tails, terms = [], exactly[1:]
    for rest in rests:
        tails.append(running_sum(jnp.append(terms, rest)[::-1])[::-1])
        terms = tails[-1][:-1]
    return tails


def _per_mean(mean: Array, extra: Array | float, size: int) -> tuple[Array, Array, list[Array]]:
    """P(X = 0); then, over the mean, P(X = 1) to P(X = size - 1) and four orders of `Tails`."""
    extra = jnp.asarray(extra, mean.dtype)
    log_none = -mean * gentle_log(extra, jnp.zeros(()))
    # P(X = 0) may underflow, so the terms carry a scale of their own.
    bits = math.floor(math.log2(vast()))

    def ratio(k: Array) -> Array:
        return (mean + k * extra) / ((1 + extra) * (k + 1))

    def step(carry: Pair, k: Array) -> tuple[Pair, Pair]:
        term, shifts = carry[0] * ratio(k), carry[1]
        large = term > 2.0**bits
        return (jnp.where(large, term * 2.0**-bits, term), shifts + large), carry

    start = 1 / (1 + extra), jnp.zeros((), mean.dtype)
    terms, shifts = lax.scan(step, start, jnp.arange(1, size + 1, dtype=mean.dtype))[1]
    terms *= jnp.exp(log_none + shifts * (bits * math.log(2)))
    none, some, crowded = jnp.exp(log_none), terms[:-1], mean > size

    def unfinished(carry: tuple[Array, Array, list[Array]]) -> Array:
        past, term, sums = carry
        matters = term * (past + 1) ** 3 * (1 + extra) > 1e-3 * epsilon() * sums[0]
        return matters & ~crowded & (past < 200 * MOST_LUMPY)

    def add(carry: tuple[Array, Array, list[Array]]) -> tuple[Array, Array, list[Array]]:
        past, term, sums = carry
        sums = [total + term * x for total, x in zip(sums, _rising(past + 1), strict=True)]
        return past + 1, term * ratio(size + past), sums

    nothing = jnp.zeros((), mean.dtype)
    series = lax.while_loop(unfinished, add, (nothing, terms[-1], [nothing] * 4))[2]

    # Most of a crowded count lies past the end, so its moments less the rest lose no digits.
    gap, variance = mean - (size - 1), mean * (1 + extra)
    spread = nothing, nothing, variance / 2, variance * (gap / 2 + (2 + extra) / 3)
    exactly = jnp.concatenate([none[None], mean * some])
    within = (jnp.sum(exactly * x) for x in _rising(np.arange(1.0 - size, 1)))
    whole = (a + b - c for a, b, c in zip(_rising(gap), spread, within, strict=True))
    return none, some, [jnp.where(crowded, a / mean, b) for a, b in zip(whole, series, strict=True)]


def _rising(x: Array | np.ndarray) -> tuple[Array | np.ndarray, ...]:
    """The weights in each order of `Tails` of a count that is x past the stock."""
    return 1 + 0 * x, x, x * (x + 1) / 2, x * (x + 1) * (x + 2) / 6
