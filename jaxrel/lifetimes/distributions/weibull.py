"""Lives whose cumulative hazard is a power of time."""

import abc
import math
from typing import ClassVar

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, special
from jaxrel.lifetimes.base import HazardPower
from jaxrel.lifetimes.distributions.base import Family
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.special import log_gamma_curvature
from jaxrel.numerics.stable import quick_log, quotient
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Sampled
from jaxrel.solver.arguments.checks import POSITIVE, Domain, Numbers
from jaxrel.solver.model import Effort


class _PowerHazard(Family):
    _unimodal: ClassVar[bool] = True

    @abc.abstractmethod
    def _shape_and_scale(self) -> tuple[Array, Array]: ...

    def cumulative_hazard_formula(self, t: Array) -> Array:
        shape, scale = self._shape_and_scale()
        return jnp.exp(shape * quick_log(t / scale))

    def hazard_formula(self, t: Array) -> Array:
        shape, scale = self._shape_and_scale()
        return shape / scale * jnp.exp((shape - 1) * quick_log(t / scale))

    def inverse_cumulative_hazard(self, total: Array) -> Array:
        shape, scale = self._shape_and_scale()
        return scale * jnp.exp(quick_log(total) / shape)

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        # Both from one logarithm, which costs more than the rest.
        shape, scale = self._shape_and_scale()
        log_time = quick_log(t / scale)
        return shape / scale * jnp.exp((shape - 1) * log_time), jnp.exp(shape * log_time)

    def _curves(self, t: Array) -> tuple[Array, Array, Array]:
        # The hazard follows from its integral by a division, which saves an exponential.
        total = self._hazard_and_integral(t)[1]
        reliability, unreliability = tails_from_cumulative_hazard(total)
        scaled = jnp.where(reliability > 0, total, 0.0) * reliability
        return reliability, unreliability, quotient(self._shape_and_scale()[0] * scaled, t)

    def _sampled(self, span: Array, grid: Grid, effort: Effort) -> Sampled:
        # The nodes' logs are constants, and a log costs more than all the rest.
        shape, scale = self._shape_and_scale()
        total = jnp.exp(shape * (jnp.log(span / scale) + np.log(grid.nodes)))
        return Sampled(grid, *tails_from_cumulative_hazard(total))

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        shape, scale = self._shape_and_scale()
        return rounded(scale * (-jnp.log1p(-p)) ** (1 / shape), 16 + 16 / shape)

    def _mean(self, effort: Effort) -> Estimate:
        shape, scale = self._shape_and_scale()
        return rounded(scale * jnp.exp(special.gammaln(1 + 1 / shape)), 2000)

    def _variance(self, effort: Effort) -> Estimate:
        spread = jnp.expm1(log_gamma_curvature(1 / self._shape_and_scale()[0]))
        return rounded(self._mean(effort).value ** 2 * spread, 4e5)

    def typical_life(self) -> Array:
        return self._shape_and_scale()[1]

    def _wears(self) -> Array:
        return self._shape_and_scale()[0] >= 1


class Weibull(_PowerHazard):
    """R(t) = exp(-(t / scale)^shape).

    A shape under 1 means infant mortality, and over 1 wear.

    Example:
        >>> import jaxrel as jr
        >>> print(f"{jr.Weibull(shape=2, scale=1000).reliability(500):.6f}")
        0.778801
    """

    shape: Array
    scale: Array
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "scale": POSITIVE}
    scale_parameter: ClassVar[str | None] = "scale"

    def __init__(self, *, shape: Numbers, scale: Numbers) -> None:
        self._set(shape=shape, scale=scale)

    def _shape_and_scale(self) -> tuple[Array, Array]:
        return self.shape, self.scale


class Rayleigh(_PowerHazard):
    """R(t) = exp(-t² / (2 sigma²)): a hazard that grows in proportion to age."""

    sigma: Array
    domains: ClassVar[dict[str, Domain]] = {"sigma": POSITIVE}
    scale_parameter: ClassVar[str | None] = "sigma"

    def __init__(self, *, sigma: Numbers) -> None:
        self._set(sigma=sigma)

    def _shape_and_scale(self) -> tuple[Array, Array]:
        return jnp.full((), 2.0), math.sqrt(2) * self.sigma

    def _hazard_power(self) -> HazardPower:
        return HazardPower(2, 1 / self._shape_and_scale()[1])
