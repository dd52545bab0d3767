"""Confidence intervals from independent runs. `risk` is the chance of a miss on each side."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxrel.numerics.roots import bisect

_ROUNDED_UP = 1 + 1e-14  # even equal amounts do not average exactly


class Interval(NamedTuple):
    """A simulated value. Each field has the shape of the model's own answer."""

    value: np.ndarray
    low: np.ndarray
    """The lower end of the confidence interval."""
    high: np.ndarray
    """The interval's upper end."""
    standard_error: np.ndarray


def for_share(hits: Any, runs: int, risk: float) -> Interval:
    """Clopper and Pearson's interval, which is exact however few the hits."""
    share = hits / runs
    low = np.where(hits == 0, 0.0, special.betaincinv(hits, runs - hits + 1, risk))
    high = np.where(hits == runs, 1.0, special.betainccinv(hits + 1, runs - hits, risk))
    return Interval(share, low, high, np.sqrt(share * (1 - share) / runs))


def for_mean(mean: Any, variance: Any, unseen: Any, runs: int, risk: float) -> Interval:
    """An interval for amounts that are never negative, with `variance` their mean squared
    deviation.

    The limits are those of a gamma law with the mean's own mean and variance, and the upper one
    allows for one more run that adds `unseen` to the total. That is Student's interval for many
    like amounts, and the exact Poisson interval for rare counts.
    """
    error = np.sqrt(variance / (runs - 1))
    spread = error * special.stdtrit(runs - 1, risk) / special.ndtri(risk)
    step = unseen / runs
    low = _gamma_limit(special.gammaincinv, mean, spread, risk)
    high = _gamma_limit(special.gammainccinv, mean + step, np.hypot(spread, step), risk)
    # Runs that all agree do not rule out a share of zeros too small to have been seen.
    return Interval(
        mean,
        np.minimum(low, mean * risk ** (1 / runs)),
        np.maximum(high, mean * _ROUNDED_UP),
        error,
    )


def _gamma_limit(inverse: Any, mean: Any, spread: Any, risk: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        shape = (mean / spread) ** 2
        return np.where((spread == 0) | (shape > 1e30), mean, mean * (inverse(shape, risk) / shape))


def for_quantile(ordered: np.ndarray, p: np.ndarray, risk: float) -> Interval:
    """Two of the sorted values of shape (point, run): this holds for any distribution."""
    runs = ordered.shape[1]

    def at(rank: np.ndarray) -> np.ndarray:
        found = ordered[:, np.clip(rank - 1, 0, runs - 1)]
        return np.where(rank < 1, 0.0, np.where(rank > runs, np.inf, found))

    def between(risk: float) -> tuple[np.ndarray, np.ndarray]:
        return at(_fewest_hits(runs, p, risk)), at(runs + 1 - _fewest_hits(runs, 1 - p, risk))

    # Half the width of the interval that one standard deviation of a normal law would give.
    near, far = between(special.ndtr(-1.0))
    error = np.subtract(far, near, out=np.zeros_like(far), where=far != near) / 2
    rank = np.ceil(p * runs * (1 - 2 * np.finfo(float).eps)).astype(int)
    return Interval(at(np.maximum(rank, 1)), *between(risk), error)


def _fewest_hits(runs: int, p: np.ndarray, risk: float) -> np.ndarray:
    """The largest k for which fewer than k hits have a chance of at most `risk`."""

    def is_rare(hits: np.ndarray) -> np.ndarray:
        return (hits <= runs) & (special.betaincc(hits, np.maximum(runs - hits, 0) + 1, p) <= risk)

    bits = runs.bit_length()
    return bisect(is_rare, np.zeros(p.shape), 2**bits, bits, on_host=True)[0].astype(int)
