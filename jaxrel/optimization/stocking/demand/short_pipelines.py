"""The exact pipelines of a depot's bases for many parts at once, where they are short.

The depot's pipeline and a base's own count share one uncertain rate. Their sum is a mixed Poisson
count, and given the sum they split binomially, whatever the rate. So the rate is mixed once, in one
dimension, and the descent in the depot's stock is the same as for a certain rate.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln

from jaxrel.optimization.stocking.demand import counts
from jaxrel.optimization.stocking.demand.doubt import RateDoubt
from jaxrel.optimization.stocking.demand.flow import PartFlow
from jaxrel.optimization.stocking.demand.mixtures import SMOOTH, mixed_counts
from jaxrel.optimization.stocking.pipelines import summed_back

_LOG_ERROR = 23.0  # of the relative error that cutting the sums may make
_SURE = math.sqrt(2 * _LOG_ERROR)  # deviations
_CUTS = np.linspace(0, 1, 13)
# Within these, the factors of a binomial chance neither overflow nor underflow.
_LONGEST_SUM, _LONGEST_OWN, _LARGEST_OWN_SHARE, _SCALE = 3000, 256, 0.6, 8.0
_MOST_CELLS = 1e6  # pairs of a depot stock and a base's, for one part
_CELLS_AT_ONCE = 1_000_000
_ALIKE = 0.45  # the range of a size's logarithm in one batch
_LEAST_MEAN = 1e-9


class _Bases(NamedTuple):
    """Some parts' bases. All have the axes (part, base)."""

    means: np.ndarray
    """Of the sum of the depot's pipeline and the base's own count."""
    at_own: np.ndarray
    """The share of that sum which is the base's own."""
    shares: np.ndarray
    tops: np.ndarray
    sizes: np.ndarray

    @property
    def counted(self) -> np.ndarray:
        """The share of the sum that is in the base's pipeline if the depot holds nothing."""
        return np.maximum(self.at_own + (1 - self.at_own) * self.shares, 1e-9)

    def filling(self, deviations: Any) -> np.ndarray:
        """The sum from which the depot is short and the base past its size, with this margin."""
        past = self.tops + counts.above(self.sizes + 1, deviations) / self.counted
        return np.maximum(past, counts.above(self.tops, deviations) / (1 - self.at_own))

    def only(self, index: Any) -> "_Bases":
        return _Bases(*(x[index] for x in self))


def at_sites(
    flows: Sequence[PartFlow],
    levels: Sequence[np.ndarray],
    sizes: np.ndarray,
    mixtures: list[int],
    floor: float = 1e-25,
) -> Iterator[tuple[int, list[np.ndarray] | None]]:
    """Each flow's place and its `PartFlow.at_sites`, or None if it is not short, in any order.

    Past a site's size, only the sum of its tails holds. Chances under `floor` lose digits.
    """
    own, depot, shares, doubts, batch = map(np.array, zip(*flows, strict=True))
    sigma, doubted = doubts.T
    sigma = np.where(sigma * doubted < 1e-12, 0.0, sigma)
    tops, lows = (np.array([x[end] for x in levels]) for end in (-1, 0))
    means = np.maximum(depot, _LEAST_MEAN)[:, None] + own
    bases = _Bases(means, np.minimum(own / means, 0.99), shares, tops[:, None] + 0 * sizes, sizes)
    doubt = RateDoubt(sigma[:, None], doubted[:, None])
    unseen = doubt.unreached(means, math.sqrt(2 * (_LOG_ERROR - math.log(floor))))
    ends = np.minimum(bases.filling(_SURE), unseen)
    widths = counts.above(bases.at_own * ends, _SURE)
    short = (shares > 0) & (bases.at_own <= _LARGEST_OWN_SHARE) & (widths < _LONGEST_OWN)
    short = np.all(short & (ends + 1 < _LONGEST_SUM) & (sizes < _LONGEST_SUM / 6), axis=1)
    short &= (depot > _LEAST_MEAN) & ((sigma == 0) | (sigma >= SMOOTH)) & (tops < _LONGEST_SUM)
    short &= (tops - lows + batch) * sizes.sum(axis=1, dtype=float) < _MOST_CELLS
    yield from ((i, None) for i in np.flatnonzero(~short).tolist())

    # The bases are solved one at a time, but all their tables are kept.
    kept = (tops + batch) * (sizes + 2).sum(axis=1) + own.shape[1] * ends.max(axis=1)
    cells = np.maximum((ends * widths).max(axis=1), kept / 4)
    keys = np.log([tops + batch + 12, sizes.max(axis=1) + 8, np.sqrt(cells)]) // _ALIKE
    kinds = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    for kind in np.unique(kinds[short]):
        alike = np.flatnonzero(short & (kinds == kind))
        pieces = min(int(len(alike) * cells[alike].max() / _CELLS_AT_ONCE) + 1, len(alike))
        for i in np.array_split(alike[np.argsort(cells[alike])], pieces):
            spreads, shares = (np.repeat(x[i], own.shape[1]) for x in (sigma, doubted))
            sums = mixed_counts(means[i].ravel(), spreads, shares, int(ends[i].max()) + 2)
            sums = sums.reshape(len(i), own.shape[1], -1)
            found = _of_batch(bases.only(i), sums, lows[i], batch[i], mixtures, floor)
            for row, part in enumerate(i.tolist()):
                wanted = levels[part] - lows[i].min()
                whole = len(wanted) == wanted[-1] - wanted[0] + 1
                rows = slice(wanted[0], wanted[-1] + 1) if whole else wanted
                yield part, [x[rows, :, row].swapaxes(0, 1) for x in found]


