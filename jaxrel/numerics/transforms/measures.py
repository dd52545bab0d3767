"""Lives as the convolution kernel sees them: things that have a Laplace transform.

A transform only has to be right up to the grid's horizon. Each measure is cut off there, which is
what lets heavy tails be tilted upwards.
"""

import math
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.fusion import once, quick_sum
from jaxrel.numerics.precision import max_exponent
from jaxrel.numerics.transforms.cut_nodes import CutNodes
from jaxrel.numerics.transforms.grid import Grid

_TERMS = np.arange(19, -1, -1)  # of a power series within the unit circle
_FACTORIALS = np.array([float(math.factorial(n)) for n in _TERMS])


class Transform(NamedTuple):
    """Laplace transforms of a life's density and of its survival function.

    Either follows from the other, but only by a subtraction that would lose the small tail.
    """

    density: Array
    survival: Array

    def then(self, other: "Transform") -> "Transform":
        """The transform of this life followed by another."""
        return Transform(
            self.density * other.density, self.survival + self.density * other.survival
        )


class Contour(NamedTuple):
    """Where to take a transform: up the line for one tilt, or on the real axis at several."""

    grid: Grid
    tilt: Array | np.ndarray

    @property
    def is_real(self) -> bool:
        return self.tilt.ndim == 1

    @property
    def s(self) -> Array:
        if self.is_real:
            return jnp.asarray(self.tilt)
        return self.tilt + self.grid.damping + 1j * jnp.asarray(self.grid.frequencies)


class Measure(Protocol):
    def transform(self, contour: Contour) -> Transform: ...


class Sampled(NamedTuple):
    """A life known at some nodes. Its density is never used, so it may be infinite."""

    rule: Grid | CutNodes
    reliability: Array
    unreliability: Array
    error: Array | None = None

    def transform(self, contour: Contour) -> Transform:
        return self._on_real_axis(contour) if contour.is_real else self._on_line(contour)

    def laplace(self, values: Array, contour: Contour, sensitivity: ArrayLike = 1.0) -> Array:
        """The transform of a curve that errs by `sensitivity` times the life's own error."""
        rate = contour.tilt + contour.grid.damping
        decay = jnp.exp(jnp.minimum(-rate * self.rule.nodes, max_exponent()))
        # What the nodes cannot see is added to the coarse rule, so that it shows as error.
        unseen = jnp.stack([0.0, self.rule.nodes[0] * values[0]])[:, None]
        integral = self.rule.fourier(decay * values) + unseen
        if self.error is None:
            return integral
        return integral.at[1].add(self.rule.fourier(decay * sensitivity * self.error)[0])

    def _on_real_axis(self, contour: Contour) -> Transform:
        tilts, xp = contour.tilt, np if isinstance(self.rule, Grid) else jnp
        exponents = -xp.outer(self.rule.nodes, tilts)
        decay = xp.exp(xp.minimum(exponents, max_exponent()))
        # XLA multiplies by a single column with a plain loop.
        columns = xp.tile(self.rule.weights[:, None] * decay, 2 if len(tilts) == 1 else 1)
        survival, failure = (
            jnp.matmul(tail, columns, precision="highest")[: len(tilts)]
            for tail in (self.reliability, self.unreliability)
        )
        density = tilts * failure + self.unreliability[-1] * decay[-1]
        small = (tilts >= 0) & (density < 0.5)
        density = jnp.where(small, density, 1 - tilts * survival)
        # A tilt that overflows is of use only to a life that has ended by then.
        overflows = exponents > max_exponent()
        outlasts = overflows.any(axis=0) & (self.reliability[overflows.argmax(axis=0)] > 0)
        return Transform(jnp.where(outlasts, jnp.inf, density), survival)

    def _on_line(self, contour: Contour) -> Transform:
        grid, s = contour.grid, contour.s
        rate = contour.tilt + grid.damping
        decay = jnp.exp(jnp.minimum(-rate * self.rule.nodes, max_exponent()))
        # Integrate whichever tail is the smaller under this tilt; the other follows safely.
        small = (contour.tilt >= 0) & (
            rate * quick_sum(self.rule.weights * decay * self.unreliability) < 0.5
        )
        integral = self.laplace(jnp.where(small, self.unreliability, self.reliability), contour)
        cut_off = self.unreliability[-1] * decay[-1] * np.exp(-1j * grid.frequencies * grid.horizon)
        density = jnp.where(small, s * integral + cut_off, 1 - s * integral)
        return Transform(density, jnp.where(small, (1 - density) * reciprocal(s), integral))


