"""The exact pipelines of a depot's bases for many parts at once, where they are short.

The depot's pipeline and a base's own count share one uncertain rate. Their sum is a mixed Poisson
count, and given the sum they split binomially, whatever the rate. So the rate is mixed once, in one
dimension, and the descent in the depot's stock is the same as for a certain rate.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln

from jaxrel.optimization.stocking.demand import counts
from jaxrel.optimization.stocking.demand.flow import PartFlow
from jaxrel.optimization.stocking.demand.mixtures import SMOOTH, mixed_counts
from jaxrel.optimization.stocking.pipelines import summed_back

_SURE = 6.0  # deviations
# Within these, the factors of a binomial chance neither overflow nor underflow.
_LONGEST_SUM, _LONGEST_OWN, _LARGEST_OWN_SHARE, _SCALE = 3000, 256, 0.6, 8.0
_MOST_CELLS = 1e6  # pairs of a depot stock and a base's, for one part
_CELLS_AT_ONCE = 400_000
_LEAST_MEAN = 1e-9


def at_sites(
    flows: Sequence[PartFlow], levels: Sequence[np.ndarray], sizes: np.ndarray, mixtures: list[int]
) -> Iterator[tuple[int, list[np.ndarray] | None]]:
    """Each flow's place and its `PartFlow.at_sites`, or None if it is not short, in any order.

    Past a site's size, only the sum of its tails holds.
    """
    if not flows:
        return
    own, depot, shares, doubts, batch = map(np.array, zip(*flows, strict=True))
    sigma, doubted = doubts.T
    sigma = np.where(sigma * doubted < 1e-12, 0.0, sigma)
    tops, lows = (np.array([x[end] for x in levels]) for end in (-1, 0))
    largest = np.array([x.doubt.largest for x in flows])[:, None]
    means = np.maximum(depot, _LEAST_MEAN)[:, None] + own
    at_own = np.minimum(own / means, 0.99)
    # From this sum on, the depot is sure to be short and the base to be past its size.
    counted = np.maximum(at_own + (1 - at_own) * shares, 1e-9)
    ends = np.maximum(
        tops[:, None] + counts.above(sizes + 1, _SURE) / counted,
        counts.above(tops[:, None], _SURE) / (1 - at_own),
    )
    ends = np.minimum(ends, counts.above(means * largest, 12))
    widths = counts.above(at_own * ends, _SURE)
    steps = tops - lows + batch
    short = (shares > 0) & (at_own <= _LARGEST_OWN_SHARE) & (widths < _LONGEST_OWN)
    short = np.all(short & (ends < _LONGEST_SUM) & (sizes < _LONGEST_SUM / 6), axis=1)
    short &= (depot > _LEAST_MEAN) & ((sigma == 0) | (sigma >= SMOOTH))
    short &= (tops < _LONGEST_SUM) & (steps * sizes.sum(axis=1, dtype=float) < _MOST_CELLS)
    yield from ((i, None) for i in np.flatnonzero(~short).tolist())

    work = (ends * widths).max(axis=1)
    keys = np.log([tops + 6, sizes.max(axis=1) + 6, np.sqrt(work), np.sqrt(batch + 10)]) // 0.45
    kinds = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    for kind in np.unique(kinds[short]):
        alike = np.flatnonzero(short & (kinds == kind))
        cells = max(work[alike].max(), (tops + batch)[alike].max() * sizes[alike].max())
        for i in np.array_split(alike, min(int(len(alike) * cells / _CELLS_AT_ONCE) + 1, len(alike))):
            top, low, found = int(tops[i].max()), int(lows[i].min()), []
            end = ends[i].astype(int)
            sums = mixed_counts(
                means[i].ravel(),
                *(np.repeat(x[i], own.shape[1]) for x in (sigma, doubted)),
                int(end.max()) + 2,
            ).reshape(*end.shape, -1)
            for base in range(own.shape[1]):
                at = i, base
                chances, *rest = _cut(sums[:, base], means[at], end[:, base], mixtures)
                depth = top - int((lows - batch)[i].min())
                tails = _descent(
                    chances, at_own[at], shares[at], top, depth, widths[at], sizes[at].max()
                )
                tails = _over_positions(tails, batch[i], top - low + 1)
                owed = np.outer(np.arange(low, top + 1), shares[at]) - shares[at] * (batch[i] - 1) / 2
                _add_rest(tails, *rest, counted[at], owed, sizes[at])
                found.append(tails)
            for row, part in enumerate(i.tolist()):
                wanted = levels[part] - low
                whole = len(wanted) == wanted[-1] - wanted[0] + 1
                rows = slice(wanted[0], wanted[-1] + 1) if whole else wanted
                yield part, [x[rows, :, row].swapaxes(0, 1) for x in found]


def _cut(
    sums: np.ndarray, means: np.ndarray, ends: np.ndarray, mixtures: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each mixture's chances of the sums below their ends, then the chance and mean of the rest."""
    count = np.arange(sums.shape[1] - 1)
    weighted = sums[:, :-1] * count
    weighted[:, -1] += sums[:, -1]
    # A demand finds the count that it makes one longer.
    chances = np.array([sums[:, :-1], np.roll(weighted, -1, axis=1) / means[:, None]])[mixtures]
    rest = count >= ends[:, None]
    below = np.where(rest, 0.0, chances)[..., : ends.max()]
    return below, np.sum(chances * rest, axis=-1), np.sum(weighted * rest, axis=-1)


