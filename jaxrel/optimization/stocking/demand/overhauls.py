"""The removals of units that are overhauled at a fixed age, unless they fail first."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class Removals(NamedTuple):
    """For each part, with the derivatives in its failure rate along a first axis."""

    rate: np.ndarray
    """Of one unit: 1 over the mean of the lesser of its life and its limit."""
    failed: np.ndarray
    """The share that are failures."""

    @staticmethod
    def of(rates: np.ndarray, limits: np.ndarray, lives: Iterable[tuple[Any, Any]]) -> "Removals":
        """`lives` holds batches of those that are not exponential, each with one limit."""
        rate = np.array([rates, np.ones(len(rates))])
        failed = np.array([rate[1], 0 * rates])
        i = np.flatnonzero(limits < np.inf)
        x = np.maximum(rates[i] * limits[i], 1e-100)
        failed[:, i] = -np.expm1(-x), limits[i] * np.exp(-x)
        slope = (1 - x * np.exp(-x) / failed[0, i]) / failed[0, i]
        rate[:, i] = x / failed[0, i] / limits[i], np.where(x < 1e-5, 0.5 + x / 6, slope)
        for i, life in lives:
            mean, share, density = (
                np.asarray(measure(limits[i[0]]))[:, 0]
                for measure in (life.restricted_mean, life.unreliability, life.density)
            )
            # A higher rate shortens every life in proportion.
            rate[:, i] = 1 / mean, (1 - limits[i] * (1 - share) / mean) / (mean * rates[i])
            failed[:, i] = share, limits[i] * density / rates[i]
        return Removals(rate, failed)


def following(values: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """A field of `Removals`, with the imaginary part that those of the rates give it."""
    return values[0] + 1j * values[1] * rates.imag if np.iscomplexobj(rates) else values[0]
