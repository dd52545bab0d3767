"""The base for lives whose hazard has a formula."""

import abc

from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import (
    Estimate,
    Snapshot,
    cumulative_hazard_of,
    from_zero,
    rounded,
    select,
)
from jaxrel.numerics.precision import vast
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Sampled
from jaxrel.solver.model import Effort

_UNDERFLOW = 750.0  # a cumulative hazard past which nothing survives


class Elementary(Lifetime):
    """A life with no atom. Its formulas take an array of times, all above 0."""

    @abc.abstractmethod
    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]: ...

    def _curves(self, t: Array) -> tuple[Array, Array, Array]:
        """Reliability, unreliability and density."""
        hazard, total = self._hazard_and_integral(t)
        reliability, unreliability = tails_from_cumulative_hazard(total)
        return reliability, unreliability, jnp.where(total > _UNDERFLOW, 0.0, hazard * reliability)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return from_zero(lambda t: Snapshot.exact(*self._curves(t), t), t, self._typical())

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        now = self._snapshot(t, effort)
        at_zero = now.density / now.reliability, cumulative_hazard_of(*now[:2])
        hazard, total = select(t == 0, at_zero, self._hazard_and_integral(t))
        return rounded(hazard, 1e4), rounded(total, 1e4)

    def _final_hazard(self) -> Array:
        late = lax.stop_gradient(self._typical()) * vast()
        hazard, later = self._hazard_and_integral(
            jnp.stack([late**0.5 * self._typical() ** 0.5, late])
        )[0]
        level = jnp.abs(later - hazard) < 1e-9 * hazard
        return jnp.where(level, later, jnp.where(later < hazard, 0.0, jnp.inf))

    def _sampled(self, span: Array, grid: Grid, effort: Effort) -> Sampled:
        if self._corners().size:
            return super()._sampled(span, grid, effort)
        return Sampled(grid, *self._curves(span * grid.nodes)[:2])


def tails_from_cumulative_hazard(total: Array) -> tuple[Array, Array]:
    """Reliability and unreliability, with derivatives that stay finite if `total` overflows."""
    reliability = jnp.where(total > _UNDERFLOW, 0.0, jnp.exp(-total))
    # XLA's expm1 is slow. Up to 1/4, the Padé approximant of degree 5 is exact to rounding.
    x = jnp.where(total > 0.25, 0.0, total)
    square = x * x
    odd = x * (1 / 2 + square * (1 / 72 + square * (1 / 30240)))
    small = 2 * odd / (1 + square * (1 / 9 + square * (1 / 1008)) + odd)
    return reliability, jnp.where(total > 0.25, 1 - reliability, small)
