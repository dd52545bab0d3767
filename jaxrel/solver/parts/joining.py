"""A structure's values from its parts' answers, and its derivatives by the chain rule."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxrel.solver import ladder
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.interpreter import is_small, on_the_host
from jaxrel.solver.one_rung import Problem, rows_of, solve_rung
from jaxrel.solver.parts.division import AnswerLeaf, CostlyPart, Division
from jaxrel.solver.task import Task


class Pairs(NamedTuple):
    """Some of a structure's pairs of point and argument, with its parts' answers there."""

    whole: Problem
    points: np.ndarray
    arguments: np.ndarray
    """The values themselves."""
    answers: list[Solution]
    """For each part, with the axes (pair, member, entry)."""


class Joined(NamedTuple):
    found: Solution
    """With the axes (pair, width)."""
    drifts: list[np.ndarray]
    """For each part, the error that its members' own derivatives bring to the structure's, with
    the axes (pair, width, member, derivative)."""

    @property
    def arrays(self) -> list[np.ndarray]:
        return [*self.found, *self.drifts]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Joined":
        return Joined(Solution(*map(function, self.found)), list(map(function, self.drifts)))


def joined(division: Division, pairs: Pairs) -> Joined:
    found, task = _solved(division, division.joining, pairs), pairs.whole.task
    if not task.derivatives:
        return Joined(found, [])
    slopes, own, drift = np.zeros((3, *found.error.shape, task.directions))
    drifts = [np.zeros((*found.error.shape, part.members, 0)) for part in division.parts]
    sources, entries = (*division.sources, len(task.row) - 1), division.joining.derivatives[0]
    ends = np.cumsum([0, *division.joining.sizes(entries)])
    for entry, start, end in zip(entries, ends, ends[1:], strict=False):
        if not isinstance(source := sources[entry], AnswerLeaf):
            slopes[..., division.own_directions[source]] += found.value[..., 1 + start : 1 + end]
            own[..., division.own_directions[source]] = found.slope_error[..., start:end]
            continue
        part, answer = division.parts[source.part], pairs.answers[source.part]
        levers = found.value[..., 1 + start : 1 + end].reshape(*found.error.shape, part.members, -1)
        add_by_direction(slopes, part, _chained(levers, answer.value[..., 1:]))
        # Errors add by their sizes: with their signs they would cancel.
        drifts[source.part] = _chained(np.abs(levers), answer.slope_error)
        add_by_direction(drift, part, drifts[source.part])
    value = np.concatenate([found.value[..., :1], slopes], axis=-1)
    rows = [*(rows_of(column, pairs.points) for column in pairs.whole.columns), pairs.arguments]
    judged = on_the_host(partial(task.judged, shared=None), value, found.error, None, rows)
    error = np.maximum(judged.slope_error, own) + drift
    error = np.where(np.isnan(error) & ~np.isnan(found.error[..., None]), np.inf, error)
    return Joined(Solution(value, found.error, error, judged.slope_allowed), drifts)


def add_by_direction(total: np.ndarray, part: CostlyPart, terms: np.ndarray) -> None:
    """Add each member's terms to the structure's derivatives. All members add to that in time."""
    index: Any = ..., part.directions
    np.add.at(total, index, terms)


def errors_if_exact(division: Division, pairs: Pairs, is_exact: np.ndarray) -> np.ndarray:
    """The structure's error, were some members exact. `is_exact` has axes (pair, trial, member)."""
    trials, start, answers = is_exact.shape[1], 0, []
    for part, answer in zip(division.parts, pairs.answers, strict=True):
        own, start = is_exact[..., start : start + part.members, None], start + part.members
        value = np.repeat(answer.value[..., :1], trials, axis=0)
        error = np.where(own, 0.0, answer.error[:, None]).reshape(value.shape[:-1])
        answers.append(Solution(value, error, None, None))
    each = Pairs(pairs.whole, pairs.points.repeat(trials), pairs.arguments.repeat(trials), answers)
    return _solved(division, division.joining.plain(), each).error.reshape(*is_exact.shape[:2], -1)


def _solved(division: Division, task: Task, pairs: Pairs) -> Solution:
    count = len(pairs.points)

    def column(source: int | AnswerLeaf, shape: Sequence[int]) -> np.ndarray:
        if not isinstance(source, AnswerLeaf):
            return rows_of(pairs.whole.columns[source], pairs.points)
        if source.field == "time":
            return np.broadcast_to(pairs.arguments.reshape(-1, *[1] * len(shape)), (count, *shape))
        answer = pairs.answers[source.part]
        return (answer.value[..., 0] if source.field == "value" else answer.error).reshape(
            count, *shape
        )

    columns = [column(x, like.shape) for x, like in zip(division.sources, task.row, strict=False)]
    problem = Problem(task, columns, pairs.arguments[:, None], count, is_small(1, count))
    solve_rung(problem, ladder.ladder(task, 0)[0], None, found := problem.blank())
    return Solution(*(x[:, 0] for x in found))


def _chained(levers: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Summed over the entries of each member's answer. One that is not used may be NaN."""
    levers = levers[..., None]
    return np.where(levers == 0, 0.0, levers * slopes[:, None]).sum(axis=-2)
