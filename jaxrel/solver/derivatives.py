"""Derivatives of a one-point formula, as further components of its value."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Row = Sequence[Array]
"""A point's leaves, then the metric's argument."""

Formula = Callable[[Row], tuple[Array, Array]]
"""From a row to its components and the first one's error."""


def with_derivatives(function: Formula, entries: tuple[int, ...]) -> Formula:
    """Append to a function's components their derivatives in some entries of each row of a block.

    Most points have few parameters, so forward mode is cheap. It also passes through loops of
    unknown length, and lets `where` discard the NaN derivative of a branch not taken.
    """

    def extended(row: Row) -> tuple[Array, Array]:
        primals = tuple(row[entry] for entry in entries)
        sizes = [math.prod(primal.shape[1:]) for primal in primals]
        basis = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
        directions = tuple(
            jnp.broadcast_to(
                part.reshape(-1, 1, *primal.shape[1:]).astype(primal.dtype),
                (len(part), *primal.shape),
            )
            for part, primal in zip(basis, primals, strict=True)
        )
        of_entries = _of_entries(function, row, entries)
        values, slopes, error = jax.vmap(
            lambda tangents: jax.jvp(of_entries, primals, tangents, has_aux=True),
            out_axes=(None, -2, None),
        )(directions)
        stacked = jnp.concatenate([values[..., None, :], slopes], axis=-2)
        return stacked.reshape(*values.shape[:-1], -1), error

    return extended


def with_gradients(function: Formula, entries: tuple[int, ...]) -> Formula:
    """The same in reverse mode, for one row, one component and very many parameters."""

    def extended(row: Row) -> tuple[Array, Array]:
        primals = (row[entry] for entry in entries)
        values, pull_back, error = jax.vjp(
            _of_entries(function, row, entries), *primals, has_aux=True
        )
        slopes = jax.vmap(pull_back)(jnp.eye(len(values))[..., None])
        return jnp.hstack([values, *(x.reshape(len(values), -1) for x in slopes)]), error

    return extended


def _of_entries(
    function: Formula, row: Row, entries: tuple[int, ...]
) -> Callable[..., tuple[Array, Array]]:
    def of_entries(*moved: Array) -> tuple[Array, Array]:
        replaced = dict(zip(entries, moved, strict=True))
        return function([replaced.get(i, entry) for i, entry in enumerate(row)])

    return of_entries
