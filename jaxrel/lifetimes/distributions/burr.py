"""Lives whose reliability ends as a power of time."""

import abc
from typing import ClassVar

from jax import Array

from jaxrel.arrays import jnp, special
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.base import Family
from jaxrel.lifetimes.distributions.shifted import Delayed
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.numerics.special import log_gamma_curvature
from jaxrel.solver.arguments.checks import POSITIVE, Domain, Numbers
from jaxrel.solver.model import Effort


class _BurrFamily(Family):
    _unimodal: ClassVar[bool] = True

    @abc.abstractmethod
    def _c_k_scale(self) -> tuple[Array, Array, Array]: ...

    def cumulative_hazard_formula(self, t: Array) -> Array:
        c, k, scale = self._c_k_scale()
        return k * jnp.logaddexp(0.0, c * jnp.log(t / scale))

    def hazard_formula(self, t: Array) -> Array:
        c, k, scale = self._c_k_scale()
        log_time = jnp.log(t / scale)
        return c * k / scale * jnp.exp((c - 1) * log_time - jnp.logaddexp(0.0, c * log_time))

    def inverse_cumulative_hazard(self, total: Array) -> Array:
        c, k, scale = self._c_k_scale()
        log_odds = total / k + jnp.log(tails_from_cumulative_hazard(total / k)[1])
        return scale * jnp.exp(log_odds / c)

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        c, k, scale = self._c_k_scale()
        log_base = -jnp.log1p(-p) / k
        log_odds = log_base + jnp.log(-jnp.expm1(-log_base))
        return rounded(scale * jnp.exp(log_odds / c), 2000)

    def _mean(self, effort: Effort) -> Estimate:
        c, k, scale = self._c_k_scale()
        mean = scale * jnp.exp(
            special.gammaln(1 + 1 / c) + special.gammaln(k - 1 / c) - special.gammaln(k)
        )
        ulps = 2000 + 8 * jnp.abs(special.gammaln(k)) + 4 / (c * k - 1)
        return select(c * k > 1, rounded(mean, ulps), rounded(jnp.inf))

    def _variance(self, effort: Effort) -> Estimate:
        c, k, _ = self._c_k_scale()
        curvature = special.gammaln(k - 2 / c) - 2 * special.gammaln(k - 1 / c) + special.gammaln(k)
        curvature += log_gamma_curvature(1 / c)
        ulps = 4e5 + (64 + 16 * jnp.abs(special.gammaln(k))) / curvature + 8 / (c * k - 2)
        variance = rounded(self._mean(effort).value ** 2 * jnp.expm1(curvature), ulps)
        return select(c * k > 2, variance, rounded(jnp.inf))

    def typical_life(self) -> Array:
        return self._quantile(jnp.full((), 0.5), Effort()).value

    def tail_index(self) -> Array:
        c, k, _ = self._c_k_scale()
        return c * k

    def _final_hazard(self) -> Array:
        return jnp.zeros(())


class BurrXII(_BurrFamily):
    """R(t) = (1 + (t / scale)^c)^-k. Moments of order c * k and above are infinite."""

    c: Array
    k: Array
    scale: Array
    domains: ClassVar[dict[str, Domain]] = {"c": POSITIVE, "k": POSITIVE, "scale": POSITIVE}
    scale_parameter: ClassVar[str | None] = "scale"

    def __init__(self, *, c: Numbers, k: Numbers, scale: Numbers) -> None:
        self._set(c=c, k=k, scale=scale)

    def _c_k_scale(self) -> tuple[Array, Array, Array]:
        return self.c, self.k, self.scale


class LogLogistic(_BurrFamily):
    """R(t) = 1 / (1 + (t / scale)^shape). The median life is `scale`."""

    shape: Array
    scale: Array
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "scale": POSITIVE}
    scale_parameter: ClassVar[str | None] = "scale"

    def __init__(self, *, shape: Numbers, scale: Numbers) -> None:
        self._set(shape=shape, scale=scale)

    def _c_k_scale(self) -> tuple[Array, Array, Array]:
        return self.shape, jnp.ones(()), self.scale


class Pareto(Delayed):
    """R(t) = (scale / t)^shape from t = scale on. Nothing fails before then."""

    shape: Array
    scale: Array
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "scale": POSITIVE}

    def __init__(self, *, shape: Numbers, scale: Numbers) -> None:
        self._set(shape=shape, scale=scale)

    def _delay(self) -> Array:
        return self.scale

    def _body(self) -> Lifetime:
        return BurrXII(c=1.0, k=self.shape, scale=self.scale)
