"""A diagram as a list of instructions, each of which works on many samples at once.

An instruction is `w[o] = w[a] * w[b] + w[c] * w[d] + w[e]`, where `w` has a row for each *slot* and
the samples lie along the vector lanes. A slot is used again once its value is dead, so that the
work stays in the cache. The list is data: one kernel runs every tree of about one size.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxrel.numerics.boolean.diagram import FIRST_VARIABLE, Bdd

CONSTANTS = (0.0, 1.0, -1.0)
"""The first slots. The variables' chances of being true follow, and then those of being false."""

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Values, and the two factors of a product that each is to have in its sum."""


class Instructions(NamedTuple):
    table: np.ndarray
    """It starts with a row of zeros, which changes nothing."""
    slots: int
    results: np.ndarray
    """The slots of every module's chance. With importances there follow, for each of `leaves`,
    the sums over the paths through its high branches; and then those through its low ones."""
    longest_sum: int


def leaves_of(bdd: Bdd) -> np.ndarray:
    """The rows of the variables, and then of the modules' roots, of which the top's is last."""
    rows = bdd.variable_rows
    return np.append(np.arange(rows.start, rows.stop), [root for *_, root in bdd.modules])


@lru_cache(maxsize=8)
def instructions_for(bdd: Bdd, with_importances: bool) -> Instructions:
    # Values are numbered in blocks of rows: true, false, reach, high sum, low sum.
    rows, leaves = bdd.rows, leaves_of(bdd)
    variables, roots = leaves[: bdd.variables], leaves[bdd.variables :]
    steps, wanted = list(_forward(bdd, roots)), roots
    if with_importances:
        steps += _backward(bdd, roots)
        wanted = np.concatenate([roots, 3 * rows + leaves, 4 * rows + leaves])
    given = np.concatenate([[0, 1, 5 * rows], variables, rows + variables])
    return _scheduled([_without_zeros(x) for x in steps], given, wanted, 5 * rows + 1)


def _false(bdd: Bdd, rows: np.ndarray) -> np.ndarray:
    return np.where(rows < FIRST_VARIABLE, 1 - rows, bdd.rows + rows)


def _forward(bdd: Bdd, roots: np.ndarray) -> Iterator[Terms]:
    for level in bdd.levels:
        own, test = np.arange(level.start, level.stop), bdd.test[level]
        yield _pairs(own, (test, bdd.high[level]), (_false(bdd, test), bdd.low[level]))
        if len(done := roots[(roots >= level.start) & (roots < level.stop)]):
            one = np.ones_like(done)
            yield _pairs(bdd.rows + done, (one, one), (5 * bdd.rows * one, done))


def _backward(bdd: Bdd, roots: np.ndarray) -> Iterator[Terms]:
    """A node's reach is the chance of coming to it from the root of its own module."""
    reach = 2 * bdd.rows + np.arange(bdd.rows)
    reach[roots] = 1
    children = np.concatenate([bdd.high, bdd.low])
    factors = np.concatenate([bdd.test, _false(bdd, bdd.test)])
    edges = np.argsort(children, kind="stable")
    ends = np.searchsorted(children[edges], bdd.starts)
    for level, start, end in zip(bdd.levels[::-1], ends[-2::-1], ends[:0:-1], strict=True):
        own = edges[start:end]
        yield 2 * bdd.rows + children[own], reach[own % bdd.rows], factors[own]
        test = bdd.test[level]
        sums = np.concatenate([3 * bdd.rows + test, 4 * bdd.rows + test])
        yield sums, np.tile(reach[level], 2), np.concatenate([bdd.high[level], bdd.low[level]])


def _pairs(values: np.ndarray, first: tuple, second: tuple) -> Terms:
    left, right = map(np.concatenate, zip(first, second, strict=True))
    return np.tile(values, 2), left, right


def _without_zeros(terms: Terms) -> Terms:
    """Each value's terms together. A value that has none left is 0, as is one that has no slot."""
    values, left, right = terms
    kept = np.flatnonzero((left > 0) & (right > 0))
    kept = kept[np.argsort(values[kept], kind="stable")]
    return values[kept], left[kept], right[kept]


def _scheduled(
    steps: list[Terms], given: np.ndarray, wanted: np.ndarray, size: int
) -> Instructions:
    """No term of a step needs a value of the same step."""
    last_use = np.full(size, -1)
    for number, (values, left, right) in enumerate(steps):
        last_use[values] = last_use[left] = last_use[right] = number
    last_use[given] = last_use[wanted] = len(steps)
    slot = np.zeros(size, np.int32)
    slot[given] = np.arange(len(given))
    by_death = np.argsort(last_use, kind="stable")
    deaths = np.searchsorted(last_use[by_death], np.arange(len(steps) + 1))
    free: list[int] = []
    slots, tables, longest = len(given), [np.zeros((1, 6), np.int32)], 1
    for number, (values, left, right) in enumerate(steps):
        new, firsts, counts = np.unique(values, return_index=True, return_counts=True)
        if (lacking := len(new) - len(free)) > 0:
            free[:0] = range(slots, slots + lacking)
            slots += lacking
        slot[new], free = free[len(free) - len(new) :], free[: len(free) - len(new)]
        rank = np.arange(len(values)) - np.repeat(firsts, counts)
        row = np.cumsum(rank % 2 == 0) - 1
        table = np.zeros((np.count_nonzero(rank % 2 == 0), 6), np.int32)
        table[row, 0], table[row, 5] = slot[values], np.where(rank > 1, slot[values], 0)
        table[row, 1 + 2 * (rank % 2)], table[row, 2 + 2 * (rank % 2)] = slot[left], slot[right]
        tables.append(table)
        longest = max(longest, int(counts.max(initial=0)))
        dead = slot[by_death[deaths[number] : deaths[number + 1]]]
        free += dead[dead > 0].tolist()
    return Instructions(np.concatenate(tables), slots, slot[wanted], longest)
