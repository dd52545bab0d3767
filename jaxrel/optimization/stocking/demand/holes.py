"""How a site's backorders ground its systems, if they fall on random positions."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxrel.optimization.stocking.pipelines import summed_back

_UNSEEN = 1e-17
_MOST_CELLS = 200_000


class Positions(NamedTuple):
    """The places for one part at one site."""

    systems: int
    quantity: int
    needed: int

    @property
    def most_holes(self) -> int:
        """The number that is sure to ground any one system."""
        return self.systems * self.quantity - self.needed + 1

    def grounding(self, most: int) -> np.ndarray:
        """The chance that the first, second, ... hole is the one that grounds a given system."""
        return _grounding(self, min(most, self.most_holes))

    def systems_down(self, at_least: np.ndarray, stocks: int | None = None) -> np.ndarray:
        """The mean number at each stock, or the first few, from the chances of each or more."""
        size = at_least.shape[-1]
        weights = self.systems * self.grounding(size)
        if stocks and stocks * size < _MOST_CELLS:
            band = np.zeros(stocks + size)
            band[stocks : stocks + len(weights)] = weights
            return at_least @ sliding_window_view(band, size)[stocks - 1 :: -1].T.copy()
        padded = np.zeros((at_least.size // size + 1, size + len(weights)), at_least.dtype)
        padded[:-1, : size - 1] = at_least.reshape(-1, size)[:, 1:]
        found = np.correlate(padded.ravel(), weights)[: padded[:-1].size]
        return found.reshape(*at_least.shape[:-1], -1)[..., : stocks or size]

    def any_down(self, beyond: np.ndarray) -> float:
        """The chance that some system is down, from those of more than 0, 1, ... holes."""
        if self.needed == self.quantity:
            return float(beyond[0])
        spared = _none_down(self, 1 << len(beyond).bit_length())[: len(beyond) + 1]
        return float(beyond[: len(spared) - 1] @ -np.diff(spared))


@lru_cache(maxsize=1024)
def _grounding(positions: Positions, most: int) -> np.ndarray:
    """The negative hypergeometric distribution."""
    systems, quantity, needed = positions
    places, fatal = float(systems * quantity), quantity - needed + 1
    found = np.zeros(most)
    if most < fatal:
        return found
    first, holes = np.arange(fatal), np.arange(fatal, most)
    ratios = holes / (holes - fatal + 1) * (places - holes - needed + 1) / (places - holes)
    start = np.log((quantity - first) / (places - first)).sum()
    found[fatal - 1 :] = np.exp(start + np.append(0, np.cumsum(np.log(ratios))))
    return found[: max(np.count_nonzero(summed_back(found) > _UNSEEN * found.sum()), 1)]


@lru_cache(maxsize=1024)
def _none_down(positions: Positions, most: int) -> np.ndarray:
    """The chance that 0, 1, ... holes ground no system, until it is as good as 0.

    It is that of independent holes, given their number. Their chance is chosen anew for each
    stretch of numbers, so that nothing underflows.
    """
    from scipy.stats import binom

    systems, quantity, needed = positions
    places, found = systems * quantity, np.ones(1)
    while found[-1] > _UNSEEN and (start := len(found)) <= most:
        chance = (start - 0.5) / places
        end = min(start + int(15 * np.sqrt(start * (1 - chance))) + 20, places + 1)
        one = binom.pmf(np.arange(min(quantity - needed + 1, end)), quantity, chance)
        whole = np.eye(1, end)[0]
        for bit in f"{systems:b}":
            whole = np.convolve(whole, whole)[:end]
            whole = np.convolve(whole, one)[:end] if bit == "1" else whole
        found = np.append(found, whole[start:] / binom.pmf(np.arange(start, end), places, chance))
    return found
