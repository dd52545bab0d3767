"""Random times, each a function of its run, its stream and its place in that stream.

So two designs that are given the same seeds see the same j-th life of each unit, however their
events interleave. The bits are those of SplitMix (Steele, Lea and Flood, 2014).
"""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.fusion import once
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.stable import quick_log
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
    if isinstance(number, int):
        mixed = seed + word(number * step % 256**seed.dtype.itemsize)
    else:
        mixed = seed + number.astype(word) * word(step)
    for shift, factor in rounds:  # type: ignore[misc]
        mixed = (mixed ^ (mixed >> word(shift))) * word(factor)
    return mixed ^ (mixed >> word(last))


def stream(seed: Any, kind: Any, owner: Any) -> Any:
    """The seed of one unit's lives or repairs, or of one store's orders."""
    return branch(seed, 4 * owner + kind + 1)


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
    found, family = jnp.zeros(owner.shape), looked_up(family_of, owner)
    for at, stack in enumerate(families):
        own = jax.vmap(question)(jax.tree.map(lambda x: looked_up(x, owner), stack), *arguments)
        found = jnp.where(family == at, own, found) if at else own
    return found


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


@singledispatch
def drawn(time: Lifetime, word: Array) -> Array:
    """One random time."""
    if (age := time._age_at(exponential(word))) is not None:
        return age
    halves = jnp.stack([word, branch(word, 1)]).astype(np.uint32)
    return time._draw(jax.random.wrap_key_data(halves, impl="threefry2x32"))


def exponential(word: Array) -> Array:
    return -quick_log(uniform(word))
