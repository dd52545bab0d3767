"""A life as a weighted set of delayed sums of smooth lives.

A jump or a corner would break the convolution kernel's high order. Written this way, each is the
start of a part, and delays add exactly.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxrel.arrays import jnp

Factor = Any
"""A `Lifetime`, which is only carried here."""


class Expansion(NamedTuple):
    """Part i has weight `weights[i]`: a wait of `shifts[i]`, then `counts[i, j]` of factor j."""

    factors: tuple[Factor, ...]
    counts: Int[np.ndarray, "part factor"]
    weights: Float[Array, " part"]
    shifts: Float[Array, " part"] | None
    """None if no part can have a delay."""
    signed: bool = False
    """Some weights are negative, so the parts may cancel."""

    @staticmethod
    def smooth(life: Factor) -> "Expansion":
        return Expansion((life,), np.ones((1, 1), int), jnp.ones(1), None)

    @staticmethod
    def instant() -> "Expansion":
        return Expansion((), np.zeros((1, 0), int), jnp.ones(1), jnp.zeros(1))

    @staticmethod
    def blend(expansions: Sequence["Expansion"], weights: Sequence[Array]) -> "Expansion":
        """One of several lives, chosen with these weights."""
        factors = sum((each.factors for each in expansions), ())
        blocks, before = [], 0
        for each in expansions:
            after = len(factors) - before - len(each.factors)
            blocks.append(np.pad(each.counts, ((0, 0), (before, after))))
            before += len(each.factors)
        return Expansion(
            factors,
            np.concatenate(blocks),
            jnp.concatenate(
                [w * each.weights for w, each in zip(weights, expansions, strict=True)]
            ),
            jnp.concatenate([each.delays for each in expansions]),
            any(each.signed for each in expansions),
        )

    @property
    def parts(self) -> int:
        return len(self.counts)

    @property
    def delays(self) -> Array:
        return jnp.zeros(self.parts) if self.shifts is None else self.shifts

    @property
    def has_atom(self) -> bool:
        return bool((self.counts.sum(axis=1) == 0).any())

    def delayed(self, by: Array) -> "Expansion":
        return self._replace(shifts=self.delays + by)

    def then(self, other: "Expansion") -> "Expansion":
        """This life followed by another."""
        mine, theirs = np.divmod(np.arange(self.parts * other.parts), other.parts)
        undelayed = self.shifts is None and other.shifts is None
        return Expansion(
            self.factors + other.factors,
            np.hstack([self.counts[mine], other.counts[theirs]]),
            self.weights[mine] * other.weights[theirs],
            None if undelayed else self.delays[mine] + other.delays[theirs],
            self.signed or other.signed,
        )

    def repeated_parts(self, copies: int) -> int:
        """How many parts the sum of that many copies has."""
        return math.comb(copies + self.parts - 1, copies)

    def most_repeats(self, limit: int, max_parts: int) -> int:
        """The longest `repeats`, up to `limit`, with at most `max_parts` parts."""
        fitting = (n for n in range(1, limit + 1) if math.comb(n + self.parts, n) - 1 <= max_parts)
        return max(fitting, default=0)

    def repeats(self, first: int, last: int) -> tuple["Expansion", np.ndarray]:
        """The parts of the sums of `first` to `last` copies, and which sum each belongs to."""
        uses = np.array(
            [
                np.diff([-1, *bars, n + self.parts - 1]) - 1
                for n in range(first, last + 1)
                for bars in itertools.combinations(range(n + self.parts - 1), self.parts - 1)
            ]
            if self.parts > 1
            else np.arange(first, last + 1)[:, None]
        )
        weights = jnp.ones(len(uses))
        if self.parts > 1:
            orders = [
                math.factorial(row.sum()) // math.prod(map(math.factorial, row)) for row in uses
            ]
            weights = np.array(orders, float) * jnp.prod(jnp.power(self.weights, uses), axis=1)
        shifts = None if self.shifts is None else jnp.sum(uses * self.shifts, axis=1)
        repeated = Expansion(self.factors, uses @ self.counts, weights, shifts, self.signed)
        return repeated, uses.sum(axis=1) - first
