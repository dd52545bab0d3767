"""Times that a kernel answers in one pass."""

from typing import Any

import equinox as eqx
import numpy as np

from jaxrel.numerics.precision import epsilon

MOST_TIMES = 256


class Times(eqx.Module):
    """Times in rising order."""

    times: Any
    first_step: int | None = eqx.field(static=True, default=None)
    """0 or 1 if the times, padding aside, are even and the first is that many steps from 0."""


def padded_size(count: int) -> int:
    """One of a few, so that a slightly different number of times reuses the compiled kernel."""
    return min(size for size in (1, 4, 16, 64, 128, MOST_TIMES) if size >= count)


def first_step_of(rising: np.ndarray) -> int | None:
    """See `Times.first_step`."""
    first = int(rising[0] > 0)
    steps = np.arange(first, first + len(rising))
    even = rising[-1] / max(steps[-1], 1) * steps
    is_even = len(rising) > 4 and np.allclose(rising, even, rtol=4 * epsilon(), atol=0)
    return first if is_even else None
