"""Lives whose sums are gamma distributed, and so need no grid."""

import abc
from collections.abc import Callable, Sequence
from typing import ClassVar

import jax
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import HazardPower, Lifetime, Phases
from jaxrel.lifetimes.distributions.base import Family
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded
from jaxrel.numerics.special import gamma_tails
from jaxrel.solver.arguments.checks import POSITIVE, Domain, Numbers
from jaxrel.solver.model import Effort


class _GammaFamily(Family):
    _unimodal: ClassVar[bool] = True

    @abc.abstractmethod
    def _shape_and_scale(self) -> tuple[Array, Array]: ...

    def _closed_sum(self, factors: Sequence[Lifetime]) -> Callable[[Array, Array], Snapshot] | None:
        shape, scale = self._shape_and_scale()

        def of_copies(counts: Array, t: Array) -> Snapshot:
            return Snapshot.exact(*_gamma_curves(counts[0] * shape, scale, t), t)

        return of_copies if len(factors) == 1 else None

    def _mean(self, effort: Effort) -> Estimate:
        shape, scale = self._shape_and_scale()
        return rounded(shape * scale)

    def _variance(self, effort: Effort) -> Estimate:
        shape, scale = self._shape_and_scale()
        return rounded(shape * scale**2)

    def typical_life(self) -> Array:
        return self._mean(Effort()).value

    def _final_hazard(self) -> Array:
        return 1 / self._shape_and_scale()[1]

    def _wears(self) -> Array:
        return self._shape_and_scale()[0] >= 1


class Exponential(_GammaFamily):
    """R(t) = exp(-rate t): a constant hazard. The mean life is 1 / rate."""

    rate: Array
    domains: ClassVar[dict[str, Domain]] = {"rate": POSITIVE}

    def __init__(self, *, rate: Numbers) -> None:
        self._set(rate=rate)

    def _shape_and_scale(self) -> tuple[Array, Array]:
        return jnp.ones(()), 1 / self.rate

    def cumulative_hazard_formula(self, t: Array) -> Array:
        return self.rate * t

    def hazard_formula(self, t: Array) -> Array:
        return self.rate * jnp.ones_like(t)

    def inverse_cumulative_hazard(self, total: Array) -> Array:
        return total / self.rate

    def _hazard_power(self) -> HazardPower:
        return HazardPower(1, self.rate)

    def _phases(self) -> Phases:
        return Phases([self.rate])

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        return rounded(-jnp.log1p(-p) / self.rate)


class Gamma(_GammaFamily):
    """A density in proportion to t^(shape - 1) exp(-t / scale). The mean life is shape * scale."""

    shape: Array
    scale: Array
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "scale": POSITIVE}
    scale_parameter: ClassVar[str | None] = "scale"

    def __init__(self, *, shape: Numbers, scale: Numbers) -> None:
        self._set(shape=shape, scale=scale)

    def _shape_and_scale(self) -> tuple[Array, Array]:
        return self.shape, self.scale

    def cumulative_hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[1]

    def hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[0]

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        tails = gamma_tails(self.shape, t / self.scale)
        return tails.hazard / self.scale, tails.cumulative_hazard

    def _curves(self, t: Array) -> tuple[Array, Array, Array]:
        return _gamma_curves(self.shape, self.scale, t)

    def _draw(self, key: Array) -> Array:
        return self.scale * jax.random.gamma(key, jnp.where(self.shape > 0, self.shape, 1.0))


def _gamma_curves(shape: Array, scale: Array, t: Array) -> tuple[Array, Array, Array]:
    tails = gamma_tails(shape, t / scale)
    return tails.reliability, tails.unreliability, tails.density / scale
