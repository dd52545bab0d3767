"""Solve a structure's points by parts, a slab of them at a time."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from jaxrel.solver.compilation.kernel import expected_work
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.one_rung import Problem, as_slice
from jaxrel.solver.parts.division import Division
from jaxrel.solver.parts.like_parts import Memo
from jaxrel.solver.parts.slab import Slab
from jaxrel.solver.subclasses import changes

_NUMBERS_IN_A_SLAB = 2**22


class PartSolver:
    """Both methods fill in `found`, and return the pairs that cannot be solved by parts."""

    def __init__(self, division: Division, whole: Problem, tolerance: float) -> None:
        self._division, self._whole, self._tolerance = division, whole, tolerance
        # A sweep asks chunk by chunk for the parts that it does not touch.
        self._memo = Memo() if expected_work() is None else _memo_of_sweeps(changes())
        self._only_slab: Slab | None = None

    def solve(self, found: Solution, for_derivatives: bool) -> np.ndarray:
        left = np.zeros(found.error.shape[:2], bool)
        for points in self._slabs(np.arange(self._whole.points)):
            slab = self._solved(points, for_derivatives)
            self._only_slab = slab if len(points) == self._whole.points else None
            left[points] = slab.write(found, as_slice(points))
        return left

    def sharpen(
        self, found: Solution, points: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        """Refine some points of a solution whose derivatives did not count."""
        left = np.zeros(found.error.shape[:2], bool)
        if self._only_slab and len(points):
            points = np.arange(self._whole.points)
        for some in self._slabs(points):
            rough = self._only_slab or self._solved(some, for_derivatives=False)
            sharp = rough.sharpened(None if weights is None else weights[some])
            left[some] = sharp.write(found, as_slice(some))
        return left

    def _solved(self, points: np.ndarray, for_derivatives: bool) -> Slab:
        whole = self._whole.at(points)
        return Slab(self._division, whole, self._memo, self._tolerance, for_derivatives)

    def _slabs(self, points: np.ndarray) -> Iterator[np.ndarray]:
        parts, joining = self._division.parts, self._division.joining
        numbers = sum(x.members * x.task.width * x.task.components for x in parts)
        numbers += joining.width * joining.components
        size = max(_NUMBERS_IN_A_SLAB // (numbers * self._whole.arguments.shape[1]), 1)
        return (points[start : start + size] for start in range(0, len(points), size))


@lru_cache(maxsize=1)
def _memo_of_sweeps(_changes: int) -> Memo:
    return Memo()
