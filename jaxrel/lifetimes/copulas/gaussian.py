"""The Gaussian copula."""

import itertools
from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, vmap
from jaxrel.lifetimes.copulas.base import Copula, Members, Span
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.quadrature import trivariate_normal
from jaxrel.numerics.special import normal_tail
from jaxrel.solver.arguments.checks import Domain, Numbers, require
from jaxrel.solver.model import Effort, Methods

_CORRELATION = Domain("a correlation, from -1 to 1", lambda x: (x >= -1) & (x <= 1))
_ROUNDING = 1e-12  # allowed in a matrix that was computed from data
_ROWS, _COLUMNS = np.array([1, 0, 0]), np.array([2, 2, 1])
_SUBSETS = np.array(list(itertools.product([False, True], repeat=3))[1:])


class Gaussian(Copula):
    """The dependence of three normal variables.

    Args:
        correlation: one for every pair, above -1/2 and below 1; or a positive definite matrix in
            the last two axes, of shape (3, 3), for the first unit, the second and the spare. Its
            lower triangle may be left 0, so that each correlation has one entry to sweep.
    """

    correlation: Array
    _is_matrix: bool = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {"correlation": _CORRELATION}

    def __init__(self, correlation: Numbers) -> None:
        if isinstance(correlation, np.ndarray) and correlation.dtype.kind == "f":
            correlation = np.where(abs(correlation - 1) <= _ROUNDING, 1.0, correlation)
        self._set(correlation=correlation)
        self._is_matrix = self.correlation.shape[-2:] == (3, 3)
        for condition in self._conditions():
            require("correlation", *condition)

    @classmethod
    def _event_dims_in_spec(cls, name: str, shape: tuple[int, ...]) -> int:
        return 2 if shape == (3, 3) else 0

    def _conditions(self) -> Iterator[tuple[Any, Any, str, str]]:
        """Some values, whether each is allowed, what is allowed, and what to call them."""
        given = self.correlation
        if not self._is_matrix:
            allowed = "above -1/2 and below 1, the range for three lives, or a 3 by 3 matrix"
            yield given, (given > -0.5) & (given < 1), allowed, ""
            return
        yield given, (abs(given - 1) <= _ROUNDING) | (np.eye(3) == 0), "1, on the diagonal", ""
        blank = (given[..., _COLUMNS, _ROWS] == 0).all(axis=-1)[..., None, None]
        mirrored = (abs(given - given.swapaxes(-1, -2)) <= _ROUNDING) | blank
        yield given, mirrored, "equal to its mirror image, unless the lower triangle is all 0", ""
        volume = trivariate_normal.determinant(self._opposite())
        yield volume, volume > 0, "above 0", "the determinant of correlation"

    def _consistent(self) -> Array:
        return jnp.stack([jnp.all(condition[1]) for condition in self._conditions()])

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        yield "correlation", self.correlation, 2 * self._is_matrix

    def _opposite(self) -> Array:
        """For each life, the correlation of the other two."""
        if self._is_matrix:
            return self.correlation[..., _ROWS, _COLUMNS]
        return self.correlation * jnp.ones(3)

    def _box(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        sides, opposite = trivariate_normal.Sides.of(*spans), self._opposite()[members]
        if effort.level:
            return trivariate_normal.by_slices(sides, opposite, panels=4**effort.level)
        return trivariate_normal.from_independence(sides, opposite, jnp.prod(spans.inside))

    def _box_given(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        sides = trivariate_normal.Sides.of(*spans)
        return trivariate_normal.slice_at(sides.low[0], sides, self._opposite()[members])

    def _sensitivity(self) -> Array:
        return 3 / trivariate_normal.narrowness(self._opposite())

    def _joint_decay(self, rates: Array, side: Array, members: Members) -> Array:
        """The least z' Σ⁻¹ z in the event. By duality it is the best of some sets of its faces."""
        bounds = jnp.append(jnp.sqrt(rates), 0.0)
        opposite = self._opposite()[members] * jnp.stack([side, side, 1.0])

        def on_faces(active: Array) -> Array:
            kept = jnp.where(active[_ROWS] & active[_COLUMNS], opposite, 0.0)
            forces = trivariate_normal.precision(kept) @ jnp.where(active, bounds, 0.0)
            return jnp.where(jnp.all(forces >= 0), forces @ bounds, 0.0)

        least = jnp.max(vmap(on_faces)(jnp.asarray(_SUBSETS)))
        return jnp.where(jnp.any(jnp.isinf(rates)), jnp.inf, least)

    def _pull(self) -> Array:
        opposite = self._opposite()
        return jnp.where(jnp.all(opposite == opposite[0]), jnp.sign(opposite[0]), 0.0)

    def _draw(self, key: Array) -> Array:
        r23, r13, r12 = self._opposite()
        x, y, z = jax.random.normal(key, (3,))
        spread = jnp.sqrt(1 - r12**2)
        shared = (r23 - r12 * r13) / spread
        third = r13 * x + shared * y + jnp.sqrt(1 - r13**2 - shared**2) * z
        return normal_tail(jnp.stack([x, r12 * x + spread * y, third]))

    def _methods(self) -> Methods:
        # An integral over the finest slices would take minutes.
        return Methods(exact=False, levels=4)
