"""Priority gates over independent smooth lives, by quadrature: Fussell, Aber and Rahl (1976)."""

from functools import partial

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.bounded import integrate_until
from jaxrel.solver.model import Effort, Methods

_HORIZONS = 2.0 ** np.append(np.arange(16), 16 * np.arange(1, 7))  # in typical lives
_CUTS = 16.0 ** np.arange(1, 7)
_NEGLIGIBLE = 1e-22


class InOrder(Lifetime):
    """It fails when `life` does if the `other` has failed by then or, if `ahead`, has not.

    Both have densities, and may end at any time. So it may never fail.
    """

    life: Lifetime
    other: Lifetime
    ahead: bool = eqx.field(static=True)

    def _density(self, own: Snapshot, other: Snapshot) -> Estimate:
        share = other.reliability if self.ahead else other.unreliability
        density = jnp.where(share > 0, own.density, 0.0)
        error = jnp.where(share > 0, own.density_error, 0.0) * share + density * other.error
        return Estimate(density * share, error)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        own, other = (partial(x._snapshot, effort=effort) for x in (self.life, self.other))

        def densities(times: Array) -> Estimate:
            # A density may be infinite at 0, where it has no weight.
            inside = jnp.where(times > 0, times, typical)
            first, second = vmap(own)(inside), vmap(other)(inside)
            both = self._density(first, second), Estimate(*first[3:])
            return jax.tree.map(lambda *x: jnp.stack(x, axis=1) * (times > 0)[:, None], *both)

        typical = lax.stop_gradient(self._typical())
        horizons = typical * _HORIZONS
        left = lax.stop_gradient(vmap(own)(horizons))
        spent = (left.reliability < _NEGLIGIBLE) | (left.density * horizons < _NEGLIGIBLE)
        late = horizons >= lax.stop_gradient(self.life._typical())
        horizon = jnp.min(jnp.where(spent & late, horizons, horizons[-1]))
        end = jnp.where(t < horizon, t, horizon)
        found = integrate_until(end, densities, 2, typical, typical * _CUTS, effort.level)

        # The integral of the density alone is known, so a peak that the nodes miss shows there.
        then, now = own(end), own(t)
        missed = jnp.abs(found.value[1] - then.unreliability) - found.error[1] - then.error
        missed = jnp.maximum(missed - 64 * epsilon() * then.unreliability, 0.0)
        beyond = jnp.where(t < horizon, 0.0, jnp.abs(then.reliability - now.reliability))
        error = found.error[0] + lax.stop_gradient(missed + beyond)
        return Snapshot(1 - found.value[0], found.value[0], error, *self._density(now, other(t)))

    def _methods(self) -> Methods:
        return Methods(exact=False, levels=3)

    def _typical(self) -> Array:
        own = self.life._typical()
        return jnp.minimum(own, self.other._typical()) if self.ahead else own

    def _tail_index(self) -> Array:
        return jnp.zeros(())

    def _draw(self, key: Array) -> Array:
        keys = jax.random.split(key)
        own, other = self.life._draw(keys[0]), self.other._draw(keys[1])
        return jnp.where(own <= other if self.ahead else other <= own, own, jnp.inf)
