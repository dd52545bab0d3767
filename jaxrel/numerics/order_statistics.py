"""Quantiles of independent runs, with intervals. `risk` is the chance of a miss on each side."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxrel.numerics.roots import bisect


class Interval(NamedTuple):
    """A simulated value. Each field has the shape of the model's own answer."""

    value: np.ndarray
    low: np.ndarray
    """The lower end of the confidence interval."""
    high: np.ndarray
    """The interval's upper end."""
    standard_error: np.ndarray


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
