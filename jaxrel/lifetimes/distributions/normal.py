"""Lives made from the normal distribution."""

import math
from typing import ClassVar

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, special
from jaxrel.lifetimes.base import TimeScale
from jaxrel.lifetimes.distributions.base import Family
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.precision import tiny
from jaxrel.numerics.special import (
    normal_cumulative_hazard,
    normal_excess_moments,
    normal_hazard,
    normal_tail,
)
from jaxrel.solver.arguments.checks import FINITE, POSITIVE, Domain, Numbers
from jaxrel.solver.model import Effort

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


class LogNormal(Family):
    """A life whose natural log is normal with mean `mu` and standard deviation `sigma`.

    The median life is exp(mu).
    """

    mu: Array
    sigma: Array
    domains: ClassVar[dict[str, Domain]] = {"mu": FINITE, "sigma": POSITIVE}
    _unimodal: ClassVar[bool] = True

    def __init__(self, *, mu: Numbers, sigma: Numbers) -> None:
        self._set(mu=mu, sigma=sigma)

    def _standardised(self, t: Array) -> Array:
        # Dividing first keeps the digits of a narrow life whose mu is large.
        return jnp.log(t * jnp.exp(-self.mu)) / self.sigma

    def cumulative_hazard_formula(self, t: Array) -> Array:
        return normal_cumulative_hazard(self._standardised(t))

    def hazard_formula(self, t: Array) -> Array:
        return normal_hazard(self._standardised(t)) / (self.sigma * t)

    def inverse_cumulative_hazard(self, total: Array) -> Array:
        upper, lower = tails_from_cumulative_hazard(total)
        z = special.ndtri(jnp.where(lower < upper, lower, jnp.where(upper > tiny(), upper, tiny())))
        return jnp.exp(self.mu + self.sigma * jnp.where(lower < upper, z, -z))

    def _time_scale(self) -> TimeScale:
        return TimeScale("mu", in_logs=True)

    def _curves(self, t: Array) -> tuple[Array, Array, Array]:
        z = self._standardised(t)
        small = normal_tail(jnp.where(z < 0, -z, z))
        density = jnp.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * self.sigma * t)
        return jnp.where(z < 0, 1 - small, small), jnp.where(z < 0, small, 1 - small), density

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        return rounded(jnp.exp(self.mu + self.sigma * special.ndtri(p)), 2000)

    def _mean(self, effort: Effort) -> Estimate:
        return rounded(jnp.exp(self.mu + self.sigma**2 / 2), 2000)

    def _variance(self, effort: Effort) -> Estimate:
        return rounded(jnp.exp(2 * self.mu + self.sigma**2) * jnp.expm1(self.sigma**2), 2000)

    def typical_life(self) -> Array:
        return jnp.exp(self.mu)


class TruncatedNormal(Family):
    """A normal life, given that it is positive. `mu` and `sigma` are those before truncation."""

    mu: Array
    sigma: Array
    domains: ClassVar[dict[str, Domain]] = {"mu": FINITE, "sigma": POSITIVE}
    _unimodal: ClassVar[bool] = True

    def __init__(self, *, mu: Numbers, sigma: Numbers) -> None:
        self._set(mu=mu, sigma=sigma)

    def cumulative_hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[1]

    def hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[0]

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        cut, age = -self.mu / self.sigma, t / self.sigma
        z = (t - self.mu) / self.sigma
        hazard, at_cut = normal_hazard(z), normal_hazard(cut)
        total = jnp.where(
            cut > 0,
            age * (cut + age / 2) + jnp.log(hazard / at_cut),
            normal_cumulative_hazard(z) - normal_cumulative_hazard(cut),
        )
        # Just after 0 those differences cancel, so there the density is integrated instead.
        steps = age[..., None] * (1 + _GAUSS_POINTS) / 2
        early = at_cut * age * jnp.sum(_GAUSS_WEIGHTS / 2 * jnp.exp(-steps * (cut + steps / 2)), -1)
        is_early = age * (jnp.abs(cut) + 2) < 1
        return hazard / self.sigma, jnp.where(is_early, -jnp.log1p(-early), total)

    def _mean(self, effort: Effort) -> Estimate:
        return rounded(self.sigma * normal_excess_moments(-self.mu / self.sigma)[0], 2000)

    def _variance(self, effort: Effort) -> Estimate:
        return rounded(self.sigma**2 * normal_excess_moments(-self.mu / self.sigma)[1], 2e4)

    def typical_life(self) -> Array:
        return jnp.maximum(self.mu, 0) + self.sigma / (1 + jnp.maximum(-self.mu / self.sigma, 0))

    def _wears(self) -> Array:
        return jnp.asarray(True)
