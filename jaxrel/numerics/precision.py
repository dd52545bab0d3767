"""The limits of the floating-point type in use."""

import math

import jax
import numpy as np


def real_dtype() -> np.dtype:
    """float64, unless the user has turned it off."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def epsilon() -> float:
    """The gap between 1 and the next number."""
    return float(np.finfo(real_dtype()).eps)


def max_exponent() -> float:
    """An x for which exp(x) and exp(-x) can still be multiplied by ordinary numbers."""
    return 0.9 * math.log(np.finfo(real_dtype()).max)


def tiny() -> float:
    """A number too small to matter that is still safe to divide by."""
    return math.exp(-max_exponent())


def vast() -> float:
    """A ratio of times that stands for infinity, and whose square does not overflow."""
    return math.exp(max_exponent() / 3)
