"""Confidence intervals from independent runs. `risk` is the chance of a miss on each side."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxrel.numerics.order_statistics import Interval

_ROUNDED_UP = 1 + 1e-14  # even equal amounts do not average exactly
ENOUGH_TO_SHOW_A_SIZE = 30  # runs with an amount above 0


class Totals(NamedTuple):
    """Summary statistics of a simulated quantity, enough for its mean and confidence interval."""

    mean: Any
    variance: Any
    largest: Any
    nonzero: Any
    """How many values were not 0."""

    @staticmethod
    def of(values: np.ndarray) -> "Totals":
        """The totals along the last axis."""
        with np.errstate(invalid="ignore", over="ignore"):
            return Totals(values.mean(-1), values.var(-1), values.max(-1), (values != 0).sum(-1))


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


def for_amount(seen: Totals, if_few: Any, runs: int, risk: float) -> Interval:
    """`for_mean`, where an unseen run may add `if_few` unless many runs have shown an amount."""
    few = seen.nonzero < ENOUGH_TO_SHOW_A_SIZE
    unseen = np.maximum(seen.largest - seen.mean, np.where(few, if_few, 0))
    return for_mean(seen.mean, seen.variance, unseen, runs, risk)


def for_part(part: Totals, rest: Totals, whole: Any, runs: int, risk: float) -> Interval:
    """The mean share that `part` has of a whole, which it makes up together with `rest`."""
    own, other = (np.array(for_amount(x, whole, runs, risk)) / whole for x in (part, rest))
    # The smaller of the two is the one that a few unusual runs can decide.
    return Interval(*np.clip(np.where(other[0] < own[0], complement(other), own), 0, 1))


def complement(found: Any) -> Interval:
    value, low, high, error = found
    return Interval(1 - value, 1 - high, 1 - low, error)


def for_ratio(top: Interval, bottom: Interval, correlation: Any) -> Interval:
    """The limits of each, recovered as variances in logs (Zou and Donner, 2008).

    A correlation of -1 gives the widest interval that the two allow.
    """
    with np.errstate(all="ignore"):
        value = top.value / bottom.value
        under = np.log(top.value / top.low), np.log(bottom.high / bottom.value)
        over = np.log(top.high / top.value), np.log(bottom.value / bottom.low)
        low = np.fmax(value / np.exp(_joined(*under, correlation)), 0)
        high = np.fmin(value * np.exp(_joined(*over, correlation)), top.high / bottom.low)
        error = _joined(top.standard_error, value * bottom.standard_error, correlation)
        low = np.where(bottom.value > 0, low, top.low / bottom.high)
        return Interval(value, low, high, np.where(bottom.value > 0, error / bottom.value, np.inf))


def for_difference(one: Interval, other: Interval, correlation: Any, unseen: Any) -> Interval:
    """As `for_ratio`. `unseen` is how far runs too rare to have been seen may move it.

    That is the width if all pairs agree, and close to the Poisson interval if few do not.
    """
    with np.errstate(invalid="ignore"):
        value = one.value - other.value
        under = _joined(one.value - one.low, other.high - other.value, correlation)
        over = _joined(one.high - one.value, other.value - other.low, correlation)
        under, over = (unseen / 2 + np.hypot(x, unseen / 2) for x in (under, over))
        error = _joined(one.standard_error, other.standard_error, correlation)
        low, high = np.fmax(value - under, -np.inf), np.fmin(value + over, np.inf)
        return Interval(value, low, high, np.fmin(error, np.inf))


def _joined(one: Any, other: Any, correlation: Any) -> np.ndarray:
    """The spread of a difference."""
    return np.sqrt((one - other) ** 2 + 2 * (1 - correlation) * one * other)


def _gamma_limit(inverse: Any, mean: Any, spread: Any, risk: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        shape = (mean / spread) ** 2
        return np.where((spread == 0) | (shape > 1e30), mean, mean * (inverse(shape, risk) / shape))
