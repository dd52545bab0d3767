"""Poisson counts, each plus the uniform number by which a position is short of its stock.

A distribution is kept *clipped*: the chances of its first counts, then the chance of the next or
more, then the mean excess over that one. Nothing is lost from a long tail, and all terms are
positive.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc, gammaln

from jaxrel.optimization.stocking.pipelines import TRACE, summed_back

_COUNTS_AT_ONCE = 384
_MOST_KEPT = 2**18  # cells of a table


def above(means: Any, deviations: Any = 10.5) -> Any:
    """A count that Poisson's does not reach, and a mean that does not fall as low as this count."""
    return means + deviations * (np.sqrt(means) + deviations / 3)


def within(means: np.ndarray, low: int, high: int, batch: int) -> slice:
    """Of rising means, those that can give a count in this range.

    A low mean may have far more weight than a high one, so it counts from further away.
    """
    least = max(low - batch, 0)
    first, last = np.searchsorted(means, [2 * least - above(least), above(max(high, 0), 6.5)])
    return slice(first, last)


def at_least(means: np.ndarray, count: int, batch: int = 1) -> np.ndarray:
    if batch > 1:
        return ((excess(means, count - batch) - excess(means, count)) / batch).clip(0, 1)
    return gammainc(count, means) if count > 0 else np.ones(means.shape)


def excess(means: np.ndarray, count: int, batch: int = 1) -> np.ndarray:
    if batch > 1:
        return np.maximum(_pairs(means, count - batch) - _pairs(means, count), 0) / batch
    return np.maximum(means * at_least(means, count) - count * at_least(means, count + 1), 0)


def chances(means: np.ndarray, low: int, high: int, batch: int = 1) -> np.ndarray:
    """The chances of the counts from `low` up to `high`, as (mean, count)."""
    if batch > 1:
        first, second = (
            summed_back(chances(means, low + x, high + x)) + at_least(means, high + x)[:, None]
            for x in (1 - batch, 1)
        )
        return np.maximum(first - second, 0) / batch
    counts = np.arange(low, high)
    terms = [counts, -np.ones(len(counts)), -np.minimum(gammaln(np.maximum(counts, -1) + 1), 1e300)]
    logs = np.column_stack([np.log(means + TRACE), means, np.ones(len(means))]) @ terms
    # Numbers near underflow are slow to multiply.
    return np.exp(np.maximum(logs, -100, out=logs), out=logs)


def clipped(means: np.ndarray, size: int) -> np.ndarray:
    found, more = chances(means, 0, size + 2), at_least(means, size + 1)
    found[:, size] += more
    found[:, -1] = np.maximum(means * found[:, size] - size * more, 0)
    return found


def mixed(means: np.ndarray, weights: np.ndarray, low: int, high: int, batch: int) -> np.ndarray:
    """The mixture of rising means by each row of weights, from `low` on and clipped at `high`."""
    if batch > 1 and high - low > batch / 4:
        # Mixing comes first, as it leaves few rows to average over the positions.
        tails = summed_back(mixed(means, weights, low - batch + 1, high, 1)[:, :-1])
        ends = (weights @ x(means, high, batch) for x in (at_least, excess))
        return np.column_stack([np.maximum(tails[:, :-batch] - tails[:, batch:], 0) / batch, *ends])
    pieces = []
    for start in range(low, high, _COUNTS_AT_ONCE):
        end = min(start + _COUNTS_AT_ONCE, high)
        near = within(means, start, end, batch)
        pieces.append(weights[:, near] @ chances(means[near], start, end, batch))
    ends = (weights @ x(means, high, batch) for x in (at_least, excess))
    return np.column_stack([*pieces, *ends])


def by_sum(pairs: np.ndarray) -> np.ndarray:
    """The distribution of the sum of two counts, from their joint one in the last two axes."""
    pairs = pairs.swapaxes(-1, -2) if pairs.shape[-2] > pairs.shape[-1] else pairs
    *others, rows, columns = pairs.shape
    padded = np.zeros((*others, rows, columns + rows))
    padded[..., :columns] = pairs
    return padded.reshape(*others, -1)[..., :-rows].reshape(*others, rows, -1).sum(axis=-2)


def binomials(share: float, trials: int, size: int) -> np.ndarray:
    """The clipped binomial distribution for each number of trials up to that."""
    rows, columns = (1 << int(x).bit_length() for x in (trials, size))
    table = np.zeros((trials + 1, size + 2))
    if rows * columns <= _MOST_KEPT:
        table[:, :size] = _kept_binomials(share, rows, columns)[: trials + 1, :size]
    else:
        table[:, :size] = _binomials(share, trials + 1, size)
    for column in (size, size + 1):
        table[1:, column] = share * np.cumsum(table[:-1, column - 1])
    return table


def _binomials(share: float, rows: int, columns: int) -> np.ndarray:
    share, counts = min(max(share, 1e-300), 1 - 1e-16), np.arange(1 - columns, max(rows, columns))
    factorials, successes = gammaln(np.maximum(counts, -1) + 1), np.arange(columns)
    failures = sliding_window_view(counts * np.log1p(-share) - factorials, columns)[:rows, ::-1]
    factorials = factorials[columns - 1 :]
    logs = failures + (successes * np.log(share) - factorials[:columns])
    logs += factorials[:rows, None]
    return np.exp(np.maximum(logs, -100, out=logs), out=logs)


_kept_binomials = lru_cache(maxsize=128)(_binomials)


def _pairs(means: np.ndarray, count: int) -> np.ndarray:
    """The sum of the excesses over all higher counts."""
    twice = means * (means * at_least(means, count - 1) - 2 * count * at_least(means, count))
    return (twice + count * (count + 1.0) * at_least(means, count + 1)) / 2
