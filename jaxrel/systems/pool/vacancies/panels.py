"""Gauss's rule over the times u from 0 to t, in panels of log(u / (t - u)).

That variable smooths any power at either end. Each panel holds the points of a fine rule and then
those of a coarse one, so arrays end with the axes (panel, point).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxrel.arrays import jnp
from jaxrel.numerics.precision import real_dtype, tiny

FINE, COARSE = 11, 9
_EDGES = (
    *(-200, -120, -72, -44, -28, -18, -12, -8.5, -6.25, -4.6, -3.4, -2.4, -1.6, -0.8),
    *(0, 0.8, 1.7, 2.8, 4.2, 6.2, 9.5, 15, 24, 38),
)


class GaussPanels(NamedTuple):
    times: Array
    rests: Array
    """The times that are left until t, with their digits kept."""
    weights: Array

    @staticmethod
    def up_to(t: Array, corners: Array, level: int) -> "GaussPanels":
        """The rule for each stretch between corners. A level halves its panels."""
        inner = jnp.where((corners > 0) & (corners < t), corners, t)
        cuts = jnp.hstack([0 * t, jnp.sort(inner) if inner.size else inner, t])[:, None, None]
        widths, (shares, others, weights) = cuts[1:] - cuts[:-1], _unit_rule(level, real_dtype())
        times, rests = cuts[:-1] + widths * shares, t - cuts[1:] + widths * others
        found = jnp.maximum(times, tiny()), jnp.maximum(rests, tiny()), widths * weights
        return GaussPanels(*(x.reshape(-1, FINE + COARSE) for x in found))

    def masses(self, density: Array) -> Array:
        """A point that rounds onto a pole is left out. The caller must check the total mass."""
        return jnp.where(jnp.isfinite(density), density * self.weights, 0.0)


def so_far(masses: Array) -> Array:
    """The integral from 0 to each point, by that point's own rule."""
    within, alike = _running_matrices()
    totals = jnp.cumsum(masses @ alike, axis=-2)
    before = jnp.concatenate([jnp.zeros_like(totals[..., :1, :]), totals[..., :-1, :]], axis=-2)
    found = masses @ within + before @ alike.T
    return jnp.where(found < 0, 0.0, found)


@cache
def _unit_rule(level: int, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """The points' distances from 0 and from 1, and their weights."""
    count = len(_EDGES) - 1
    edges = np.interp(np.linspace(0, count, (count << level) + 1), np.arange(count + 1), _EDGES)
    points, weights = np.hstack([legendre.leggauss(n) for n in (FINE, COARSE)])
    half = np.diff(edges)[:, None] / 2
    odds = np.exp(edges[:-1, None] + half * (points + 1))
    shares, others = odds / (1 + odds), 1 / (1 + odds)
    return tuple(x.astype(dtype) for x in (shares, others, half * weights * shares * others))


@cache
def _running_matrices() -> tuple[np.ndarray, np.ndarray]:
    """From a panel's masses to the integrals up to its points, and to each rule's total."""
    within = np.zeros((FINE + COARSE,) * 2)
    for own, n in ((slice(FINE), FINE), (slice(FINE, None), COARSE)):
        points = legendre.leggauss(n)[0]
        series = legendre.legvander(points, n - 1) * (np.arange(n) + 0.5)
        within[own, own] = legendre.legval(points, legendre.legint(series.T, lbnd=-1))
    return within, np.repeat(np.eye(2), (FINE, COARSE), axis=0)
