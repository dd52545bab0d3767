"""Many times by few transforms: times within a factor of 4 share one grid."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jit, jnp, lax, on_host, vmap
from jaxrel.numerics.loops import known_lengths, repeat
from jaxrel.numerics.transforms.grid import BAND_GRIDS, BAND_RATIO, Grid
from jaxrel.numerics.transforms.inversion import AtMany, Band, FilteredWaves

S = TypeVar("S")
T = TypeVar("T")

TIMES_WORTH_A_BAND = 3
"""A band costs about as much as this many single times."""


class _Spans(NamedTuple):
    spans: Array
    """For each time, that of its grid."""
    columns: tuple[Array, Array, FilteredWaves]
    """The times, their shares of their spans, and the waves. The first band is padded in front."""


class Bands(eqx.Module):
    """Rising times, cut into bands from the latest down. None of it depends on the model.

    A band holds only so many times. The next may then be close enough to share its grid.
    """

    times: Array
    ends: Array
    """Where each band ends among the times; 0 past the last band."""
    own: _Spans
    shared: _Spans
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

        def share(span: Array, band: tuple[Array, Array]) -> tuple[Array, Array]:
            own, earliest = band
            return (jnp.where((own > span) | (earliest * BAND_RATIO < span), own, span),) * 2

        def with_waves(spans: Array) -> _Spans:
            spans = jnp.where(spans > 0, spans, 1.0)
            shares = jnp.where(finite > 0, finite / spans, 1.0)
            columns = finite, shares, FilteredWaves.at(grid, shares, jnp)
            # A band's window may reach back into the one before, which is solved after it.
            earlier = np.maximum(np.arange(-_width(count), count), 0)
            return _Spans(spans, jax.tree.map(lambda x: x[..., earlier], columns))

        start = jnp.zeros_like(finite[0]), jnp.asarray(_width(count))
        spans, fresh = lax.scan(cut, start, finite, reverse=True)[1]
        ends = jnp.nonzero(jnp.append(False, fresh), size=count)[0]
        band = jnp.cumsum(fresh * 1) - fresh
        earliest = jnp.where((band[:, None] == band) & (finite > 0), finite, jnp.inf).min(axis=1)
        shared = lax.scan(share, start[0], (spans, earliest), reverse=True)[1]
        return Bands(times, ends, with_waves(spans), with_waves(shared), grid)

    def map(self, formula: Callable[[Band], T]) -> T:
        """Every band's results, joined along their last axis, which is for times."""
        return self._map(self.own, lambda _: None, lambda _, band: formula(band))

    def map_sharing(self, transform: Callable[[Array], S], formula: Callable[[S, Band], T]) -> T:
        """The same, if the work for a span is worth doing once for all the bands that it serves.

        Sharp curves are harder to follow, since more times are then early in their spans.
        """
        return self._map(self.shared, transform, formula)

    def _map(
        self, on: _Spans, transform: Callable[[Array], S], formula: Callable[[S, Band], T]
    ) -> T:
        width, count = _width(len(self.times)), jnp.count_nonzero(self.ends)
        transformed = jit(transform)  # so that it is traced once

        @jit
        def solve(held: S, end: Array) -> T:
            times, *rest = jax.tree.map(
                lambda x: lax.dynamic_slice_in_dim(x, end, width, -1), on.columns
            )
            return formula(held, Band(times, on.spans[end - 1], AtMany(self.grid, *rest)))

        if on_host():
            # The times are known, so all the bands can be solved side by side.
            ends = self.ends[: count.data.item()]  # type: ignore[attr-defined]
            band = jnp.sum(ends[:, None] <= np.arange(len(self.times)), axis=0)
            place = np.arange(len(self.times)) + width - ends[band]
            found = vmap(lambda end: solve(transform(on.spans[end - 1]), end), out_axes=-2)(ends)
            return jax.tree.map(lambda x: x[..., band, place], found)

        def fill(number: Array, carry: tuple[Array, S, T]) -> tuple[Array, S, T]:
            (last_span, held, results), end = carry, self.ends[count - 1 - number]
            span = on.spans[end - 1]
            # A GPU would wait for the host to choose.
            if held is not None and known_lengths().bands is None:
                held = lax.cond(span == last_span, lambda _: held, transformed, span)
            else:
                held = transformed(span)
            results = jax.tree.map(
                lambda every, x: lax.dynamic_update_slice_in_dim(every, x, end, -1),
                results,
                solve(held, end),
            )
            return span, held, results

        unused = jax.tree.map(jnp.zeros_like, transformed.eval_shape(on.spans[0]))
        blank = jax.tree.map(
            lambda x: jnp.zeros((*x.shape[:-1], width + len(self.times)), x.dtype),
            solve.eval_shape(unused, self.ends[0]),
        )
        start = jnp.zeros_like(on.spans[0]), unused, blank
        found = repeat(count, known_lengths().bands, fill, start)[-1]
        return jax.tree.map(lambda x: x[..., width:], found)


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
