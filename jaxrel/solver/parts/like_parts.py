"""Like parts of a structure, solved as one batch in which each distinct part is solved once."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from jaxrel.solver.derivatives import Solution
from jaxrel.solver.interpreter import MOST_POINTS, is_small, may_interpret
from jaxrel.solver.methods.base import Rung
from jaxrel.solver.one_rung import Problem, solve_rung
from jaxrel.solver.parts.division import CostlyPart
from jaxrel.solver.task import Task

_KEPT_BYTES = 2**26


class Memo:
    """Answers that will be asked for again, of which the oldest are let go."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, Solution] = OrderedDict()
        self._lock = threading.Lock()  # A sweep's chunks share one memo between their threads.

    def answer(self, key: Hashable, solve: Callable[[], Solution]) -> Solution:
        with self._lock:
            found = self._kept.get(key)
        found = found or solve()
        with self._lock:
            self._kept[key] = found
            self._kept.move_to_end(key)
            while sum(x.nbytes for each in self._kept.values() for x in each) > _KEPT_BYTES:
                self._kept.popitem(last=False)
        return found


class LikeParts:
    """Its arrays have a row for each point of the structure and, within that, for each member.

    A row climbs the ladder only as its own point asks. So it has the same value in any batch.
    """

    def __init__(
        self, parts: Sequence[CostlyPart], whole: Problem, rungs: list[Rung], memo: Memo
    ) -> None:
        self.task: Task = parts[0].task
        self.members, self.rungs, self._memo = sum(x.members for x in parts), rungs, memo
        is_fixed = is_untouched(parts[0], whole)
        points = 1 if is_fixed else whole.points
        columns = [
            np.concatenate(
                [
                    whole.columns[x.leaves[i]][:points].reshape(points, x.members, *like.shape)
                    for x in parts
                ],
                axis=1,
            ).reshape(points * self.members, *like.shape)
            for i, like in enumerate(self.task.row[:-1])
        ]
        firsts, kinds = _distinct(columns, points * self.members)
        self._kinds = np.tile(kinds, whole.points // points)
        times = whole.arguments.shape[1]
        small = is_small(len(firsts), len(firsts) * times) or (is_fixed and may_interpret())
        self._distinct = Problem(
            self.task, [x[firsts] for x in columns], whole.arguments, len(firsts), small
        )
        first = self._solved(rungs[0], np.arange(len(firsts)), None)
        self.found = Solution(*(x[self._kinds] for x in first))
        self.climbed = np.ones(len(self._kinds), int)
        """How many of the rungs each row has tried or passed over."""

    def on(self, rungs: list[Rung]) -> "LikeParts":
        """A copy that goes on up another ladder."""
        other = copy.copy(self)
        other.rungs = list(dict.fromkeys([self.rungs[0], *rungs]))
        other.found, other.climbed = copy.deepcopy(self.found), np.ones_like(self.climbed)
        return other

    @property
    def by_point(self) -> Solution:
        """The answers, with the axes (point, member, argument, entry)."""
        shape = len(self._kinds) // self.members, self.members
        return Solution(*(x.reshape(*shape, *x.shape[1:]) for x in self.found))

    @property
    def can_climb(self) -> np.ndarray:
        """With axes (point, member)."""
        return (self.climbed < len(self.rungs)).reshape(-1, self.members)

    def climb(self, blamed: np.ndarray, mendable: Callable[[Rung], np.ndarray]) -> np.ndarray:
        """Take each blamed row up to the next rung that can help it, and say which points changed.

        `blamed` has the axes (point, member, argument). `mendable` says which of the structure's
        pairs of point and argument a rung may mend.
        """
        waiting, changed = blamed.any(axis=-1).ravel(), np.zeros(len(self._kinds), bool)
        for number, rung in enumerate(self.rungs):
            if not (here := waiting & (self.climbed == number)).any():
                continue
            self.climbed[here] += 1
            pending = (blamed & mendable(rung)[:, None]).reshape(len(here), -1)
            rows = np.flatnonzero(
                here & (pending.sum(axis=1) >= (rung.least if rung.shared else 1))
            )
            if len(rows):
                self._improve(rung, rows, pending[rows] | rung.shared)
                waiting[rows], changed[rows] = False, True
        return changed.reshape(-1, self.members).any(axis=1)

    def _improve(self, rung: Rung, rows: np.ndarray, pending: np.ndarray) -> None:
        kinds, places = np.unique(self._kinds[rows], return_inverse=True)
        wanted = np.zeros((len(kinds), pending.shape[1]), bool)
        np.logical_or.at(wanted, places, pending)
        new = Solution(*(x[places] for x in self._solved(rung._replace(least=1), kinds, wanted)))
        old = Solution(*(x[rows] for x in self.found))
        # A rung that costs too much is not tried, and leaves no answer.
        taken = pending[..., None] & ~(np.isnan(new.value[..., 0]) & (new.error == np.inf))
        for every, before, after in zip(self.found, old, old.improved(new, np), strict=True):
            every[rows] = np.where(taken if every.ndim == 3 else taken[..., None], after, before)

    def _solved(self, rung: Rung, kinds: np.ndarray, pending: np.ndarray | None) -> Solution:
        problem = self._distinct.at(kinds)

        def solve() -> Solution:
            solve_rung(problem, rung, pending, found := problem.blank())
            return found

        if len(kinds) > max(MOST_POINTS, self.members):
            return solve()
        numbers = (np.asarray(x).tobytes() for x in (*problem.columns, problem.arguments))
        asked = None if pending is None else pending.tobytes()
        return self._memo.answer(
            (self.task, rung, problem.small, len(kinds), asked, *numbers), solve
        )


def is_untouched(part: CostlyPart, whole: Problem) -> bool:
    """Whether it is the same at every point of the batch."""
    columns = (whole.columns[i] for i in part.leaves)
    return all(x.strides[0] == 0 or (x == x[:1]).all() for x in columns)


def _distinct(columns: Sequence[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """One row of each kind, in the order in which they come, and each row's kind."""
    table: Any = np.hstack([np.zeros((rows, 1)), *(x.reshape(rows, -1) for x in columns)])
    table = np.ascontiguousarray(
        table[:, (table != table[:1]).any(axis=0) | (np.arange(table.shape[1]) == 0)]
    )
    whole_rows = table.view(f"V{table.itemsize * table.shape[1]}").ravel()
    _, firsts, kinds = np.unique(whole_rows, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[kinds]
