"""From a Laplace transform back to time, by a filtered Fourier series, with an error estimate."""

import abc
import math
from functools import cache, partial
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.grid import BAND_GRIDS, Grid

KINK_FACTOR = 3.0
"""Right at a kink, the error is up to this many times what the two filters show."""


class Inverter(eqx.Module):
    """Sums the Fourier series of a grid at fixed times, given in units of its span."""

    grid: Grid = eqx.field(static=True)
    times: Float[Any, " time"]

    @abc.abstractmethod
    def __call__(
        self,
        spectrum: Complex[Array, "2 frequency"],
        tilt: Array | np.ndarray,
        log_scale: Array,
        log_bound: Array,
        factors: Array,
    ) -> tuple[Estimate, Estimate]:
        """The function whose transform is `spectrum * exp(log_scale)`, and its slope.

        Args:
            spectrum: by the fine and the coarse rule, on the line for `tilt`.
            log_bound: the function stays under exp(log_bound + tilt * t) at every time t.
            factors: how many transforms were multiplied, each adding its rounding error.
        """

    def _rounding(self, fine: Array, factors: Array) -> Array:
        size = jnp.sum(jnp.abs(fine.real) + jnp.abs(fine.imag))
        return epsilon() * (8 + factors) * 2 / self.grid.period * size

    def _folding(self, tilt: Array | np.ndarray, log_bound: Array) -> Array:
        weakening = math.exp(-self.grid.damping * self.grid.period)
        return 2 * weakening * jnp.exp(log_bound + tilt * self.times)


class _AtSpan(Inverter):
    """An inverter at the one time 1, with the slope."""

    def __call__(
        self, spectrum: Array, tilt: Any, log_scale: Array, log_bound: Array, factors: Array
    ) -> tuple[Estimate, Estimate]:
        grid, rate = self.grid, tilt + self.grid.damping
        (wide, narrow), (cos, sin) = grid.filters, waves(grid, self.times)
        real, imaginary = np.concatenate([cos, -sin]), np.concatenate([sin, cos])

        def column(weights: np.ndarray) -> np.ndarray:
            return np.tile(weights, 2)[:, None]

        series = np.stack([column(wide) * real, -column(wide * grid.frequencies) * imaginary], 1)
        between_filters = column(wide - narrow)[..., None] * np.stack([real, imaginary], 1)
        parts = jnp.concatenate([spectrum.real, spectrum.imag], axis=-1)
        fine, coarse = jnp.tensordot(parts, series, 1, precision="highest")
        # Taken as a complex number, this sum has no zeros at which to look falsely small.
        band = jnp.tensordot(parts[0], between_filters, 1, precision="highest")
        noise = 2 * (jnp.abs(band[0]) + jnp.abs(band[1])) + self._rounding(spectrum[0], factors)
        folding, scale = self._folding(tilt, log_bound), jnp.exp(log_scale + rate * self.times)
        gap = 2 * jnp.abs(fine - coarse)
        slope_error = gap[1] + jnp.abs(rate) * gap[0] + grid.top_frequency * noise
        return Estimate(scale * fine[0], scale * (gap[0] + noise) + folding), Estimate(
            scale * (fine[1] + rate * fine[0]),
            scale * slope_error + (10 + jnp.abs(rate)) * folding,
        )


class AtMany(Inverter):
    """An inverter at many times, with no slope.

    The coarse rule and the narrow filter make one second solution.
    """

    cos: Float[Any, "frequency time"]
    sin: Float[Any, "frequency time"]

    def __call__(
        self, spectrum: Array, tilt: Any, log_scale: Array, log_bound: Array, factors: Array
    ) -> tuple[Estimate, Estimate]:
        (wide, narrow), dot = self.grid.filters, partial(jnp.matmul, precision="highest")
        value = dot(wide * spectrum[0].real, self.cos) - dot(wide * spectrum[0].imag, self.sin)
        # The rows are how far the second solution is from it, and the sine series between the
        # filters. With that, the gap has no zeros at which to look falsely small.
        is_gap, (fine, coarse) = np.array([[True], [False]]), lax.stop_gradient(spectrum)
        own, other = np.stack([wide, wide - narrow]), is_gap * narrow
        real, imaginary = (
            own * fine.real - other * coarse.real,
            own * fine.imag - other * coarse.imag,
        )
        on_cos, on_sin = jnp.where(is_gap, real, imaginary), jnp.where(is_gap, -imaginary, real)
        gap, between = dot(on_cos, self.cos) + dot(on_sin, self.sin)
        noise = 2 * (jnp.abs(gap) + jnp.abs(between)) + self._rounding(fine, factors)
        scale = jnp.exp(log_scale + (tilt + self.grid.damping) * self.times)
        found = Estimate(scale * value, scale * noise + self._folding(tilt, log_bound))
        return found, Estimate(jnp.zeros_like(scale), jnp.full_like(scale, jnp.inf))


def waves(grid: Grid, times: Any, xp: Any = np) -> tuple[Any, Any]:
    """The series' cosines and sines, with axes (frequency, time)."""
    phases = 2 * np.pi * (xp.outer(np.arange(grid.size), times / np.float64(grid.period)) % 1)
    weights = np.where(grid.frequencies == 0, 1, 2)[:, None] / grid.period
    return weights * xp.cos(phases), weights * xp.sin(phases)


@cache
def inverter_at_span(grid: Grid) -> Inverter:
    return _AtSpan(grid, np.ones(1))


class Band(NamedTuple):
    """Times that share one grid: each is 0, or from a quarter of the span up to the span."""

    times: Any
    span: Any
    inverter: Inverter

    @staticmethod
    def of(times: np.ndarray, level: int) -> "Band":
        span, grid = times.max(), BAND_GRIDS[level]
        return Band(times, span, AtMany(grid, times / span, *waves(grid, times / span)))
