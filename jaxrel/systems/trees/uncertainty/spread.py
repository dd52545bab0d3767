"""The spread of a result over samples of its inputs."""

from typing import NamedTuple

import numpy as np

from jaxrel.numerics.order_statistics import for_quantile
from jaxrel.solver.arguments.checks import (
    PROBABILITY,
    ArgumentError,
    Numbers,
    checked,
    is_traced,
)

_RISK = 0.025  # on each side


class SampleSpread(NamedTuple):
    """The mean and the quantiles of a sampled chance, and how well the samples fix them.

    The mean has the shape of one sample's answer. The quantiles have the levels' shape before it.
    """

    mean: np.ndarray
    standard_error: np.ndarray
    """Of the mean."""
    levels: np.ndarray
    quantiles: np.ndarray
    low: np.ndarray
    """The lower end of each quantile's 95% confidence interval, which holds for any law."""
    high: np.ndarray
    """The upper end. It is 1 if there are too few samples to give one, as the lower is 0."""


def spread_of(values: Numbers, levels: Numbers) -> SampleSpread:
    """For chances with independent samples along their first axis."""
    if is_traced(values, levels):
        remedy = "Under jit, vmap or grad, take jnp.mean or jnp.quantile of `probability`."
        raise ArgumentError("model", f"A spread needs numbers, but these are traced. {remedy}")
    chances, levels = np.asarray(values, float), checked("levels", levels, PROBABILITY)
    if not chances.ndim or len(chances) < 2:
        remedy = "Draw them with `sampled`, or give read_fault_tree a number of samples."
        raise ArgumentError("model", f"A spread needs a batch of 2 or more samples. {remedy}")
    samples, *shape = chances.shape
    ordered = np.sort(chances.reshape(samples, chances[0].size).T)
    found = np.array(for_quantile(ordered, levels.ravel(), _RISK)[:3])
    # A NaN is sorted last, where it would pass for a large chance.
    found = np.where(np.isnan(ordered[:, -1:]), np.nan, np.minimum(found, 1.0))
    quantiles, low, high = (x.T.reshape((*levels.shape, *shape)) for x in found)
    error = chances.std(axis=0, ddof=1) / np.sqrt(samples)
    return SampleSpread(chances.mean(axis=0), error, levels, quantiles, low, high)
