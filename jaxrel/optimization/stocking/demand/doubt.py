"""An uncertain rate, as a quadrature over the factor by which the true one differs."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxrel.optimization.stocking.demand import counts

_LOWEST, _HIGHEST = -6.0, 11.0  # standard deviations
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_ROOTS_IN_A_PANEL = 5.5  # the square root of a Poisson count has a deviation of 0.5
_ANGLES = np.linspace(0, np.pi / 2, 9)
_FINE = np.linspace(0, 1, 129)


class RateDoubt(NamedTuple):
    """A factor of mean 1, of which `share` is lognormal and the rest is certain."""

    sigma: Any = 0.0
    share: Any = 1.0

    @property
    def is_certain(self) -> bool:
        return bool(self.sigma * self.share < 1e-12)

    @property
    def largest(self) -> float:
        """The factor past which nothing counts."""
        return float(self.factor(_HIGHEST + self.sigma))

    def factor(self, deviations: Any) -> Any:
        return 1 + self.share * np.expm1(self.sigma * (deviations - self.sigma / 2))

    def unreached(self, means: np.ndarray, deviations: float) -> np.ndarray:
        """Counts that many deviations up, of the rate and of chance together."""
        angles = _ANGLES.reshape(-1, *[1] * means.ndim)
        factors = self.factor(deviations * np.cos(angles) + self.sigma)
        return counts.above(factors * means, deviations * np.sin(angles)).max(axis=0)

    def nodes(self, means: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Factors and weights for a function of Poisson counts with these means.

        It must be linear in each count once that one's mean has passed its end. So the whole tail,
        however heavy, is one node with the right weight and mean.
        """
        if self.is_certain or not np.any(means > 0):
            return np.ones(1), np.ones(1)
        edges = self._edges(means[means > 0], ends[means > 0])
        half = np.diff(edges)[:, None] / 2
        z = edges[:-1, None] + half * (1 + _POINTS)
        weights = half * _WEIGHTS * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        outer = ndtr([edges[0], -edges[-1]])
        inner = ndtr([edges[0] - self.sigma, self.sigma - edges[-1]]) / outer
        first, last = 1 + self.share * (inner - 1)
        return (
            np.concatenate([[first], self.factor(z).ravel(), [last]]),
            np.concatenate([outer[:1], weights.ravel(), outer[1:]]),
        )

    def _edges(self, means: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Panels that resolve both the normal density and each count that is not yet linear."""
        lognormal = np.maximum(1 + (ends / means - 1) / self.share, 1e-300)
        stops = np.log(lognormal) / self.sigma + self.sigma / 2
        stops = stops.clip(_LOWEST + 1, _HIGHEST + self.sigma)
        edges, widest = [np.array([_LOWEST])], min(7.0, 5 / self.sigma)
        while (left := stops > (start := edges[-1][-1])).any():
            mean = means[left].max()
            z = start + (stops[left & (means > mean / 4)].max() - start) * _FINE
            steps = np.diff(np.sqrt(mean * self.factor(z))) / _ROOTS_IN_A_PANEL
            panels = np.append(0, np.cumsum(steps + np.diff(z) / widest))
            count = math.ceil(panels[-1])
            edges.append(np.interp(np.arange(1, count + 1) / count, panels / panels[-1], z))
            stops = np.where(means > mean / 4, _LOWEST, stops)
        return np.concatenate(edges)
