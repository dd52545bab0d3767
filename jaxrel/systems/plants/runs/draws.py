"""Random times, each a function of its run, its stream and its place in that stream.

So two designs that are given the same seeds see the same j-th life of each unit, however their
events interleave. The bits are those of SplitMix (Steele, Lea and Flood, 2014).
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce, singledispatch
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Gamma
from jaxrel.lifetimes.distributions.mixture import Mixture
from jaxrel.lifetimes.distributions.normal import LogNormal
from jaxrel.lifetimes.distributions.phase_type import PhaseType
from jaxrel.lifetimes.distributions.sum import Sum
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.numerics.fusion import once
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.stable import log_of_positive, quick_log, scaled_exp
from jaxrel.systems.plants.runs.lanes import looked_up

LIVES, REPAIRS, ORDERS, OTHERS = range(4)
# By a word's bytes: the step, and the shifts and multipliers that mix it.
_MIXERS = {
    8: (0x9E3779B97F4A7C15, (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), 31),
    4: (0x9E3779B9, (16, 0x85EBCA6B), (13, 0xC2B2AE35), 16),
}


def word_dtype() -> np.dtype:
    return np.dtype(f"u{real_dtype().itemsize}")


def branch(seed: Any, number: Any) -> Any:
    """The word with this number in a seed's sequence. It may be a seed in turn."""
    word = seed.dtype.type
    step, *rounds, last = _MIXERS[seed.dtype.itemsize]
    if isinstance(number, int | np.integer):
        mixed = seed + word(int(number) * step % 256**seed.dtype.itemsize)
    else:
        mixed = seed + number.astype(word) * word(step)
    for shift, factor in rounds:  # type: ignore[misc]
        mixed = (mixed ^ (mixed >> word(shift))) * word(factor)
    return mixed ^ (mixed >> word(last))


def word_of(seed: Any, kind: int, owner: Any, count: Any = 0) -> Any:
    """The word for a unit's life or repair, or a store's order, that has `count` before it."""
    stream = 4 * owner + kind + 1
    if seed.dtype.itemsize == 4:
        return branch(branch(seed, stream), count)
    return branch(seed, (stream * np.int64(2**32)) + count)


def uniform(word: Any) -> Any:
    """Strictly between 0 and 1."""
    real, size = np.dtype(f"f{word.dtype.itemsize}"), 8 * word.dtype.itemsize
    digits = int(np.finfo(real).nmant)
    whole = (word >> word.dtype.type(size - digits)).astype(f"i{word.dtype.itemsize}")
    return (whole.astype(real) + 0.5) * 2.0**-digits


def for_each_lane(
    question: Callable[..., Array],
    families: Sequence[Lifetime],
    family_of: Sequence[int],
    owner: Array,
    *arguments: Array,
) -> Array:
    """A question put to the time of the unit or store that each lane names."""

    def asked(times: Sequence[Lifetime], family: Array, *arguments: Array) -> Array:
        found, *others = (jax.vmap(question)(x, *arguments).astype(real_dtype()) for x in times)
        for at, own in enumerate(others, 1):
            found = jnp.where(family == at, own, found)
        return found

    times = jax.tree.map(lambda x: looked_up(x, owner), families)
    given = times, looked_up(family_of, owner), *arguments
    # The test is always true. It keeps the look-ups out of the formulas' loop, which XLA would
    # otherwise leave unvectorised.
    return lax.cond(owner[0] >= -1, asked, lambda *_: jnp.zeros(owner.shape), *given)


def for_each_unit(
    question: Callable[..., Array],
    families: Sequence[Lifetime],
    family_of: Sequence[int],
    argument: Array,
) -> Array:
    """A question put to every unit's time, with an argument of shape (unit, lane)."""
    in_lanes = jax.vmap(jax.vmap(question, (None, 0)))
    if len(families) == 1:
        return in_lanes(families[0], argument)
    members = [np.flatnonzero(np.equal(family_of, at)) for at in range(len(families))]
    found = [
        once(in_lanes(jax.tree.map(lambda x, own=own: x[own], stack), argument[own]))
        for stack, own in zip(families, members, strict=True)
    ]
    return jnp.concatenate(found)[np.argsort(np.concatenate(members))]


def exponential(word: Array) -> Array:
    return -log_of_positive(uniform(word))


def _exp(x: Array, factor: Any) -> Array:
    return scaled_exp(x, factor) if x.dtype == np.float64 else factor * jnp.exp(x)


def _normal(word: Array) -> Array:
    """By Box and Muller's method. XLA would not vectorise its own sine or inverse."""
    angle = np.pi * (uniform(branch(word, 1)) - 0.5)
    series = [(-1) ** i / math.factorial(2 * i + 1) for i in range(9)]
    sine = angle * reduce(lambda total, x: total * (angle * angle) + x, series[::-1])
    return jnp.sqrt(2 * exponential(word)) * sine


@singledispatch
def drawn(time: Lifetime, word: Array) -> Array:
    """One random time. The kinds below have a quicker way than their own `_draw`."""
    if parts := time._wait_and_body():
        return parts[0] + drawn(parts[1], word)
    if (age := time._age_at(exponential(word))) is not None:
        return age
    halves = jnp.stack([word, branch(word, 1)]).astype(np.uint32)
    return time._draw(jax.random.wrap_key_data(halves, impl="threefry2x32"))


@drawn.register
def _(time: LogNormal, word: Array) -> Array:
    return _exp(time.mu + time.sigma * _normal(word), 1.0)


@drawn.register
def _(time: Weibull, word: Array) -> Array:
    return _exp(log_of_positive(exponential(word)) / time.shape, time.scale)


@drawn.register
def _(time: Sum, word: Array) -> Array:
    return reduce(jnp.add, (drawn(x, branch(word, i + 1)) for i, x in enumerate(time.lives)))


@drawn.register
def _(time: Mixture, word: Array) -> Array:
    each = jnp.stack([drawn(x, branch(word, 1)) for x in time.lives])
    return each[_choice(time.weights, word)]


@drawn.register
def _(time: Gamma, word: Array) -> Array:
    """By Marsaglia and Tsang's (2000) rejection, for a shape that is larger by 1."""
    middle = time.shape + 2 / 3

    def tried(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        own = branch(carry[0], 2)
        z = _normal(own)
        cube = (1 + z / jnp.sqrt(9 * middle)) ** 3
        loss = z * z / 2 + middle * (1 - cube + quick_log(cube))
        return own, jnp.where((cube <= 0) | (-exponential(branch(own, 3)) > loss), -1.0, cube)

    _, cube = lax.while_loop(lambda x: x[1] < 0, tried, (word, -jnp.ones_like(middle)))
    return time.scale * middle * cube * jnp.exp(-exponential(word) / time.shape)


@drawn.register
def _(time: PhaseType, word: Array) -> Array:
    ways = jnp.column_stack(time._rates_and_exits())

    def jump(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        own, rates = branch(carry[0], 2), ways[carry[1]]
        return own, _choice(rates, branch(own, 1)), carry[2] + exponential(own) / rates.sum()

    start = word, _choice(time.initial, word), jnp.zeros((), ways.dtype)
    return lax.while_loop(lambda x: (x[1] < len(ways)) & (x[2] < np.inf), jump, start)[2]


def _choice(weights: Array, word: Array) -> Array:
    totals = list(accumulate(weights))
    return sum((x < uniform(word) * totals[-1] for x in totals[:-1]), jnp.zeros((), np.int32))
