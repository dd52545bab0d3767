"""Running means and covariances of what runs show, so that no run has to be kept."""

from typing import NamedTuple

import numpy as np

from jaxrel.simulation.confidence_intervals import Totals


class Moments(NamedTuple):
    """Each array ends with an axis of quantities; the covariance with two."""

    runs: int
    mean: np.ndarray
    covariance: np.ndarray
    largest: np.ndarray
    nonzero: np.ndarray

    @staticmethod
    def of(values: np.ndarray) -> "Moments":
        """For values whose last axes are (quantity, run)."""
        runs, mean = values.shape[-1], values.mean(-1)
        with np.errstate(invalid="ignore", over="ignore"):
            offsets = values - mean[..., None]
            covariance = np.einsum("...ir,...jr->...ij", offsets, offsets) / runs
        return Moments(runs, mean, covariance, values.max(-1), np.count_nonzero(values, -1))

    def joined(self, other: "Moments") -> "Moments":
        runs = self.runs + other.runs
        own, new = self.runs / runs, other.runs / runs
        with np.errstate(invalid="ignore", over="ignore"):
            gap = other.mean - self.mean
            between = own * new * gap[..., None] * gap[..., None, :]
            return Moments(
                runs,
                np.where(gap == 0, self.mean, own * self.mean + new * other.mean),
                own * self.covariance + new * other.covariance + between,
                np.maximum(self.largest, other.largest),
                self.nonzero + other.nonzero,
            )

    def totals(self, quantity: int) -> Totals:
        at = ..., quantity
        variance = self.covariance[..., quantity, quantity]
        return Totals(self.mean[at], variance, self.largest[at], self.nonzero[at])

    def halves(self) -> tuple["Moments", "Moments"]:
        """Where the quantities are a point's own, followed by those of its reference."""
        size = self.mean.shape[-1] // 2
        own, other = (
            Moments(
                self.runs,
                self.mean[..., x],
                self.covariance[..., x, x],
                *(y[..., x] for y in self[3:]),
            )
            for x in (slice(size), slice(size, None))
        )
        return own, other

    def correlation(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Of two weighted sums of the quantities; 0 if either does not vary."""

        def between(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return np.einsum("...i,...ij,...j->...", x, self.covariance, y)

        with np.errstate(all="ignore"):
            found = between(one, other) / np.sqrt(between(one, one) * between(other, other))
        return np.clip(np.nan_to_num(found, posinf=0, neginf=0), -1, 1)
