"""Complex numbers as pairs of real arrays. XLA vectorises no loop with a complex product in it."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp


class ComplexPair(NamedTuple):
    real: Array
    imag: Array

    @staticmethod
    def of(z: Any) -> "ComplexPair":
        return ComplexPair(z.real, z.imag)

    def times(self, other: "ComplexPair") -> "ComplexPair":
        return ComplexPair(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def plus(self, other: "ComplexPair", factor: Any = 1.0) -> "ComplexPair":
        return ComplexPair(self.real + factor * other.real, self.imag + factor * other.imag)

    def real_product(self, matrix: "ComplexPair") -> Array:
        """The real part of the matrix product."""
        dot = partial(jnp.matmul, precision="highest")
        return dot(self.real, matrix.real) - dot(self.imag, matrix.imag)

    def size(self) -> Array:
        """No less than the modulus, and cheaper."""
        return jnp.abs(self.real) + jnp.abs(self.imag)

    def part(self, index: Any) -> "ComplexPair":
        return jax.tree.map(lambda x: x[index], self)

    def one(self) -> "ComplexPair":
        return ComplexPair(jnp.ones_like(self.real), jnp.zeros_like(self.real))

    def times_powers(self, base: "ComplexPair", count: int) -> "ComplexPair":
        """This times the first `count` powers of `base`, from the 0th, along a new first axis."""
        exponents = np.arange(count).reshape(-1, *[1] * self.real.ndim)
        found = self.part(None)
        # Stacking them would also keep the loop from being vectorised.
        for bit in range((count - 1).bit_length()):
            used = (exponents >> bit) & 1 == 1
            factor = ComplexPair(jnp.where(used, base.real, 1.0), jnp.where(used, base.imag, 0.0))
            found, base = found.times(factor), base.times(base)
        return found
