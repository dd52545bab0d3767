"""Demands, and the shelves that serve them. Each run is a row, padded with infinity."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jaxrel.lifetimes.base import Lifetime

_LIVES_BETWEEN = 6  # the stretches of one long history that different positions take


class Seen(NamedTuple):
    """What each run showed at one shelf: at one moment, and for the demands of a spell after it."""

    backorders: np.ndarray
    on_hand: np.ndarray
    pipeline: np.ndarray
    demands: np.ndarray
    unfilled: np.ndarray
    waited: np.ndarray

    @staticmethod
    def of(
        demands: np.ndarray,
        returns: np.ndarray,
        spares: int,
        moment: np.ndarray | float,
        end: np.ndarray | float,
    ) -> "Seen":
        start, end = np.reshape(moment, (-1, 1)), np.reshape(end, (-1, 1))
        served, counted = served_at(demands, returns, spares), (demands > start) & (demands <= end)
        made, issued, back = (np.sum(x <= start, axis=1) for x in (demands, served, returns))
        waits = np.subtract(served, demands, out=np.zeros_like(demands), where=counted)
        # A demand that its own unit's return meets, in no time, still found the shelf empty.
        short = counted & (_supply(returns, spares) >= demands)
        return Seen(
            made - issued,
            spares + back - issued,
            made - back,
            counted.sum(1),
            short.sum(1),
            waits.sum(1),
        )

    @staticmethod
    def with_lots(
        demands: np.ndarray, returns: np.ndarray, spares: int, moment: float, end: float
    ) -> "Seen":
        """A demand may wait for a lot that only later demands fill, long after the run ends.

        So `waited` is all the waiting within the spell, which has the same mean (Little, 1961).
        """
        served, made = (
            np.clip(x, moment, end) for x in (served_at(demands, returns, spares), demands)
        )
        seen = Seen.of(demands, returns, spares, moment, end)
        return seen._replace(waited=(served - made).sum(1))


def served_at(demands: np.ndarray, returns: np.ndarray, spares: int) -> np.ndarray:
    """First come, first served: the nth demand takes the nth unit to reach the shelf."""
    return np.maximum(demands, _supply(returns, spares))


def with_open_lot(random: Generator, demands: np.ndarray, quantity: int) -> np.ndarray:
    """The demands after some at time 0, so that a run starts anywhere in the cycle of orders."""
    early = np.arange(quantity - 1) < random.integers(quantity, size=(len(demands), 1))
    return np.sort(np.hstack([np.where(early, 0.0, np.inf), demands]), axis=1)


def lots_filled(demands: np.ndarray, quantity: int) -> np.ndarray:
    """For each demand, the time of the one that completes its lot."""
    last = (np.arange(demands.shape[1]) // quantity + 1) * quantity - 1
    return np.where(last < len(last), demands[:, np.minimum(last, len(last) - 1)], np.inf)


def kept_unless_lost(demands: np.ndarray, delays: np.ndarray, spares: int) -> np.ndarray:
    """Which demands find a spare, if those that do not go away."""
    back, runs = (
        np.zeros((len(demands), max(min(spares, demands.shape[1]), 1))),
        np.arange(len(demands)),
    )
    kept = np.zeros(demands.shape, bool)
    for i, (time, delay) in enumerate(zip(demands.T, delays.T, strict=True)):
        first = np.argmin(back, axis=1)
        kept[:, i] = (back[runs, first] < time) & (time < np.inf) & (spares > 0)
        back[runs, first] = np.where(kept[:, i], time + delay, back[runs, first])
    return kept


def poisson_times(
    random: Generator, rates: np.ndarray | float, end: float, runs: int
) -> np.ndarray:
    """The times of demands in order, from 0 to `end`."""
    counts = random.poisson(np.multiply(rates, end), runs)
    times = end * (1 - random.random((runs, max(int(counts.max()), 1))))
    return np.sort(np.where(np.arange(times.shape[1]) < counts[:, None], times, np.inf), axis=1)


def renewal_times(
    random: Generator, life: Lifetime, mean: float, positions: int, end: float, runs: int
) -> np.ndarray:
    """The times of failures in order, for positions that have long been in service.

    Each takes its own stretch of one long history. A start from new would need a warm-up of
    unknown length.
    """
    slot = end + _LIVES_BETWEEN * mean
    starts = slot * np.arange(1, positions * runs + 1) + mean * random.random(positions * runs)
    history = np.zeros(1)
    while history[-1] <= starts[-1] + end:
        more = drawn(random, life, (int((starts[-1] + end - history[-1]) / mean) + 100,))
        history = np.append(history, history[-1] + np.cumsum(more))
    first, last = (np.searchsorted(history, x, "right") for x in (starts, starts + end))
    owner = np.repeat(np.arange(len(starts)), last - first)
    times = history[first[owner] + _ranks(owner)] - starts[owner]
    return in_rows(owner % runs, times, runs)


def in_rows(run: np.ndarray, times: np.ndarray, runs: int) -> np.ndarray:
    """Events that each name their run, as rows in order of time."""
    order = np.lexsort((times, run))
    ranks = _ranks(run[order])
    rows = np.full((runs, ranks.max(initial=0) + 1), np.inf)
    rows[run[order], ranks] = times[order]
    return rows


def drawn(random: Generator, time: Lifetime | np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Draws of a time that is fixed, or has a distribution."""
    if not isinstance(time, Lifetime):
        return np.full(shape, float(time))
    # A few sizes, so that few kernels are compiled.
    size = int(np.prod(shape))
    draws = time.sample(int(random.integers(2**31)), 1 << max(size - 1, 1023).bit_length())
    return np.asarray(draws, float)[:size].reshape(shape)


def _supply(returns: np.ndarray, spares: int) -> np.ndarray:
    own = min(spares, returns.shape[1])
    later = np.sort(returns, axis=1)[:, : returns.shape[1] - own]
    return np.hstack([np.zeros((len(returns), own)), later])


def _ranks(labels: np.ndarray) -> np.ndarray:
    """Each entry's place among those with its label. The labels are in order."""
    return np.arange(len(labels)) - np.searchsorted(labels, labels)
