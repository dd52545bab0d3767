"""Collocation for equations of the renewal type, in which no unit serves longer than a period.

Such an equation holds the integral of N(t - x) dF(x), with x up to the period's length. N jumps or
bends at each multiple of that length, and at the sums of the life's corners. These cut time into
panels, and N is a polynomial on each. `Period` turns the integral into weights on the polynomials'
terms, in a kernel or, given NumPy's arrays, on the host. The caller gives the life's masses.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax

Basis = Callable[[Any, Any], Any]
"""A map from masses, and their places in a panel from 0 to 1, to weights on the panel's terms."""

_MOST_PERIODS = 1_000_000


def chebyshev_basis(terms: int) -> Basis:
    """The basis of Chebyshev coefficients, for kernels: it is quick, and it differentiates."""

    def weights(masses: Array, places: Array) -> Array:
        x = 2 * places - 1

        def term(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            return (pair[1], 2 * x * pair[1] - pair[0]), jnp.sum(pair[0], axis=-1)

        return jnp.moveaxis(lax.scan(term, (masses, masses * x), length=terms)[1], 0, -1)

    return weights


def nodal_basis(nodes: np.ndarray) -> Basis:
    """The basis of values at Chebyshev's extreme points, on the host: small values keep digits."""
    signs = (-1.0) ** np.arange(len(nodes))
    signs[[0, -1]] /= 2

    def weights(masses: np.ndarray, places: np.ndarray) -> np.ndarray:
        # The barycentric formula.
        gaps = places[..., None] - nodes
        gaps[gaps == 0] = 1e-200
        terms = np.divide(signs, gaps, out=gaps)
        return ((masses / terms.sum(axis=-1))[..., None, :] @ terms)[..., 0, :]

    return weights


def _namespace(x: Any) -> Any:
    return np if isinstance(x, np.ndarray) else jnp


class PanelSums(NamedTuple):
    """For each time, a sum of N's terms. Each row of weights is for one panel of one period."""

    period: Any
    panel: Any
    weights: Any
    """The weights, of shape (time, piece, term)."""

    def matrix(self, period: int, panels: int) -> Any:
        """The weights on all the terms of one period, with a row for each time."""
        chosen = (self.panel[..., None] == np.arange(panels)) & (self.period[..., None] == period)
        found = _namespace(self.weights).einsum("npj,npk->njk", 1.0 * chosen, self.weights)
        return found.reshape(len(found), -1)


class Period(NamedTuple):
    """The panels into which every period is cut. Period 0 starts at time 0."""

    starts: Any
    length: Any
    scale: Any = None
    """The time into a panel past which its variable goes with log time, if it does."""
    root: int = 2
    """The root of that variable which smooths the power with which N leaves a panel's start."""
    stop: float | None = None
    """The time at which period 0 stops short, if it does. It then has one panel."""

    @staticmethod
    def cut_at(corners: Array, length: Array, panels: int, scale: Array) -> "Period":
        """A period that is cut at the shortest sums of a life's corners."""
        corners = jnp.where((corners > 0) & (corners < length), corners, 0.0)
        sums = _multiples(len(corners), panels - 1) @ corners
        return Period(jnp.sort(jnp.append(sums % length, 0.0)), length, scale)

    def nodes(self, places: Any) -> Any:
        """The times of these places, from 0 to 1, in each panel of period 0."""
        offsets = self._spans(self.stop)[:, None] * places**self.root
        if self.scale is not None:
            offsets = self.scale * self._xp.expm1(offsets)
        return (self.starts[:, None] + offsets).ravel()

    def cuts(self, times: Any, ends: Any, corners: Any) -> Any:
        """For each time t, the ages x from 0 to its end between which N(t - x) dF(x) is smooth."""
        xp, ends = self._xp, ends[:, None]
        corners = xp.broadcast_to(corners, (len(times), len(corners)))
        inner = xp.hstack([(times[:, None] - self.starts) % self.length, corners])
        inner = xp.sort(xp.where((inner > 0) & (inner < ends), inner, ends), axis=1)
        return xp.hstack([xp.zeros_like(ends), inner, ends])

    def weighted(self, basis: Basis, times: Any, x: Any, masses: Any) -> PanelSums:
        """The sums of masses times N(t - x). x has axes (time, piece, point); no piece is cut."""
        xp, t = self._xp, times[:, None]
        # N has already jumped at the time of a jump, whichever way that time was rounded.
        grain = 16 * float(np.finfo(x.dtype).eps) * t
        middle = t - x[..., x.shape[-1] // 2] + grain
        period = xp.floor(middle / self.length)
        panel = xp.sum(self.starts[1:] <= (middle - period * self.length)[..., None], axis=-1)
        since = t[..., None] - x - (period * self.length + self.starts[panel])[..., None]
        places = xp.where(since > grain[..., None], self.places(period, panel, since), 0)
        return PanelSums(period, panel, basis(masses, places))

    def places(self, period: Any, panel: Any, since: Any) -> Any:
        """The places, from 0 to 1, of times since a panel's start. `since` has a further axis."""
        xp, span = self._xp, self._spans(None)[panel]
        if self.stop is not None:
            span = xp.where(period == 0, self._spans(self.stop or self.length)[panel], span)
        share = self._stretched(since) / span[..., None]
        share = xp.where(share < 1, xp.where(share > 0, share, 0.0), 1.0)
        return xp.sqrt(share) if self.root == 2 else share ** (1 / self.root)

    @property
    def _xp(self) -> Any:
        return _namespace(self.starts)

    def _stretched(self, since: Any) -> Any:
        return since if self.scale is None else self._xp.log1p(since / self.scale)

    def _spans(self, stop: float | None) -> Any:
        ends = self._xp.append(self.starts[1:], self.length if stop is None else stop)
        return self._stretched(ends - self.starts)


class Recurrence(NamedTuple):
    """The solution for all time: each period's terms are `gain + onward @` the last one's."""

    start: Float[Array, "node count"]
    gain: Float[Array, "node count"]
    onward: Float[Array, "node node"]

    def summed(self, terms: PanelSums) -> Float[Array, "time count"]:
        counts = self.start.shape[1]

        def add_period(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total, series = carry
            own = series.reshape(-1, terms.weights.shape[-1], counts)[terms.panel]
            weights = jnp.where((terms.period == number)[..., None], terms.weights, 0.0)
            total += jnp.sum(weights[..., None] * own, axis=(1, 2))
            return total, self.gain + self.onward @ series

        periods, zero = jnp.max(terms.period) + 1, jnp.zeros((len(terms.period), counts))
        turns = jnp.where(periods <= _MOST_PERIODS, periods, 0).astype(int)
        total = lax.fori_loop(0, turns, add_period, (zero, self.start))[0]
        return jnp.where(periods <= _MOST_PERIODS, total, jnp.nan)


def _multiples(corners: int, most: int) -> np.ndarray:
    """How often each corner is in each of the shortest sums of corners."""
    sums = (
        np.bincount(chosen, minlength=corners)
        for count in range(1, most + 1)
        for chosen in itertools.combinations_with_replacement(range(corners), count)
    )
    rows = list(itertools.islice(sums, max(most, min(corners, 2 * most))))
    return np.array(rows, float).reshape(len(rows), corners)
