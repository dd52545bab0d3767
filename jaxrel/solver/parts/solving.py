"""Solve each part on its first rung, join them, and refine the parts that are to blame for a miss.

No tolerance is handed down, so a part's answer depends on its neighbours only through the rung
that its own point of the batch has asked it to reach.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from jaxrel.numerics.transforms.grid import LEVELS
from jaxrel.solver import ladder
from jaxrel.solver.compilation.kernel import expected_work
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.methods.base import Rung
from jaxrel.solver.model import Effort
from jaxrel.solver.one_rung import Problem
from jaxrel.solver.parts.blame import blamed, suspects
from jaxrel.solver.parts.family import LikeParts, Memo, is_untouched
from jaxrel.solver.parts.joining import Joined, Pairs, joined
from jaxrel.solver.parts.plan import Division
from jaxrel.solver.subclasses import changes
from jaxrel.solver.task import Task

_NUMBERS_IN_A_SLAB = 2**22
_NUMBERS_IN_A_TRIAL = 2**22

Ladder = Callable[[Task], list[Rung]]
SlopesMissing = Callable[[Solution], np.ndarray]


class PartSolver:
    """Both methods fill in `found` at some points, and return the pairs that parts cannot solve."""

    def __init__(self, plan: Division, tolerance: float) -> None:
        self._plan, self._tolerance = plan, tolerance
        # A sweep asks chunk by chunk for the parts that it does not touch.
        self._memo = Memo() if expected_work() is None else _memo_of_sweeps(changes())

    def solve(
        self, whole: Problem, points: np.ndarray, found: Solution, for_derivatives: bool
    ) -> np.ndarray:
        def rungs(task: Task) -> list[Rung]:
            return ladder.rungs_for(task, whole.arguments, for_derivatives)

        return self._in_slabs(whole, points, found, rungs, for_derivatives, None)

    def sharpen(
        self, whole: Problem, points: np.ndarray, found: Solution, weights: np.ndarray | None
    ) -> np.ndarray:
        def rungs(task: Task) -> list[Rung]:
            # A part that does not move may need its small tails for the sake of one that does.
            sharp = ladder.rungs_for(task.with_both_tails(), whole.arguments)
            return list(dict.fromkeys([ladder.rungs_for(task, whole.arguments, False)[0], *sharp]))

        return self._in_slabs(whole, points, found, rungs, True, weights)

    def _in_slabs(
        self,
        whole: Problem,
        points: np.ndarray,
        found: Solution,
        rungs: Ladder,
        for_derivatives: bool,
        weights: np.ndarray | None,
    ) -> np.ndarray:
        plan, left = self._plan, np.zeros(found.error.shape[:2], bool)
        numbers = sum(x.members * x.task.width * x.task.components for x in plan.pieces)
        numbers += plan.joining.width * plan.joining.components
        size = max(_NUMBERS_IN_A_SLAB // (numbers * whole.arguments.shape[1]), 1)
        for start in range(0, len(points), size):
            some = points[start : start + size]
            own = None if weights is None else weights[some]

            def slopes_missing(found: Solution, weights: np.ndarray | None = own) -> np.ndarray:
                missed = ladder.missing_slopes(found, self._tolerance, weights)
                return missed.any(axis=-1) & for_derivatives

            with np.errstate(all="ignore"):
                slab = _Slab(plan, whole.at(some), rungs, self._memo, self._tolerance)
                left[some] = slab.refine(slopes_missing)
            for every, part in zip(found, slab.found, strict=True):
                every[some] = part
        return left


class _Slab:
    """As many of a structure's points as fit in memory, with all of their parts' answers."""

    def __init__(
        self, plan: Division, whole: Problem, rungs: Ladder, memo: Memo, tolerance: float
    ) -> None:
        self._plan, self._whole, self._tolerance = plan, whole, tolerance
        alike = defaultdict(list)
        for number, piece in enumerate(plan.pieces):
            alike[piece.task, is_untouched(piece, whole)].append(number)
        self._families: dict[LikeParts, list[int]] = {}
        """With where each member is among all the parts."""
        self._homes: dict[int, tuple[LikeParts, slice]] = {}
        starts = np.cumsum([0, *(piece.members for piece in plan.pieces)])
        for (task, _), numbers in alike.items():
            family = LikeParts([plan.pieces[i] for i in numbers], whole, rungs(task), memo)
            places = self._families[family] = []
            for i in numbers:
                self._homes[i] = family, slice(len(places), len(places) + plan.pieces[i].members)
                places += range(starts[i], starts[i + 1])
        self._parts, self.found = starts[-1], whole.blank()
        self._join(np.arange(whole.points))

    def refine(self, slopes_missing: SlopesMissing) -> np.ndarray:
        """Returns the pairs whose error is infinite although no part is to blame."""
        task, _, arguments, *_ = self._whole
        settled = np.zeros(self.found.error.shape[:2], bool)
        while True:
            values = ladder.missing(
                task, Effort(LEVELS), self.found, arguments, self._tolerance, np
            )
            missed = values.any(axis=-1) | slopes_missing(self.found)
            if not (missed & ~settled).any():
                break
            blame = self._blame(missed & ~settled, values.any(axis=-1))
            settled |= missed & ~blame.any(axis=1)

            def mendable(rung: Rung) -> np.ndarray:
                everywhere = np.ones(self.found.error.shape, bool)
                return ladder.mendable(rung.effort, self.found, everywhere, self._tolerance, np)

            changed = [x.climb(blame[:, places], mendable) for x, places in self._families.items()]
            if len(points := np.flatnonzero(np.any(changed, axis=0))):
                settled[points] = False
                self._join(points)
        left = missed & (self.found.error == np.inf).any(axis=-1)
        if left.any():
            left[left] = ~suspects(self._pairs(*np.nonzero(left))).any(axis=1)
        return left | (
            missed & (self.found.slope_error == np.inf).any(axis=(2, 3)) & ~values.any(axis=-1)
        )

    def _join(self, points: np.ndarray) -> None:
        count = self._whole.arguments.shape[1]
        pairs = self._pairs(np.repeat(points, count), np.tile(np.arange(count), len(points)))
        for every, some in zip(self.found, joined(self._plan, pairs).found, strict=True):
            every[points] = some.reshape(len(points), *every.shape[1:])

    def _blame(self, missed: np.ndarray, values: np.ndarray) -> np.ndarray:
        """With the axes (point, part, argument)."""
        blame = np.zeros((len(missed), self._parts, missed.shape[1]), bool)
        can_climb = np.zeros(blame.shape[:2], bool)
        for family, places in self._families.items():
            can_climb[:, places] = family.can_climb
        index = np.array(np.nonzero(missed & can_climb.any(axis=1, keepdims=True)))
        size = max(_NUMBERS_IN_A_TRIAL // (self._parts * min(self._parts, 64)), 1)
        for points, times in (index[:, i : i + size] for i in range(0, index.shape[1], size)):
            pairs, found = (
                self._pairs(points, times),
                Solution(*(x[points, times] for x in self.found)),
            )
            has_slopes = self._whole.task.derivatives and not values[points, times].all()
            whole = joined(self._plan, pairs) if has_slopes else Joined(found, [])
            misses = values[points, times]
            blame[points, :, times] = blamed(self._plan, pairs, whole, misses, can_climb[points])
        return blame

    def _pairs(self, points: np.ndarray, times: np.ndarray) -> Pairs:
        def answers(family: LikeParts, members: slice) -> Solution:
            rows = points[:, None] * family.members + np.arange(members.start, members.stop)
            flat = rows * family.found.error.shape[1] + times[:, None]
            size = len(family.found.error) * family.found.error.shape[1]
            return Solution(
                *(x.reshape(size, *x.shape[2:]).take(flat, axis=0) for x in family.found)
            )

        each = [answers(*self._homes[i]) for i in range(len(self._plan.pieces))]
        return Pairs(self._whole, points, self._whole.arguments[0, times], each)


@lru_cache(maxsize=1)
def _memo_of_sweeps(_changes: int) -> Memo:
    return Memo()
