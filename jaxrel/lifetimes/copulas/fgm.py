"""The Farlie-Gumbel-Morgenstern copula."""

from typing import ClassVar

import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.copulas.base import Independent, Members, Span
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.solver.arguments.checks import Domain, Numbers
from jaxrel.solver.model import Effort

_THETA = Domain(
    "a number from -1/3 to 1, the range for three lives", lambda x: (x >= -1 / 3) & (x <= 1)
)


class FGM(Independent):
    """C(u, v, w) = u v w (1 + θ ((1-u)(1-v) + (1-u)(1-w) + (1-v)(1-w))): weak dependence.

    Each pair has the usual FGM copula with this `theta`, and there is no term in all three.
    `theta` is from -1/3 to 1, and 0 for independence. Kendall's tau is 2θ / 9.
    """

    theta: Array
    domains: ClassVar[dict[str, Domain]] = {"theta": _THETA}

    def __init__(self, theta: Numbers) -> None:
        self._set(theta=theta)

    def _box(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        return rounded(self._mean_density(spans) * super()._box(spans, members, effort).value, 32)

    def _chance_given(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        return rounded(self._mean_density(spans) * spans.inside[1] * spans.inside[2], 32)

    def _mean_density(self, spans: Span) -> Array:
        """The density is linear in each chance, so this is a mean of its values at the corners."""
        p, q = spans.before + spans.inside / 2, spans.after + spans.inside / 2
        alike = p[0] * p[1] * p[2] + q[0] * q[1] * q[2]
        unlike = p[0] * q[1] + p[1] * q[2] + p[2] * q[0]
        return (1 + 3 * self.theta) * alike + (1 - self.theta) * unlike

    def _sensitivity(self) -> Array:
        return jnp.full((), 3.0)

    def _draw(self, key: Array) -> Array:
        """One draw, by rejection under the density's largest possible value of 4."""

        def rejected(trial: tuple[Array, Array]) -> Array:
            u, v, w, height = 1 - 2 * trial[1]
            return self._valid() & (2 + 2 * height > 1 + self.theta * (u * v + u * w + v * w))

        def retry(trial: tuple[Array, Array]) -> tuple[Array, Array]:
            return trial[0] + 1, jax.random.uniform(jax.random.fold_in(key, trial[0]), (4,))

        first = retry((jnp.zeros((), int), jnp.zeros(4)))
        return lax.while_loop(rejected, retry, first)[1][:3]
