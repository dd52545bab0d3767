"""Whole distributions of many pipelines at once, with the count along the last axis.

An allocation knows its numbers, so each table is as long as its pipeline needs and nothing is
compiled. Every step is analytic: a small imaginary part of an input carries its derivative through.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

TRACE = 1e-30
"""Added to each mean, so that it has a logarithm and outweighs an imaginary part."""

_SIZES = np.unique(np.round(6 * 1.3 ** np.arange(60)).astype(int))
_LOG_UNSEEN = -50.0


class Shortages(NamedTuple):
    """The shortages for each stock from 0. Past the last, nothing is short."""

    backorders: np.ndarray
    unfilled: np.ndarray

    @staticmethod
    def of(chances: np.ndarray) -> "Shortages":
        """The shortages from the pipeline's distribution, for Poisson demand."""
        at_least = summed_back(chances)
        return Shortages(_ahead(summed_back(at_least)), at_least)

    @property
    def at_least(self) -> np.ndarray:
        """The chance of each pipeline or more. Only for Poisson demand is it `unfilled`."""
        beyond = -np.diff(self.backorders, append=0.0)
        return np.concatenate([np.ones_like(beyond[..., :1]), beyond[..., :-1]], axis=-1)

    def ordered_in(self, batch: int) -> "Shortages":
        """The means over the positions that an order quantity gives (Hadley and Whitin, 1963)."""
        owed = np.arange(batch - 1, 0, -1)
        below = self.backorders[..., :1] + owed, np.ones((*self.unfilled.shape[:-1], batch - 1))
        means = []
        for first, table in zip(below, self, strict=True):
            sums = summed_back(np.concatenate([first, table], axis=-1))
            sums[..., :-batch] -= sums[..., batch:].copy()
            means.append(sums / batch)
        return Shortages(*means)


def summed_back(terms: np.ndarray) -> np.ndarray:
    return np.cumsum(terms[..., ::-1], axis=-1)[..., ::-1]


def sizes_for(means: np.ndarray, extra: np.ndarray | float = 0.0) -> np.ndarray:
    """One of a few lengths that leaves a negligible tail, by Chernoff's bound."""
    mean = np.real(means)[..., None] + TRACE
    shape = mean / (np.asarray(extra)[..., None] + 1e-9)
    growth = np.log1p(np.maximum(_SIZES - mean, 0) / (shape + mean))
    log_tail = shape * growth + _SIZES * (np.log(mean / _SIZES) + growth)
    enough = (mean < _SIZES) & (log_tail < _LOG_UNSEEN)
    enough[..., -1] = True
    return _SIZES[np.argmax(enough, axis=-1)]


def chances_of(means: np.ndarray, size: int, extra: np.ndarray | float = 0.0) -> np.ndarray:
    """Negative binomial with the variance (1 + extra) * mean, so Poisson if `extra` is 0."""
    mean, extra, k = means[..., None] + TRACE, np.asarray(extra)[..., None], np.arange(size - 1)
    logs = np.cumsum(np.log((mean + k * extra) / ((1 + extra) * (k + 1))), axis=-1)
    logs = np.concatenate([np.zeros_like(logs[..., :1]), logs], axis=-1)
    weights = np.exp(logs - logs.real.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def on_one_shelf(means: np.ndarray, size: int, extra: np.ndarray) -> Shortages:
    chances = chances_of(means, size, extra)
    found = Shortages.of(chances)
    if not extra.any():
        return found
    # The share of batched demand that goes unfilled is the backorders' derivative in the mean.
    slopes = 1 / (means[:, None] + TRACE + np.arange(size) * extra[:, None])
    scores = np.concatenate([0 * slopes[:, :1], np.cumsum(slopes[:, :-1], axis=1)], axis=1)
    scores -= np.sum(chances * scores, axis=1, keepdims=True)
    return found._replace(unfilled=Shortages.of(chances * scores).backorders)


def at_bases(
    own: np.ndarray, sent: np.ndarray, depot: np.ndarray, levels: int, size: int, model: str
) -> Iterator[tuple[int, np.ndarray]]:
    """Each depot stock, from the top down, with the bases' pipelines as (part, base, count).

    `own` is the mean in local repair or in transit, `sent` the rate of each base's orders, and
    `depot` the mean of the depot's pipeline.
    """
    share = (sent + TRACE) / np.sum(sent + TRACE, axis=1, keepdims=True)
    at_depot = chances_of(depot, levels)
    if model != "exact":
        short = Shortages.of(at_depot).backorders
        over = 2 * _ahead(summed_back(short)) - short**2
        for stock in reversed(range(levels)):
            mean = own + share * short[:, stock, None]
            extra = share**2 * over[:, stock, None] / (mean + TRACE) * (model == "vari_metric")
            yield stock, chances_of(mean, size, np.where(extra.real > 0, extra, 0))
        return
    alone, share = chances_of(own, size), share[..., None]
    fewer = np.cumsum(at_depot, axis=1) - at_depot
    waiting = np.zeros(alone.shape, np.result_type(alone, at_depot))
    for stock in reversed(range(levels)):
        # With one spare less, each state that was short has one more backorder.
        moved = share * waiting
        waiting += at_depot[:, stock, None, None] * alone - moved
        waiting[..., 1:] += moved[..., :-1]
        yield stock, waiting + fewer[:, stock, None, None] * alone


def backorder_chances(chances: np.ndarray, stock: int) -> np.ndarray:
    """The distribution of one shelf's backorders, as long as that of its pipeline."""
    short = np.zeros_like(chances)
    short[0], later = chances[: stock + 1].sum(), chances[stock + 1 :]
    short[1 : len(later) + 1] = later
    return short


def _ahead(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)