class Delay(NamedTuple):
    """A fixed time."""

    length: Array

    def transform(self, contour: Contour) -> Transform:
        length = jnp.minimum(self.length, contour.grid.horizon)
        z = contour.s * length
        if contour.is_real:
            return Transform(jnp.exp(-z), length * _unit_moments(z)[0])
        # XLA vectorises no complex function. In real ones, 1 - exp(-z) needs no subtraction either.
        x, half = z.real[0], contour.grid.frequencies * length / 2
        sin, cos = once((jnp.sin(half), jnp.cos(half)))
        decay, versine, sine = jnp.exp(-x), 2 * sin * sin, 2 * sin * cos
        ended = lax.complex(decay * versine - jnp.expm1(-x), decay * sine)
        # At the first frequency s may be 0.
        survival = (ended * reciprocal(contour.s)).at[0].set(length * _unit_moments(x)[0])
        return Transform(decay * lax.complex(1 - versine, -sine), survival)

    def struck(self, contour: Contour, rate: Array) -> Array:
        """The transform of its lasting, times the chance that an event at that rate has come."""
        length = jnp.minimum(self.length, contour.grid.horizon)
        z, y = contour.s * length, rate * length
        ended, lasting = self.transform(contour)
        direct = (rate * lasting + ended * jnp.expm1(-y)) * reciprocal(contour.s + rate)
        near_zero = (z.real + y) ** 2 + z.imag**2 < 1
        a, b = (jnp.where(near_zero, -x, 0.0) for x in (z, z + y))

        # There that would cancel. This is Horner's rule for a divided difference of the series.
        def add_term(sums: tuple[Array, Array], term: Any) -> tuple[tuple[Array, Array], None]:
            return (sums[0] * a + sums[1], sums[1] * b + term), None

        (slope, _), _ = lax.scan(add_term, (0 * a, 0 * a), 1 / (_FACTORIALS * (_TERMS + 1)))
        return jnp.where(near_zero, length * y * slope, direct)


class UniformDelay(NamedTuple):
    """A time uniform between 0 and `width`."""

    width: Array

    def transform(self, contour: Contour) -> Transform:
        seen = jnp.minimum(self.width, contour.grid.horizon)
        share, z = seen / self.width, contour.s * seen
        flat, linear = _unit_moments(z)
        survivors = jnp.where(contour.tilt < 0, (1 - share) * jnp.exp(-z), 0.0)
        return Transform(share * flat + survivors, seen * (flat - share * linear))


class Ramp(NamedTuple):
    """A density 1 / `width` that never ends: a box is the difference of two. Tilt it down only."""

    width: Array

    def transform(self, contour: Contour) -> Transform:
        s = jnp.maximum(contour.s, 0.2) if contour.is_real else contour.s
        density = 1 / (s * self.width)
        return Transform(density, (1 - density) / s)


class Blend(NamedTuple):
    """One of several lives, chosen at random."""

    parts: tuple[Measure, ...]
    weights: Array

    def transform(self, contour: Contour) -> Transform:
        density = survival = jnp.zeros(())
        for part, weight in zip(self.parts, self.weights, strict=True):
            transform = part.transform(contour)
            density += weight * transform.density
            survival += weight * transform.survival
        return Transform(density, survival)


class Succession(NamedTuple):
    """Several lives, one after another."""

    parts: tuple[Measure, ...]

    def transform(self, contour: Contour) -> Transform:
        return reduce(Transform.then, (part.transform(contour) for part in self.parts))


def reciprocal(s: Array) -> Array:
    """1 / s without the guards against overflow that make complex division slow."""
    return jnp.conj(s) * (1 / (s.real**2 + s.imag**2))


def _unit_moments(z: Array) -> tuple[Array, Array]:
    """The integrals of exp(-z x) and of x exp(-z x) over x in [0, 1]."""
    near_zero = z.real**2 + z.imag**2 < 1
    flat_series, linear_series = (
        jnp.polyval(jnp.asarray(1 / (_FACTORIALS * (_TERMS + order))), -z, unroll=20)
        for order in (1, 2)
    )
    decay, inverse = jnp.exp(-z), reciprocal(z)
    flat = (1 - decay) * inverse
    return (
        jnp.where(near_zero, flat_series, flat),
        jnp.where(near_zero, linear_series, (flat - decay) * inverse),
    )
