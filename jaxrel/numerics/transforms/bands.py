"""Many times by few transforms: times within a factor of 4 share one grid."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jit, jnp, lax, on_host, vmap
from jaxrel.numerics.loops import known_lengths, repeat
from jaxrel.numerics.transforms.grid import BAND_GRIDS, BAND_RATIO, Grid
from jaxrel.numerics.transforms.inversion import AtMany, Band, waves

T = TypeVar("T")

TIMES_WORTH_A_BAND = 3
"""A band costs about as much as this many single times."""


class Bands(eqx.Module):
    """Rising times, cut into bands from the latest down. None of it depends on the model."""

    times: Array
    ends: Array
    """Where each band ends among the times; 0 past the last band."""
    spans: Array
    """For each time, the latest of its band."""
    cos: Array
    sin: Array
    grid: Grid = eqx.field(static=True)

    @staticmethod
    def of(times: Array, level: int) -> "Bands":
        count, grid = len(times), BAND_GRIDS[level]
        finite = jnp.where(times < jnp.inf, times, 0.0)

        def cut(carry: tuple[Array, Array], t: Array) -> tuple[Any, tuple[Array, Array]]:
            span, members = carry
            # Zeros need no grid, so they join any band.
            fresh = (members == _width(count)) | (t > span) | ((t > 0) & (t * BAND_RATIO < span))
            span = jnp.where(fresh, t, span)
            return (span, jnp.where(fresh, 1, members + 1)), (span, fresh)

        start = jnp.zeros_like(finite[0]), jnp.asarray(_width(count))
        spans, fresh = lax.scan(cut, start, finite, reverse=True)[1]
        ends = jnp.nonzero(jnp.append(False, fresh), size=count)[0]
        spans = jnp.where(spans > 0, spans, 1.0)
        return Bands(times, ends, spans, *waves(grid, _fractions(finite, spans), jnp), grid)

    def map(self, formula: Callable[[Band], T]) -> T:
        """Every band's results, joined along their last axis, which is for times."""
        width, count = _width(len(self.times)), jnp.count_nonzero(self.ends)
        finite = jnp.where(self.times < jnp.inf, self.times, 0.0)
        columns = finite, _fractions(finite, self.spans), self.cos, self.sin
        # A band's window may reach back into the one before, which is solved after it.
        padded = [jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(width, 0)]) for x in columns]

        @jit  # so that it is traced once
        def solve(end: Array) -> T:
            times, *rest = (lax.dynamic_slice_in_dim(x, end, width, -1) for x in padded)
            return formula(Band(times, self.spans[end - 1], AtMany(self.grid, *rest)))

        if on_host():
            # The times are known, so all the bands can be solved side by side.
            ends = self.ends[: count.data.item()]  # type: ignore[attr-defined]
            band = jnp.sum(ends[:, None] <= np.arange(len(finite)), axis=0)
            place = np.arange(len(finite)) + width - ends[band]
            return jax.tree.map(lambda x: x[..., band, place], vmap(solve, out_axes=-2)(ends))

        def fill(number: Array, results: T) -> T:
            end = self.ends[count - 1 - number]
            return jax.tree.map(
                lambda every, x: lax.dynamic_update_slice_in_dim(every, x, end, -1),
                results,
                solve(end),
            )

        blank = jax.tree.map(
            lambda x: jnp.zeros((*x.shape[:-1], width + len(finite)), x.dtype),
            solve.eval_shape(self.ends[0]),
        )
        return jax.tree.map(
            lambda x: x[..., width:], repeat(count, known_lengths().bands, fill, blank)
        )


def band_count(times: np.ndarray) -> int:
    """The number of bands into which `Bands.of` cuts these times."""
    count, span, members = 0, 0.0, _width(len(times))
    for t in np.where(times < np.inf, times, 0)[::-1]:
        if members == _width(len(times)) or t > span or 0 < t * BAND_RATIO < span:
            count, span, members = count + 1, t, 0
        members += 1
    return count


def worth_bands(times: np.ndarray) -> bool:
    positive = times[(times > 0) & (times < np.inf)]
    bands = np.unique(np.log(positive.max(initial=0) / positive) // np.log(BAND_RATIO))
    return len(positive) >= TIMES_WORTH_A_BAND * max(len(bands), 1)


def _width(count: int) -> int:
    return 16 if count <= 64 else 48


def _fractions(times: Array, spans: Array) -> Array:
    return jnp.where(times > 0, times / spans, 1.0)
