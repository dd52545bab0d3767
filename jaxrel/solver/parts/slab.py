"""Solve each part on its first rung, join them, and refine the parts that are to blame for a miss.

No tolerance is handed down. So a part's answer depends on its neighbours only through the rung
that its own point of the batch has asked it to reach.
"""

import copy
from collections import defaultdict
from typing import Any

import numpy as np

from jaxrel.numerics.transforms.grid import LEVELS
from jaxrel.solver import ladder
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.methods.base import Rung
from jaxrel.solver.model import Effort
from jaxrel.solver.one_rung import Problem, as_slice
from jaxrel.solver.parts.blame import blamed, suspects
from jaxrel.solver.parts.division import Division
from jaxrel.solver.parts.joining import Joined, Pairs, joined
from jaxrel.solver.parts.like_parts import LikeParts, Memo, is_untouched

_ANSWERS_IN_A_TRIAL = 2**18


class Slab:
    """As many of a structure's points as fit in memory, solved, with all their parts' answers."""

    def __init__(
        self,
        division: Division,
        whole: Problem,
        memo: Memo,
        tolerance: float,
        for_derivatives: bool,
    ) -> None:
        self._division, self._whole, self._tolerance = division, whole, tolerance
        alike, parts = defaultdict(list), division.parts
        for number, part in enumerate(parts):
            alike[part.task, is_untouched(part, whole)].append(number)
        starts = np.cumsum([0, *(part.members for part in parts)])
        self._kinds: list[LikeParts] = []
        self._places: list[list[int]] = []
        """For each kind, where its members are among all the parts' members."""
        self._homes: dict[int, tuple[int, slice]] = {}
        """For each part, its kind and its members within that."""
        for (task, _), numbers in alike.items():
            places: list[int] = []
            for i in numbers:
                self._homes[i] = (
                    len(self._kinds),
                    slice(len(places), len(places) + parts[i].members),
                )
                places += range(starts[i], starts[i + 1])
            rungs = ladder.rungs_for(task, whole.arguments, for_derivatives)
            self._kinds.append(LikeParts([parts[i] for i in numbers], whole, rungs, memo))
            self._places.append(places)
        self._members = int(starts[-1])
        with np.errstate(all="ignore"):
            self._joined = self._joined_at(np.arange(whole.points))
            self._refine(for_derivatives, None)

    def sharpened(self, weights: np.ndarray | None) -> "Slab":
        """A copy that is refined for its derivatives: each one's, or each point's weighted sum."""
        sharp = copy.copy(self)
        sharp._joined = copy.deepcopy(self._joined)
        # A part that does not move may need its small tails for the sake of one that does.
        tasks = (kind.task.with_both_tails() for kind in self._kinds)
        ladders = (ladder.rungs_for(task, self._whole.arguments) for task in tasks)
        sharp._kinds = [kind.on(rungs) for kind, rungs in zip(self._kinds, ladders, strict=True)]
        with np.errstate(all="ignore"):
            sharp._refine(True, weights)
        return sharp

    def write(self, found: Solution, points: Any) -> np.ndarray:
        """Copy the solution to those points of `found`. Returns the pairs that parts cannot solve.

        Their errors are infinite, although no part is to blame for that.
        """
        own = self._joined.found
        for every, some in zip(found, own, strict=True):
            every[points] = some
        left = (own.error == np.inf).any(axis=-1) | (own.slope_error == np.inf).any(axis=(2, 3))
        if left.any():
            left[left] = ~suspects(self._pairs(*np.nonzero(left))).any(axis=1)
        return left

    def _refine(self, for_derivatives: bool, weights: np.ndarray | None) -> None:
        (task, _, arguments, *_), found = self._whole, self._joined.found
        settled = np.zeros(found.error.shape[:2], bool)

        def mendable(rung: Rung) -> np.ndarray:
            everywhere = np.ones(found.error.shape, bool)
            return ladder.mendable(rung.effort, found, everywhere, self._tolerance, np)

        while True:
            misses = ladder.missing(task, Effort(LEVELS), found, arguments, self._tolerance, np)
            missed = values = misses.any(axis=-1)
            if for_derivatives and task.derivatives:
                missed = values | ladder.missing_slopes(found, self._tolerance, weights).any(-1)
            if not (missed := missed & ~settled).any():
                return
            blame = self._blame(missed, values)
            settled |= missed & ~blame.any(axis=1)
            kinds = zip(self._kinds, self._places, strict=True)
            changed = [kind.climb(blame[:, places], mendable) for kind, places in kinds]
            if len(points := np.flatnonzero(np.any(changed, axis=0))):
                settled[points], new = False, self._joined_at(points)
                for every, some in zip(self._joined.arrays, new.arrays, strict=True):
                    every[points] = some

    def _joined_at(self, points: np.ndarray) -> Joined:
        """With the axes (point, argument) in place of the pairs'."""
        arguments = self._whole.arguments[0]
        shape = len(points), len(arguments)

        def answers(kind: int, members: slice) -> Solution:
            chosen = (x[as_slice(points), members] for x in self._kinds[kind].by_point)
            by_pair = (x.swapaxes(1, 2) for x in chosen)
            return Solution(*(x.reshape(shape[0] * shape[1], *x.shape[2:]) for x in by_pair))

        each = [answers(*self._homes[i]) for i in range(len(self._homes))]
        pairs = Pairs(self._whole, points.repeat(shape[1]), np.tile(arguments, shape[0]), each)
        return joined(self._division, pairs).map(lambda x: x.reshape(*shape, *x.shape[1:]))

    def _blame(self, missed: np.ndarray, value_misses: np.ndarray) -> np.ndarray:
        """Which members to refine, with the axes (point, member, argument)."""
        blame = np.zeros((len(missed), self._members, missed.shape[1]), bool)
        can_climb = np.zeros(blame.shape[:2], bool)
        for kind, places in zip(self._kinds, self._places, strict=True):
            can_climb[:, places] = kind.can_climb
        index = np.array(np.nonzero(missed & can_climb.any(axis=1, keepdims=True)))
        size = max(_ANSWERS_IN_A_TRIAL // self._members, 1)
        for points, times in (index[:, i : i + size] for i in range(0, index.shape[1], size)):
            there = self._joined.map(lambda x, pairs=(points, times): x[pairs])  # type: ignore[misc]
            # Where the value misses, the derivatives wait.
            slopes = ladder.beyond(*there.found[2:], self._tolerance)
            slopes &= ~value_misses[points, times, None, None]
            misses = value_misses[points, times], slopes
            pairs = self._pairs(points, times)
            blame[points, :, times] = blamed(
                self._division, pairs, there, misses, can_climb[points]
            )
        return blame

    def _pairs(self, points: np.ndarray, times: np.ndarray) -> Pairs:
        homes = (self._homes[i] for i in range(len(self._homes)))
        each = [
            Solution(*(x[points, members, times] for x in self._kinds[kind].by_point))
            for kind, members in homes
        ]
        return Pairs(self._whole, points, self._whole.arguments[0, times], each)