def _of_batch(
    bases: _Bases,
    sums: np.ndarray,
    lows: np.ndarray,
    batch: np.ndarray,
    mixtures: list[int],
    floor: float,
) -> list[np.ndarray]:
    """Each base's tails at every depot stock from the lowest, as (stock, mixture, part, count)."""
    top, found = int(bases.tops.max()), []
    levels, depth = np.arange(lows.min(), top + 1), top - int((lows - batch).min())
    at_least = summed_back(sums[..., :-1])
    ends, widths = _enough(bases, at_least, floor)
    chances, rest, mean = _cut(sums, at_least, bases.means, ends, mixtures)
    for base in range(sums.shape[1]):
        own, below = bases.only(np.s_[:, base]), chances[:, :, base, : ends[:, base].max()]
        width, size = int(widths[:, base].max()), int(own.sizes.max())
        tails = _descent(below, own.at_own, own.shares, top, depth, width, size)
        tails = _over_positions(tails, batch, len(levels))
        # The sums past their ends are sure to fill the sizes, so only their mean matters.
        tails += rest[..., base, None] * (np.arange(size + 2) <= own.sizes[:, None])
        spared = own.sizes + own.shares * (levels[:, None, None] - (batch - 1) / 2)
        excess = own.counted * mean[:, base] - rest[..., base] * spared
        tails[..., np.arange(len(batch)), own.sizes + 1] += np.maximum(excess, 0)
        found.append(tails)
    return found


