"""From a Laplace transform back to time, by a filtered Fourier series, with an error estimate."""

import abc
import math
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.fusion import quick_sum
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.grid import BAND_GRIDS, Grid
from jaxrel.numerics.transforms.pairs import ComplexPair

Rules = tuple[ComplexPair, ComplexPair]
"""A spectrum by the fine rule and by the coarse one."""

KINK_FACTOR = 3.0
"""Right at a kink, the error is up to this many times what the two filters show."""


class Inverter(eqx.Module):
    """Sums the Fourier series of a grid at fixed times, given in units of its span."""

    grid: Grid = eqx.field(static=True)
    times: Float[Any, " time"]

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
        rules = ComplexPair.of(spectrum[0]), ComplexPair.of(spectrum[1])
        return self.of_rules(rules, tilt, log_scale, log_bound, factors)

    @abc.abstractmethod
    def of_rules(
        self, rules: Rules, tilt: Any, log_scale: Array, log_bound: Array, factors: Array
    ) -> tuple[Estimate, Estimate]:
        """The same, from a spectrum in real numbers."""

    def _rounding(self, size: Array, factors: Array) -> Array:
        return epsilon() * (8 + factors) * 2 / self.grid.period * size

    def _folding(self, tilt: Array | np.ndarray, log_bound: Array) -> Array:
        weakening = math.exp(-self.grid.damping * self.grid.period)
        return 2 * weakening * jnp.exp(log_bound + tilt * self.times)


class AtSpan(Inverter):
    """An inverter at the one time 1, with the slope."""

    def series(self) -> ComplexPair:
        """The terms, with axes (frequency, sum): of the value, of its slope, and between filters.

        That last sum is taken as a complex number, which has no zeros at which to look small.
        """
        (wide, narrow), (cos, sin) = self.grid.filters, _waves(self.grid, self.times)
        weights = [wide, 1j * wide * self.grid.frequencies, wide - narrow, -1j * (wide - narrow)]
        return ComplexPair.of(np.stack(weights, axis=1) * (cos + 1j * sin))

    def of_rules(
        self, rules: Rules, tilt: Any, log_scale: Array, log_bound: Array, factors: Array
    ) -> tuple[Estimate, Estimate]:
        series = self.series()
        fine, coarse = (
            rules[0].real_product(series),
            rules[1].real_product(series.part(np.s_[:, :2])),
        )
        size = jnp.sum(rules[0].size())
        return self.of_sums(
            (fine[:, None], coarse[:, None], size), tilt, log_scale, log_bound, factors
        )

    def of_sums(
        self,
        sums: tuple[Array, Array, Array],
        tilt: Any,
        log_scale: Array,
        log_bound: Array,
        factors: Array,
    ) -> tuple[Estimate, Estimate]:
        """The same from the sums of the `series` (two by the coarse rule), and the total size."""
        (fine, coarse, size), grid, rate = sums, self.grid, tilt + self.grid.damping
        noise = 2 * (jnp.abs(fine[2]) + jnp.abs(fine[3])) + self._rounding(size, factors)
        folding, scale = self._folding(tilt, log_bound), jnp.exp(log_scale + rate * self.times)
        gap = 2 * jnp.abs(fine[:2] - coarse)
        slope_error = gap[1] + jnp.abs(rate) * gap[0] + grid.top_frequency * noise
        return Estimate(scale * fine[0], scale * (gap[0] + noise) + folding), Estimate(
            scale * (fine[1] + rate * fine[0]),
            scale * slope_error + (10 + jnp.abs(rate)) * folding,
        )


class FilteredWaves(NamedTuple):
    """The Fourier series' terms at some times, with axes (frequency, time)."""

    wide: ComplexPair
    narrow: ComplexPair
    between: ComplexPair
    """The sine series between the filters. With it, a gap has no zeros at which to look small."""

    @staticmethod
    def at(grid: Grid, times: Any, xp: Any = np) -> "FilteredWaves":
        (wide, narrow), (cos, sin) = (x[:, None] for x in grid.filters), _waves(grid, times, xp)
        return FilteredWaves(
            ComplexPair(wide * cos, wide * sin),
            ComplexPair(narrow * cos, narrow * sin),
            ComplexPair((wide - narrow) * sin, (narrow - wide) * cos),
        )


class AtMany(Inverter):
    """An inverter at many times, with no slope.

    The coarse rule and the narrow filter make one second solution.
    """

    series: FilteredWaves

    def of_rules(
        self, rules: Rules, tilt: Any, log_scale: Array, log_bound: Array, factors: Array
    ) -> tuple[Estimate, Estimate]:
        (fine, coarse), series = lax.stop_gradient(rules), self.series
        value = rules[0].real_product(series.wide)
        gap = lax.stop_gradient(value) - coarse.real_product(series.narrow)
        between = fine.real_product(series.between)
        noise = 2 * (jnp.abs(gap) + jnp.abs(between)) + self._rounding(
            quick_sum(fine.size()), factors
        )
        scale = jnp.exp(log_scale + (tilt + self.grid.damping) * self.times)
        found = Estimate(scale * value, scale * noise + self._folding(tilt, log_bound))
        return found, Estimate(jnp.zeros_like(scale), jnp.full_like(scale, jnp.inf))


def _waves(grid: Grid, times: Any, xp: Any = np) -> tuple[Any, Any]:
    """The series' cosines and sines, with axes (frequency, time)."""
    phases = 2 * np.pi * (xp.outer(np.arange(grid.size), times / np.float64(grid.period)) % 1)
    weights = np.where(grid.frequencies == 0, 1, 2)[:, None] / grid.period
    return weights * xp.cos(phases), weights * xp.sin(phases)


@cache
def inverter_at_span(grid: Grid) -> AtSpan:
    return AtSpan(grid, np.ones(1))


class Band(NamedTuple):
    """Times that share one grid: each is 0, or from a quarter of the span up to the span."""

    times: Any
    span: Any
    inverter: Inverter

    @staticmethod
    def of(times: np.ndarray, level: int) -> "Band":
        span, grid = times.max(), BAND_GRIDS[level]
        return Band(times, span, AtMany(grid, times / span, FilteredWaves.at(grid, times / span)))
