"""From a Laplace transform back to time, by a filtered Fourier series, with an error estimate."""

import math
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.grid import BAND_GRIDS, Grid
from jaxrel.numerics.precision import epsilon

KINK_FACTOR = 3.0
"""Right at a kink, the error is up to this many times what the two filters show."""


class Inverter(eqx.Module):
    """Sums the Fourier series of a grid at fixed times, given in units of its span."""

    grid: Grid = eqx.field(static=True)
    times: Float[np.ndarray, " time"]
    series: Float[np.ndarray, "part kind time"]
    """Weights of a spectrum's real and imaginary parts in the value and, if wanted, its slope."""
    between_filters: Float[np.ndarray, "part 2 time"]
    """The same for the complex sum over the frequencies that only the wide filter passes."""

    def __init__(self, grid: Grid, times: np.ndarray, slopes: bool) -> None:
        turns = np.outer(np.arange(grid.size), times / grid.period) % 1
        cos, sin = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
        real, imaginary = np.concatenate([cos, -sin]), np.concatenate([sin, cos])

        def column(weights: np.ndarray) -> np.ndarray:
            halved_at_zero = np.where(grid.frequencies == 0, 1, 2) / grid.period
            return np.tile(weights * halved_at_zero, 2)[:, None]

        wide, narrow = grid.filters
        series = [column(wide) * real]
        if slopes:
            series.append(-column(wide * grid.frequencies) * imaginary)
        self.grid, self.times, self.series = grid, times, np.stack(series, 1)
        self.between_filters = column(wide - narrow)[..., None] * np.stack([real, imaginary], 1)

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
        grid, rate = self.grid, tilt + self.grid.damping
        parts = jnp.concatenate([spectrum.real, spectrum.imag], axis=-1)
        fine, coarse = jnp.tensordot(parts, self.series, 1, precision="highest")
        # Taken as a complex number, this sum has no zeros at which to look falsely small.
        band = jnp.tensordot(parts[0], self.between_filters, 1, precision="highest")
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


@cache
def inverter_at_span(grid: Grid) -> Inverter:
    return Inverter(grid, np.ones(1), slopes=True)


class Band(NamedTuple):
    """Times that share one grid: each is 0, or from a quarter of the span up to the span."""

    times: Any
    span: Any
    inverter: Inverter

    @staticmethod
    def of(times: np.ndarray, level: int) -> "Band":
        span = times.max()
        relative = np.where(times > 0, times / span, 1)
        return Band(times, span, Inverter(BAND_GRIDS[level], relative, slopes=False))