def _enough(bases: _Bases, at_least: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Where to cut the sums and own counts. The rarer a sum, the less sure its effect need be."""
    last = at_least.shape[-1] - 3
    first, sure = (np.minimum(bases.filling(x), last) for x in (0.5, _SURE))
    cuts = np.ceil(first + (sure - first) * _CUTS[:, None, None]).astype(int)
    chances = np.take_along_axis(at_least[None], cuts[..., None], axis=-1)[..., 0] + 1e-300
    rarer = np.log(np.maximum(chances[0], floor) / chances)
    deviations = np.sqrt(2 * np.maximum(_LOG_ERROR - rarer, 0))
    enough = (cuts >= bases.filling(deviations)) | (deviations == 0)
    enough[-1] = True
    ends = np.where(enough, cuts, last).min(axis=0)
    # The sums between two cuts are as likely as the first and as long as the second.
    margins = np.concatenate([np.full((1, *ends.shape), _SURE), deviations[:-1]])
    return ends, counts.above(bases.at_own * np.minimum(cuts, ends), margins).max(axis=0) + 2


def _cut(
    sums: np.ndarray, at_least: np.ndarray, means: np.ndarray, ends: np.ndarray, mixtures: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each mixture's chances of the sums below their ends, then the chance and mean of the rest."""
    count, ends = np.arange(ends.max()), ends[..., None]
    later = np.sum(at_least * (np.arange(at_least.shape[-1]) > ends), axis=-1) + sums[..., -1]
    rest, more = (np.take_along_axis(at_least, x, axis=-1)[..., 0] for x in (ends, ends + 1))
    below, rests = [], []
    for mixture in mixtures:
        # A demand finds the count that it makes one longer.
        weights = (count < ends) * ((count + 1) / means[..., None] if mixture else 1)
        below.append(weights * sums[..., mixture : len(count) + mixture])
        rests.append((later + ends[..., 0] * more) / means if mixture else rest)
    return np.array(below), np.array(rests), later + ends[..., 0] * rest


def _descent(
    sums: np.ndarray,
    at_own: np.ndarray,
    shares: np.ndarray,
    top: int,
    depth: int,
    width: int,
    size: int,
) -> np.ndarray:
    """The tails at `depth` depot stocks from `top` down, as (stock, mixture, part, count)."""
    *lanes, length = sums.shape
    width = min(width, length, _LONGEST_OWN)
    padded = np.zeros((*lanes, max(length, top + 1) + width - 1))
    padded[..., :length] = sums * np.exp(np.outer(np.log1p(-at_own), np.arange(length)))
    # The chance of each own count with each depot pipeline, but for a factor in the first.
    joint = sliding_window_view(padded, padded.shape[-1] - width + 1, axis=-1)
    choices = _choices()[:width, : joint.shape[-1]]
    odds = np.log(_SCALE * at_own / (1 - at_own) + 1e-300)
    factors = np.exp(np.maximum(np.outer(odds, np.arange(width)), -550))

    pairs = np.empty((*lanes, width, size + 2))
    kinds = set(shares.tolist())
    for share in kinds:
        rows = np.flatnonzero(shares == share) if len(kinds) > 1 else slice(None)
        short = np.multiply(joint[:, rows, :, top:], choices[:, top:], order="C")
        table = counts.binomials(share, short.shape[-1] - 1, size)
        pairs[:, rows] = (short.reshape(-1, len(table)) @ table).reshape(*short.shape[:-1], -1)
    pairs *= factors[..., None]
    waiting = counts.by_sum(pairs[..., :-1])
    whole = waiting.copy()
    whole[..., :width] += np.einsum("mpon,on->mpo", joint[..., :top], choices[:, :top]) * factors
    whole = summed_back(whole)
    tails = np.zeros((depth, *lanes, size + 2))
    tails[0, ..., :-1] = whole[..., : size + 1]
    tails[0, ..., -1] = whole[..., size + 1 :].sum(axis=-1) + pairs[..., -1].sum(axis=-1)
    if depth == 1:
        return tails

    # With one spare less, each state that was short has one more backorder, and others join them.
    states, lower = np.zeros(tails.shape), np.s_[max(top - depth + 1, 0) : top]
    joining = np.moveaxis(joint[..., lower], -1, 0) * factors
    joining *= choices[:, lower].T[:, None, None]
    _clip(waiting, states[0])
    _clip(joining[::-1], states[1 : len(joining) + 1])
    gain, shifted = np.zeros((2, *tails.shape[1:]))
    gain[..., :-1], shifted[..., :-2] = shares[:, None], 1
    gain, shifted = gain.ravel(), shifted.ravel()
    by_step, states = tails.reshape(depth, -1), states.reshape(depth, -1)
    for step in range(1, depth):
        moved, state = gain * states[step - 1], states[step]
        by_step[step] = by_step[step - 1]
        by_step[step, 1:] += moved[:-1]
        moved *= shifted
        state += states[step - 1]
        state -= moved
        state[1:] += moved[:-1]
    return tails


def _clip(chances: np.ndarray, clipped: np.ndarray) -> None:
    size = clipped.shape[-1] - 2
    clipped[..., : min(size, chances.shape[-1])] = chances[..., :size]
    clipped[..., size] = chances[..., size:].sum(axis=-1)


def _over_positions(tails: np.ndarray, batch: np.ndarray, levels: int) -> np.ndarray:
    """The means over the positions that each order quantity gives, for rising stocks."""
    for row in np.flatnonzero(batch > 1):
        sums = np.cumsum(tails[:, :, row], axis=0)
        within = sums[batch[row] - 1 :].copy()
        within[1:] -= sums[: -batch[row]]
        tails[: len(within), :, row] = within / batch[row]
    return tails[levels - 1 :: -1]


@cache
def _choices() -> np.ndarray:
    """The ways to choose `own` of `own` + `depot`, over `_SCALE` to the power of `own`."""
    logs, own = gammaln(np.arange(_LONGEST_SUM + _LONGEST_OWN) + 1.0), np.arange(_LONGEST_OWN)
    below = (logs[own] + own * np.log(_SCALE))[:, None] + logs[:_LONGEST_SUM]
    return np.exp(sliding_window_view(logs, _LONGEST_SUM)[:_LONGEST_OWN] - below)
