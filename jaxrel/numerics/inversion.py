"""From a Laplace transform back to time, by a filtered Fourier series, with an error estimate."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.grid import Grid
from jaxrel.numerics.precision import epsilon


class Inverter(NamedTuple):
    """Sums the Fourier series of a grid at fixed times."""

    grid: Grid
    times: Float[Array, " time"]
    series: Float[Array, "part kind time"]
    """Weights of a spectrum's real and imaginary parts in the value and, if wanted, its slope."""
    band: Float[Array, "part 2 time"]
    """The same for the complex sum over the frequencies between the two filters."""

    @staticmethod
    def at(grid: Grid, times: Float[Array, " time"] | np.ndarray, slopes: bool) -> "Inverter":
        xp = np if isinstance(times, np.ndarray) else jnp
        turns = xp.outer(np.arange(grid.size), times / grid.period) % 1
        cos, sin = xp.cos(2 * np.pi * turns), xp.sin(2 * np.pi * turns)
        real, imaginary = xp.concatenate([cos, -sin]), xp.concatenate([sin, cos])

        def column(weights: np.ndarray) -> np.ndarray:
            halved_at_zero = np.where(grid.frequencies == 0, 1, 2) / grid.period
            return np.tile(weights * halved_at_zero, 2)[:, None]

        wide, narrow = grid.filters
        series = [column(wide) * real]
        if slopes:
            series.append(-column(wide * grid.frequencies) * imaginary)
        band = [column(wide - narrow) * real, column(wide - narrow) * imaginary]
        return Inverter(grid, jnp.asarray(times), jnp.stack(series, 1), jnp.stack(band, 1))

    def __call__(
        self,
        spectrum: Complex[Array, "2 frequency"],
        tilt: Array,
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
        grid, rate = self.grid, tilt + self.grid.damping
        parts = jnp.concatenate([spectrum.real, spectrum.imag], axis=-1)
        fine, coarse = jnp.tensordot(parts, self.series, 1, precision="highest")
        # Taken as a complex number, the band's sum has no zeros at which to look falsely small.
        band = jnp.tensordot(parts[0], self.band, 1, precision="highest")
        truncation = 2 * (jnp.abs(band[0]) + jnp.abs(band[1]))
        rounding = epsilon() * (8 + factors) * 2 / grid.period * jnp.sum(jnp.abs(parts[0]))
        folding = 2 * math.exp(-grid.damping * grid.period) * jnp.exp(log_bound + tilt * self.times)

        scale = jnp.exp(log_scale + rate * self.times)
        gap = 2 * jnp.abs(fine - coarse)
        value = Estimate(scale * fine[0], scale * (gap[0] + truncation + rounding) + folding)
        if len(fine) == 1:
            return value, Estimate(jnp.zeros_like(scale), jnp.full_like(scale, jnp.inf))
        slope_error = gap[1] + jnp.abs(rate) * gap[0] + grid.top_frequency * (truncation + rounding)
        return value, Estimate(
            scale * (fine[1] + rate * fine[0]),
            scale * slope_error + (10 + jnp.abs(rate)) * folding,
        )