def _descent(
    sums: np.ndarray,
    at_own: np.ndarray,
    shares: np.ndarray,
    top: int,
    depth: int,
    widths: np.ndarray,
    size: int,
) -> np.ndarray:
    """The tails at `depth` depot stocks from `top` down, as (stock, mixture, part, count)."""
    *lanes, length = sums.shape
    width = min(int(widths.max()), length)
    padded = np.zeros((*lanes, max(length, top + 1) + width - 1))
    padded[..., :length] = sums * np.exp(np.outer(np.log1p(-at_own), np.arange(length)))
    # The chance of each own count with each depot pipeline, but for a factor in the first.
    joint = sliding_window_view(padded, padded.shape[-1] - width + 1, axis=-1)
    joint = joint * _choices()[:width, : joint.shape[-1]]
    odds = np.log(_SCALE * at_own / (1 - at_own) + 1e-300)
    factors = np.exp(np.maximum(np.outer(odds, np.arange(width)), -550))[..., None]

    pairs = np.empty((*lanes, width, size + 2))
    kinds = np.unique(shares).tolist()
    for share in kinds:
        rows = np.flatnonzero(shares == share) if len(kinds) > 1 else slice(None)
        short = joint[:, rows, :, top:]
        table = counts.binomials(share, short.shape[-1] - 1, size)
        pairs[:, rows] = (short.reshape(-1, len(table)) @ table).reshape(*short.shape[:-1], -1)
    pairs *= factors
    waiting = counts.by_sum(pairs[..., :-1])
    stocked = joint[..., :top] * factors
    whole = waiting.copy()
    whole[..., :width] += stocked.sum(axis=-1)
    whole = summed_back(whole)
    tails = np.empty((depth, *lanes, size + 2))
    tails[0, ..., :-1] = whole[..., : size + 1]
    tails[0, ..., -1] = whole[..., size + 1 :].sum(axis=-1) + pairs[..., -1].sum(axis=-1)

    # With one spare less, each state that was short has one more backorder.
    joining = np.moveaxis(_clipped(np.swapaxes(stocked, -1, -2), size), -2, 0)
    waiting = _clipped(waiting, size)
    shares = shares[:, None]
    tails[1:, ..., 0] = tails[0, ..., 0]
    for step in range(1, depth):
        moved = shares * waiting
        np.add(tails[step - 1, ..., 1:], moved, out=tails[step, ..., 1:])
        waiting[..., :-1] -= moved[..., :-1]
        waiting[..., 1:] += moved[..., :-1]
        if step <= top:
            waiting[..., : joining.shape[-1]] += joining[top - step]
    return tails


def _clipped(chances: np.ndarray, size: int) -> np.ndarray:
    found = chances[..., : size + 1].copy()
    found[..., -1] += chances[..., size + 1 :].sum(axis=-1)
    return found


def _over_positions(tails: np.ndarray, batch: np.ndarray, levels: int) -> np.ndarray:
    """The means over the positions that each order quantity gives, for rising stocks."""
    for row in np.flatnonzero(batch > 1):
        sums = np.cumsum(tails[:, :, row], axis=0)
        within = sums[batch[row] - 1 :].copy()
        within[1:] -= sums[: -batch[row]]
        tails[: len(within), :, row] = within / batch[row]
    return tails[levels - 1 :: -1]


def _add_rest(
    tails: np.ndarray,
    chance: np.ndarray,
    mean: np.ndarray,
    counted: np.ndarray,
    spared: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Add the sums that are sure to fill each size. The depot's stock takes `spared` off each."""
    tails += chance[..., None] * (np.arange(tails.shape[-1]) <= sizes[:, None])
    excess = counted * mean - chance * (spared + sizes)[:, None]
    tails[..., np.arange(len(sizes)), sizes + 1] += np.maximum(excess, 0)


@cache
def _choices() -> np.ndarray:
    """The ways to choose `own` of `own` + `depot`, over `_SCALE` to the power of `own`."""
    logs, own = gammaln(np.arange(_LONGEST_SUM + _LONGEST_OWN) + 1.0), np.arange(_LONGEST_OWN)
    below = (logs[own] + own * np.log(_SCALE))[:, None] + logs[:_LONGEST_SUM]
    return np.exp(sliding_window_view(logs, _LONGEST_SUM)[:_LONGEST_OWN] - below)
