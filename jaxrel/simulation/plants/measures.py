"""Each of a plant's metrics, from the moments of what its runs show."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxrel.simulation.confidence_intervals import (
    ENOUGH_TO_SHOW_A_SIZE,
    Interval,
    complement,
    for_amount,
    for_difference,
    for_part,
    for_ratio,
    for_share,
)
from jaxrel.simulation.plants.moments import Moments


class Pairable(NamedTuple):
    """An interval, with what is needed to pair it with another point's."""

    interval: Interval
    slopes: np.ndarray
    """Of the value, in each quantity's mean."""
    size: Any
    """What one run that is unlike all those seen may add to the total."""


Read = Callable[[Moments, float], Pairable]
"""From the moments, and the risk of a miss on each side."""


def chance(quantity: int) -> Read:
    def read(seen: Moments, risk: float) -> Pairable:
        found = for_share(seen.nonzero[..., quantity], seen.runs, risk)
        return Pairable(found, _only(seen, quantity), 1.0)

    return read


def amount(quantity: int, if_few: Any) -> Read:
    def read(seen: Moments, risk: float) -> Pairable:
        own = seen.totals(quantity)
        with np.errstate(invalid="ignore"):
            found = for_amount(own, if_few, seen.runs, risk)
            few = own.nonzero < ENOUGH_TO_SHOW_A_SIZE
            size = np.maximum(own.largest, np.where(few, if_few, 0))
        found = Interval(*np.where(own.largest == np.inf, np.inf, found))
        return Pairable(found, _only(seen, quantity), size)

    return read


def weighed(quantity: int, most: float = np.inf) -> Read:
    """An amount that ensembles estimate. They force every failure that can happen."""

    def read(seen: Moments, risk: float) -> Pairable:
        found, slopes, size = amount(quantity, 0.0)(seen, risk)
        # So unlike runs, ensembles that all show an amount hide no share of zeros.
        student = found.value + special.stdtrit(seen.runs - 1, risk) * found.standard_error
        found = found._replace(low=np.maximum(found.low, student))
        return Pairable(Interval(*np.minimum(found, most)), slopes, size)

    return read


def share_of_time(quantity: int, rest: int) -> Read:
    def read(seen: Moments, risk: float) -> Pairable:
        found = for_part(seen.totals(quantity), seen.totals(rest), 1.0, seen.runs, risk)
        size = np.minimum(*(amount(x, 1.0)(seen, risk).size for x in (quantity, rest)))
        few = np.minimum(*(seen.nonzero[..., x] for x in (quantity, rest))) < ENOUGH_TO_SHOW_A_SIZE
        return Pairable(found, _only(seen, quantity), np.where(few, 1.0, size))

    return read


def opposite(read: Read) -> Read:
    def one_less(seen: Moments, risk: float) -> Pairable:
        found, slopes, size = read(seen, risk)
        return Pairable(complement(found), -slopes, size)

    return one_less


def ratio(top: Read, bottom: Read) -> Read:
    def read(seen: Moments, risk: float) -> Pairable:
        a, b = top(seen, risk), bottom(seen, risk)
        # A few runs tell too little of how the two go together.
        shown = np.min(seen.nonzero, -1, where=(a.slopes != 0) | (b.slopes != 0), initial=seen.runs)
        is_few = shown < min(ENOUGH_TO_SHOW_A_SIZE, seen.runs)
        correlation = np.where(is_few, -1.0, seen.correlation(a.slopes, b.slopes))
        found = for_ratio(a.interval, b.interval, correlation)
        with np.errstate(all="ignore"):
            slopes = (a.slopes - found.value[..., None] * b.slopes) / b.interval.value[..., None]
            return Pairable(
                found, slopes, np.maximum(a.size, found.value * b.size) / b.interval.value
            )

    return read


def difference(read: Read, of_reference: Read, seen: Moments, risk: float) -> Interval:
    """From moments that hold each point's quantities and then its reference's."""
    own, other = (x(y, risk) for x, y in zip((read, of_reference), seen.halves(), strict=True))
    with np.errstate(invalid="ignore"):
        correlation = seen.correlation(
            np.concatenate([own.slopes, 0 * own.slopes], -1),
            np.concatenate([0 * other.slopes, other.slopes], -1),
        )
    unseen = -np.log(risk) * np.maximum(own.size, other.size) / seen.runs
    return for_difference(own.interval, other.interval, correlation, unseen)


def _only(seen: Moments, quantity: int) -> np.ndarray:
    return np.broadcast_to(np.eye(seen.mean.shape[-1])[quantity], seen.mean.shape)
