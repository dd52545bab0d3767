"""Derivatives of a one-point formula, as further components of its value, and their errors."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, jvp, lax, vmap
from jaxrel.numerics.precision import epsilon, vast

Row = Sequence[Array]
"""A point's leaves, then the metric's argument."""

Formula = Callable[[Row], tuple[Array, Any]]
"""From a row to its components, and what is known of their errors."""

RELATIVE_ERROR = 1e-6
"""Allowed in a first derivative, at the default tolerance."""
_SENSITIVITY = 10.0  # how much faster than the value its error may change with a parameter


class Solution(NamedTuple):
    """Its arrays share their first axes. A last one is for components, or for directions."""

    value: Any
    """The value, then any derivatives."""
    error: Any
    """Of the value, with no last axis."""
    slope_error: Any
    """Of each first derivative."""
    slope_allowed: Any

    @staticmethod
    def blank(shape: tuple[int, ...], components: int, directions: int, xp: Any) -> "Solution":
        dtype = jnp.result_type(float)
        value, error = xp.full((*shape, components), np.nan, dtype), xp.full(shape, np.inf, dtype)
        slopes = (xp.full((*shape, directions), x, dtype) for x in (np.inf, 0))
        return Solution(value, error, *slopes)

    def improved(self, new: "Solution", xp: Any) -> "Solution":
        """The new values win, unless the old have smaller errors and derivatives no worse."""
        keep = self.error < new.error
        if self.slope_error.shape[-1]:
            good = self.slope_error <= xp.maximum(self.slope_allowed, new.slope_error)
            keep &= good.all(axis=-1)
        masks = keep[..., None], keep, keep[..., None], keep[..., None]
        return Solution(*map(xp.where, masks, self, new))


def with_derivatives(function: Formula, entries: tuple[int, ...]) -> Formula:
    """Append to a function's components their derivatives in some entries of each row of a block.

    Most points have few parameters, so forward mode is cheap. It also passes through loops of
    unknown length, and lets `where` discard the NaN derivative of a branch not taken.
    """

    def extended(row: Row) -> tuple[Array, Any]:
        primals = tuple(row[entry] for entry in entries)
        sizes = [math.prod(primal.shape[1:]) for primal in primals]
        basis = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
        directions = tuple(
            jnp.broadcast_to(
                part.reshape(len(part), 1, *primal.shape[1:]).astype(primal.dtype),
                (len(part), *primal.shape),
            )
            for part, primal in zip(basis, primals, strict=True)
        )
        of_entries = _of_entries(function, row, entries)
        values, slopes, rest = vmap(
            lambda tangents: jvp(of_entries, primals, tangents, has_aux=True),
            out_axes=(None, -2, None),
        )(directions)
        stacked = jnp.concatenate([values[..., None, :], slopes], axis=-2)
        return stacked.reshape(*values.shape[:-1], -1), rest

    return extended


def with_first_derivatives(function: Formula, entries: tuple[int, ...]) -> Formula:
    """The same for a value and its error, whose derivatives come as the last of the errors."""

    def both(row: Row) -> tuple[Array, None]:
        value, error = function(row)
        return jnp.concatenate([value, error[..., None]], axis=-1), None

    def extended(row: Row) -> tuple[Array, Any]:
        found, _ = with_derivatives(both, entries)(row)
        return found[..., ::2], (found[..., 1], found[..., 3::2])

    return extended


def with_gradients(function: Formula, entries: tuple[int, ...]) -> Formula:
    """The same in reverse mode, for very many parameters. The error is not differentiated."""

    def extended(row: Row) -> tuple[Array, Any]:
        primals = (row[entry] for entry in entries)
        values, pull_back, error = jax.vjp(
            _of_entries(function, row, entries), *primals, has_aux=True
        )
        slopes = vmap(pull_back)(jnp.eye(len(values))[..., None])
        found = jnp.hstack([values, *(x.reshape(len(values), -1) for x in slopes)])
        return found, (error, jnp.zeros_like(found[:, 1:]))

    return vmap(extended)


def judged(found: Array, error: Array, drift: Array | None, size: Array, at: Array) -> Solution:
    """With the errors of the derivatives in `found`, which were taken `at` some parameters.

    The value's error is the gap between two solutions, so its `drift` with a parameter is the gap
    between their derivatives. Gaps that are not differentiated are bounded instead: each is taken
    to change with the parameter as the value's `size` may, times a factor. With no
    `drift` at all, that bound holds however slight the derivative is.
    """
    always, drift = drift is None, jnp.zeros(()) if drift is None else drift
    slopes = jnp.abs(lax.stop_gradient(found[..., 1:]))
    value, error, drift, size, at = lax.stop_gradient(
        (found[..., :1], error[..., None], drift, size[..., None], jnp.abs(at))
    )
    # Near a turning point a derivative is a small difference, with the error of its terms.
    felt = at * slopes > epsilon() * size
    # A tail that is lost in noise, or was clipped to 0, shows no slope although it has one.
    felt |= (at > 0) & (always | (slopes == 0) | (_SENSITIVITY * error > RELATIVE_ERROR * size))
    terms = jnp.maximum(slopes, jnp.where(felt, size / at, 0.0))
    share = jnp.where(error > 0, _SENSITIVITY * error / size, 0.0) + 64 * epsilon()
    own = jnp.where(terms > 0, share * terms, 0.0) + jnp.where(jnp.isfinite(drift), abs(drift), 0.0)
    own = jnp.where((at * (1 - at) == 0) & is_jump(slopes), slopes, own)
    own = jnp.where(jnp.isinf(slopes) | jnp.isinf(value), 0.0, own)
    own = jnp.where(jnp.isnan(own + slopes), jnp.inf, own)
    own = jnp.where(jnp.isnan(error), jnp.nan, own)
    allowed = RELATIVE_ERROR * jnp.fmax(slopes, size / jnp.where(at > 0, at, 1.0))
    return Solution(found, error[..., 0], own, jnp.fmin(allowed, vast() ** 2))


def is_jump(slope: Any) -> Any:
    """A limit that jumps at the end of a range has a vast derivative there.

    An infinite one would spoil the others as NaN, if it is in an entry that the user holds at 0.
    """
    return (abs(slope) > vast() ** 0.7) & (abs(slope) < np.inf)


def _of_entries(
    function: Formula, row: Row, entries: tuple[int, ...]
) -> Callable[..., tuple[Array, Any]]:
    def of_entries(*moved: Array) -> tuple[Array, Any]:
        replaced = dict(zip(entries, moved, strict=True))
        return function([replaced.get(i, entry) for i, entry in enumerate(row)])

    return of_entries
