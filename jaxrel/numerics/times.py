"""Times that a kernel answers in one pass."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np

from jaxrel.numerics.precision import epsilon

_SIZES = (4, 16, 64, 256)  # times are padded to one of these


class Times(eqx.Module):
    """Finite times, in rising order."""

    times: Any
    first_step: int | None = eqx.field(static=True, default=None)
    """0 or 1 if the times, padding aside, are even and the first is that many steps from 0."""

    @staticmethod
    def in_groups(times: np.ndarray) -> Iterator[tuple[np.ndarray, "Times"]]:
        """Which of some times each group holds, and the group. Infinite times count as 0."""
        times = np.where(np.isinf(times), 0, times)
        order = np.argsort(times, kind="stable")
        for members in np.split(order, range(_SIZES[-1], len(order), _SIZES[-1])):
            rising, first = times[members], int(times[members[0]] > 0)
            size = min(size for size in _SIZES if size >= len(members))
            steps = np.arange(first, first + len(rising))
            even = rising[-1] / max(steps[-1], 1) * steps
            is_even = size > 4 and np.allclose(rising, even, rtol=4 * epsilon(), atol=0)
            padded = np.pad(rising, (0, size - len(rising)), mode="edge")
            yield members, Times(padded, first if is_even else None)
