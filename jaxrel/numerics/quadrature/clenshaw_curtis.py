"""Clenshaw-Curtis quadrature on [0, 1], with an error estimate."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp


class ClenshawCurtis(NamedTuple):
    """A rule with both ends, so no drop in a falling curve can hide between two intervals."""

    nodes: np.ndarray
    weights: np.ndarray
    last_terms: np.ndarray
    """The matrix from values at the nodes to the last three Chebyshev coefficients."""

    def integral(self, values: Float[Array, "... node curve"]) -> Float[Array, "... curve"]:
        return jnp.sum(self.weights[:, None] * values, axis=-2)

    def truncation(self, values: Float[Array, "... node curve"]) -> Float[Array, "... curve"]:
        terms = jnp.matmul(self.last_terms, values, precision="highest")
        return jnp.sum(jnp.abs(terms), axis=-2) / 2


@cache
def rule(degree: int) -> ClenshawCurtis:
    nodes = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    to_terms = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * nodes - 1, degree))
    term_integrals = np.array([0 if n % 2 else 1 / (1 - n * n) for n in range(degree + 1)])
    return ClenshawCurtis(nodes, term_integrals @ to_terms, to_terms[-3:])
