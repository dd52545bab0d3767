"""The pipelines of a depot's bases by quadrature, where they are long and the rate is uncertain.

The depot's stock lasts for a gamma distributed number G of mean demands. Given G and the rate's
factor r, a base's pipeline is Poisson with the mean M = r own + share (r depot - G)+. M rises with
r, so the chance that it passes any value is the lognormal's tail. That is integrated over G, and
then against Poisson's chances. This is as exact as the descent, with no step for each spare.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from jaxrel.optimization.stocking.demand import counts

_POINTS, _WEIGHTS = legendre.leggauss(16)
# The integrals from -1 of the polynomials that interpolate at those points.
_INTEGRALS = legendre.legint(np.linalg.inv(legendre.legvander(_POINTS, 15)), lbnd=-1)
_FINE = np.linspace(0, 1, 513)
_LOWEST = -7.0  # standard deviations


class LongPipelines:
    """Those at some depot stocks, none of which has a reorder point below -1."""

    def __init__(self, depot: float, sigma: float, batch: int, levels: np.ndarray) -> None:
        self._depot, self._sigma = depot, sigma
        _, lasts, weights = self._panels(depot, counts.above(levels.max()), 1.5)
        densities = [counts.chances(lasts, x - 1, x, batch)[:, 0] for x in levels.tolist()]
        # A position of 0 lasts no time at all.
        chances = np.column_stack([(levels < batch) / batch, weights * densities])
        seen = chances.max(axis=0) > 1e-40
        self._chances, self._lasts = chances[:, seen], np.append(0, lasts)[seen]

    def tails(self, own: float, share: float, low: int, size: int, mixtures: list) -> np.ndarray:
        """A base's tails from `low` on, as (mixture, depot stock, count)."""
        whole, end = own + share * self._depot, counts.above(size, 8)
        edges, means, weights = self._panels(own or whole, end, 1)
        unseen = max(np.searchsorted(edges, 2 * low - counts.above(low)) - 1, 0)
        panels = edges[unseen:], means[16 * unseen :], weights[16 * unseen :]
        passing, later = zip(
            *(self._passing(own, share, *panels, x) for x in mixtures), strict=True
        )
        found = counts.mixed(panels[1], np.vstack(passing), max(low - 1, 0), size, 1)[:, :-1]
        found[:, -1] += np.concatenate(later)
        found = (
            np.maximum(found, 0) if low else np.column_stack([np.ones(len(found)), found.clip(0)])
        )
        return found.reshape(len(mixtures), len(self._chances), -1)

    def _passing(
        self,
        own: float,
        share: float,
        edges: np.ndarray,
        means: np.ndarray,
        weights: np.ndarray,
        mixture: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weighted chance that M passes each node, and its mean excess over the last edge."""
        whole, end = own + share * self._depot, edges[-1]
        own, lasts = own or 1e-200, self._lasts
        stocked, short = means / own, (means + share * lasts[:, None]) / whole
        passing = weights * self._above(np.minimum(stocked, short), mixture)

        # The panel in which the depot runs out is integrated in two pieces.
        turns = lasts * (own / self._depot)
        rows = np.flatnonzero((edges[0] <= turns) & (turns < end))
        panel = np.searchsorted(edges, turns[rows], "right") - 1
        half, nodes = np.diff(edges)[panel] / 2, 16 * panel[:, None] + np.arange(16)
        at = legendre.legvander((turns[rows] - edges[panel]) / half - 1, 16)
        first, cells = half[:, None] * (at @ _INTEGRALS), (rows[:, None], nodes)
        passing[cells] = first * self._above(stocked[nodes], mixture)
        passing[cells] += (weights[nodes] - first) * self._above(short[cells], mixture)

        later = self._excess(np.array(end / own), mixture) * own
        later = later + self._excess(lasts / self._depot, mixture) * share * self._depot
        rows = np.flatnonzero(turns < end)
        later[rows] = whole * self._excess((end + share * lasts[rows]) / whole, mixture)
        return self._chances @ passing, self._chances @ later

    def _above(self, factors: np.ndarray, power: int) -> np.ndarray:
        """The chance of a larger factor, with each weighted by that power of itself."""
        return ndtr((power - 0.5) * self._sigma - np.log(factors + 1e-300) / self._sigma)

    def _excess(self, factors: np.ndarray, power: int) -> np.ndarray:
        mean = math.exp(power * self._sigma**2)
        return mean * self._above(factors, power + 1) - factors * self._above(factors, power)

    def _panels(self, mean: float, end: float, width: float) -> tuple[np.ndarray, ...]:
        """Edges, nodes and weights from 0, for Poisson's chances and a lognormal of this mean."""
        low = min(mean * math.exp(self._sigma * (_LOWEST - self._sigma / 2)), end / 2)
        x = np.append(_FINE[:-1:8] ** 2 * low, low * (end / low) ** _FINE)
        panels = np.sqrt(x) / 2.5 + np.log(np.maximum(x / low, 1)) / min(4 * self._sigma, 1.2)
        marks = np.linspace(0, panels[-1], math.ceil(panels[-1] / width) + 1)
        edges = np.union1d(np.interp(marks, panels, x), [low])
        half = np.diff(edges)[:, None] / 2
        return edges, (edges[:-1, None] + half * (1 + _POINTS)).ravel(), (half * _WEIGHTS).ravel()
