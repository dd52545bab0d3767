"""One part's flow through its sites, and the shortages that any stock leaves."""

from typing import NamedTuple

import numpy as np

from jaxrel.optimization.stocking.demand import counts
from jaxrel.optimization.stocking.demand.doubt import RateDoubt
from jaxrel.optimization.stocking.demand.echelons import DepotDescent
from jaxrel.optimization.stocking.demand.long_pipelines import LongPipelines
from jaxrel.optimization.stocking.demand.mixtures import SMOOTH
from jaxrel.optimization.stocking.pipelines import summed_back

_SURE = 5.5  # deviations past which a count is linear in its mean, as the rate's weight falls too
_LONG = 30  # the mean of a depot's pipeline from which quadrature is the quicker
_VAST = 5000
_VAST_VARIANCE = 2000  # that of a count from its rate, over that from chance
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_STEP = 2e-5  # of a mean, for a central difference


class PartFlow(NamedTuple):
    """Results are *tails*: the chance of each count or more, then the sum of those for the rest.

    Along their first axis are the mixtures asked for: 0 over time, and 1 as a demand finds them,
    which weights each rate by its size. The sum for the rest holds only over time.
    """

    own: np.ndarray
    """Each site's mean pipeline, without any wait for the depot."""
    depot: float
    shares: np.ndarray
    """Each base's, of the depot's orders. They are 0 if it gets none, or if there is no depot."""
    doubt: RateDoubt
    batch: int

    @property
    def unstocked(self) -> np.ndarray:
        """Each site's mean pipeline if the depot holds nothing."""
        return self.own + self.shares * self.depot

    @property
    def longest(self) -> np.ndarray:
        """A count that each site's pipeline does not reach."""
        ordered = (self.batch - 1) * (self.shares if self.shares.any() else 1)
        return np.minimum(counts.above(self.doubt.largest * self.unstocked + ordered), 1e15)

    def at_sites(self, levels: np.ndarray, sizes: np.ndarray, mixtures: list[int]) -> list:
        """Each site's tails from 0 to its size, as (mixture, depot stock, count)."""
        found, served = {}, np.flatnonzero(self.shares)
        for site in np.flatnonzero(self.shares == 0).tolist():
            alone = self._window(site, 0, 0, int(sizes[site]), mixtures)
            found[site] = np.repeat(alone[:, None], len(levels), axis=1)
        if len(served):
            tails = self._only(served)._at_bases(levels, 0 * served, sizes[served], mixtures)
            found |= dict(zip(served, tails, strict=True))
        return [found[site] for site in range(len(sizes))]

    def pooled(self, size: int) -> np.ndarray:
        """The backorders at each total up to a size, were it all one stock. No split has fewer."""
        whole = PartFlow(
            self.unstocked.sum(keepdims=True), 0.0, np.zeros(1), self.doubt, self.batch
        )
        return summed_back(whole.at_sites(np.zeros(1, int), np.array([size]), [0])[0][0, 0, 1:])

    def past(self, depot: int, stocks: np.ndarray, reach: np.ndarray, mixtures: list[int]) -> list:
        """Each site's tails for `reach` counts past its stock, as (mixture, count)."""
        idle = stocks >= self.longest
        spread = self.doubt.sigma * self.doubt.share
        direct = (stocks > _VAST) & (stocks * spread**2 > _VAST_VARIANCE) | (self.shares == 0)
        found = [np.zeros((2, 3))] * len(stocks)
        for site in np.flatnonzero(direct & ~idle).tolist():
            found[site] = self._window(site, depot, int(stocks[site]), int(reach[site]), mixtures)
        if (rest := np.flatnonzero(~direct & ~idle)).size:
            lows, sizes = stocks[rest], (stocks + reach)[rest]
            tails = self._only(rest)._at_bases(np.array([depot]), lows, sizes, mixtures)
            for site, own in zip(rest.tolist(), tails, strict=True):
                found[site] = own[:, 0]
        return found

    def either_side(self) -> tuple[list["PartFlow"], np.ndarray]:
        """Real flows, and the weights of their measures that give this flow's imaginary part."""
        if not isinstance(self.depot, complex) and not isinstance(self.doubt.share, complex):
            return [self], np.ones(1)
        numbers = np.append(self.own, [self.depot, self.doubt.share])

        def at(step: float) -> PartFlow:
            *own, depot, share = (numbers.real + step * numbers.imag).tolist()
            doubt = self.doubt._replace(share=share)
            return self._replace(own=np.array(own), depot=depot, doubt=doubt)

        if not (moved := numbers[numbers.imag != 0]).size:
            return [at(0)], np.ones(1)
        # From 0 there is only one way to go.
        room = np.where(moved.real > 0, moved.real / np.sqrt(1 + moved.real), 1e-3)
        high = _STEP * np.min(room / np.abs(moved.imag))
        low = -high if np.all(moved.real > 0) else 0.0
        return [at(low), at(high)], np.array([high - 1j, 1j - low]) / (high - low)

    def _only(self, bases: np.ndarray) -> "PartFlow":
        return self._replace(own=self.own[bases], shares=self.shares[bases])

    def _at_bases(
        self, levels: np.ndarray, lows: np.ndarray, sizes: np.ndarray, mixtures: list[int]
    ) -> list:
        top = counts.above(self.depot * self.doubt.largest) + self.batch
        levels, order = np.unique(np.minimum(levels, int(min(top, 1e15))), return_inverse=True)
        smooth = self.doubt.share == 1 and self.doubt.sigma >= SMOOTH
        if smooth and self.depot >= max(_LONG, self.own.max()) and levels[0] >= self.batch - 1:
            long = LongPipelines(self.depot, self.doubt.sigma, self.batch, levels)
            bases = zip(self.own, self.shares, lows.tolist(), sizes.tolist(), strict=True)
            return [long.tails(*x, mixtures)[:, order] for x in bases]
        filled = counts.above(sizes + 1, _SURE) / self.shares
        tops = np.minimum(top, levels[-1] + filled).astype(int)
        level = int(tops.max())
        ends = counts.above(np.append(level, sizes + self.shares * level), _SURE)
        if self.depot:
            ends[1:] = np.minimum(ends[1:], self.unstocked * (ends[0] / self.depot))
        factors, weights = self._nodes(np.append(self.depot, self.unstocked), ends, mixtures)
        own = np.outer(self.own, factors)
        descent = DepotDescent(
            self.depot * factors, own, weights, self.shares, self.batch, sizes, tops
        )
        return [_tails(x[:, order, n:]) for x, n in zip(descent.through(levels), lows, strict=True)]

    def _nodes(
        self, means: np.ndarray, ends: np.ndarray, mixtures: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        factors, weights = self.doubt.nodes(means, ends)
        return factors, weights * factors ** np.array(mixtures)[:, None]

    def _window(self, site: int, depot: int, low: int, reach: int, mixtures: list) -> np.ndarray:
        """The tails at a site that waits for no depot, or far out where the rate's doubt rules.

        There the pipeline is Poisson given the time that the depot's stock lasts, which is gamma
        distributed. Only the mean and variance of that time matter.
        """
        high, share = low + reach, self.shares[site]
        end = counts.above(np.array([high + share * depot]), _SURE + 2)
        finer = end / high if share else 1.0
        factors, weights = self._nodes(finer * self.unstocked[[site]], finer * end, mixtures)
        if not share:
            batch = 1 if self.shares.any() else self.batch
            return _tails(counts.mixed(self.own[site] * factors, weights, low, high, batch))
        level = depot - (self.batch - 1) / 2
        lasts = level + _POINTS * np.sqrt(max(level + (self.batch**2 - 1) / 12, 0))
        owed = np.maximum(self.depot * factors - lasts[:, None], 0)
        clipped = [
            counts.mixed(self.own[site] * factors + share * x, weights, low, high, 1) for x in owed
        ]
        return _tails(np.average(clipped, axis=0, weights=_WEIGHTS))


def _tails(clipped: np.ndarray) -> np.ndarray:
    return np.concatenate([summed_back(clipped[..., :-1]), clipped[..., -1:]], axis=-1)
