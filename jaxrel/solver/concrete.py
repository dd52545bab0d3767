"""Solve a table of known numbers, refining the values that need it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxrel.solver import ladder
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.interpreter import is_small
from jaxrel.solver.ladder import rungs_for
from jaxrel.solver.methods.base import Rung
from jaxrel.solver.model import Effort
from jaxrel.solver.one_rung import Problem, solve_rung
from jaxrel.solver.parts.division import division_of
from jaxrel.solver.parts.solving import PartSolver
from jaxrel.solver.task import Task

Missing = Callable[[Effort], Any]
"""Which values are not yet good enough, before a rung of this effort."""


class Solver:
    """`inputs` are the table's columns, then arguments of shape (1 or point, argument)."""

    def __init__(self, task: Task, inputs: Sequence[Any], tolerance: float) -> None:
        *columns, arguments = (np.asarray(x) for x in inputs)
        points = max(len(x) for x in inputs)
        # Only JAX has random numbers and reverse mode.
        in_numpy = arguments.dtype.kind == "f" and not task.in_reverse
        small = in_numpy and is_small(points, points * arguments.shape[1] * task.width)
        self._problem, self._tolerance = Problem(task, columns, arguments, points, small), tolerance
        division = division_of(task) if len(arguments) == 1 else None
        self._parts = division and PartSolver(division, self._problem, tolerance)

    def solution(self, for_derivatives: bool = True) -> Solution:
        """Without `for_derivatives`, only the values are refined."""
        problem, tolerance = self._problem, self._tolerance
        (task, _, arguments, *_), found = problem, problem.blank()

        def missed(effort: Effort) -> np.ndarray:
            values = ladder.missing(task, effort, found, arguments, tolerance, np)
            sharp = for_derivatives and task.derivatives
            return values | ladder.missing_slopes(found, tolerance) if sharp else values

        if self._parts:
            left = self._parts.solve(found, for_derivatives)
            self._as_a_whole(left, found, missed, for_derivatives)
        else:
            first, *rest = rungs_for(task, arguments, for_derivatives)
            solve_rung(problem, first, None, found)
            self._refine(rest, found, missed)
        return found

    def sharpened(self, rough: Solution, weights: np.ndarray | None) -> Solution:
        """A solution refined for its derivatives: each one's, or each point's weighted sum."""
        (task, _, arguments, *_), found = self._problem, Solution(*(x.copy() for x in rough))

        def missed(_: Any) -> np.ndarray:
            with np.errstate(all="ignore"):
                return ladder.missing_slopes(found, self._tolerance, weights)

        if self._parts:
            points = np.flatnonzero(missed(None).any(axis=(1, 2)))
            left = self._parts.sharpen(found, points, weights)
            self._as_a_whole(left, found, missed, True)
        else:
            done = rungs_for(task, arguments, for_derivatives=False)[0]
            self._refine([x for x in rungs_for(task, arguments) if x != done], found, missed)
        return found

    def _as_a_whole(
        self, left: np.ndarray, found: Solution, missing: Missing, for_derivatives: bool
    ) -> None:
        """Some limits need the parts at other times than the one asked for."""
        if left.any():
            rungs = ladder.ladder(self._problem.task, 0, for_derivatives=for_derivatives)
            points = [rung for rung in rungs if rung.effort.method == "points"]
            self._refine(points, found, lambda effort: missing(effort) & left[..., None])

    def _refine(self, rungs: list[Rung], found: Solution, missing: Missing) -> None:
        for rung in rungs:
            with np.errstate(all="ignore"):
                missed = missing(rung.effort)
            if not missed.any():
                break
            pending = ladder.mendable(rung.effort, found, missed, self._tolerance, np)
            if pending.any():
                solve_rung(self._problem, rung, pending, found)


def solve_concrete(task: Task, inputs: Sequence[Any], tolerance: float) -> Solution:
    return Solver(task, inputs, tolerance).solution()
