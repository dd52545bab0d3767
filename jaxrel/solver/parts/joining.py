"""A structure's values from its parts' answers, and its derivatives by the chain rule."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxrel.solver import ladder
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.interpreter import is_small, on_the_host
from jaxrel.solver.one_rung import Problem, rows_of, solve_rung
from jaxrel.solver.parts.plan import AnswerLeaf, CostlyPart, Division
from jaxrel.solver.task import Task


class Pairs(NamedTuple):
    """Some of a structure's pairs of point and argument, with its pieces' answers there."""

    whole: Problem
    points: np.ndarray
    arguments: np.ndarray
    """The values themselves."""
    answers: list[Solution]
    """For each piece, with the axes (pair, member, entry)."""


class Joined(NamedTuple):
    found: Solution
    """With the axes (pair, width)."""
    drifts: list[np.ndarray]
    """For each piece, the error that its members' own derivatives bring to the structure's, with
    the axes (pair, width, member, derivative)."""


def joined(plan: Division, pairs: Pairs) -> Joined:
    found, task = _solved(plan, plan.joining, pairs), pairs.whole.task
    if not task.derivatives:
        return Joined(found, [])
    slopes, own, drift = np.zeros((3, *found.error.shape, task.directions))
    drifts = [np.zeros((*found.error.shape, piece.members, 0)) for piece in plan.pieces]
    sources, entries = (*plan.sources, len(task.row) - 1), plan.joining.derivatives[0]
    ends = np.cumsum([0, *plan.joining.sizes(entries)])
    for entry, start, end in zip(entries, ends, ends[1:], strict=False):
        if not isinstance(source := sources[entry], AnswerLeaf):
            slopes[..., plan.own_directions[source]] += found.value[..., 1 + start : 1 + end]
            own[..., plan.own_directions[source]] = found.slope_error[..., start:end]
            continue
        piece, answer = plan.pieces[source.piece], pairs.answers[source.piece]
        levers = found.value[..., 1 + start : 1 + end].reshape(
            *found.error.shape, piece.members, -1
        )
        add_by_direction(slopes, piece, _chained(levers, answer.value[..., 1:]))
        # Errors add by their sizes: with their signs they would cancel.
        drifts[source.piece] = _chained(np.abs(levers), answer.slope_error)
        add_by_direction(drift, piece, drifts[source.piece])
    value = np.concatenate([found.value[..., :1], slopes], axis=-1)
    rows = [*(rows_of(column, pairs.points) for column in pairs.whole.columns), pairs.arguments]
    judged = on_the_host(partial(task.judged, shared=None), value, found.error, 0 * own, rows)
    error = np.maximum(judged.slope_error, own) + drift
    error = np.where(np.isnan(error) & ~np.isnan(found.error[..., None]), np.inf, error)
    return Joined(Solution(value, found.error, error, judged.slope_allowed), drifts)


def add_by_direction(total: np.ndarray, piece: CostlyPart, terms: np.ndarray) -> None:
    """Add each member's terms to the structure's derivatives. All members add to that in time."""
    index: Any = ..., piece.directions
    np.add.at(total, index, terms)


def errors_without_each(plan: Division, pairs: Pairs) -> np.ndarray:
    """The structure's error, were one part exact: with the axes (pair, part, width)."""
    count, start, answers = sum(piece.members for piece in plan.pieces), 0, []
    for piece, answer in zip(plan.pieces, pairs.answers, strict=True):
        is_exact = np.arange(count)[:, None] == start + np.arange(piece.members)
        error = np.where(is_exact[..., None], 0.0, answer.error[:, None])
        value = np.repeat(answer.value[..., :1], count, axis=0)
        answers.append(Solution(value, error.reshape(value.shape[:-1]), None, None))
        start += piece.members
    each = Pairs(pairs.whole, pairs.points.repeat(count), pairs.arguments.repeat(count), answers)
    error = _solved(plan, plan.joining.plain(), each).error
    return error.reshape(len(pairs.points), count, -1)


def _solved(plan: Division, task: Task, pairs: Pairs) -> Solution:
    count = len(pairs.points)

    def column(source: int | AnswerLeaf, shape: Sequence[int]) -> np.ndarray:
        if not isinstance(source, AnswerLeaf):
            return rows_of(pairs.whole.columns[source], pairs.points)
        if source.field == "time":
            return np.broadcast_to(pairs.arguments.reshape(-1, *[1] * len(shape)), (count, *shape))
        answer = pairs.answers[source.piece]
        return (answer.value[..., 0] if source.field == "value" else answer.error).reshape(
            count, *shape
        )

    columns = [column(x, like.shape) for x, like in zip(plan.sources, task.row, strict=False)]
    problem = Problem(task, columns, pairs.arguments[:, None], count, is_small(1, count))
    solve_rung(problem, ladder.ladder(task, 0)[0], None, found := problem.blank())
    return Solution(*(x[:, 0] for x in found))


def _chained(levers: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Summed over the entries of each member's answer. One that is not used may be NaN."""
    levers = levers[..., None]
    return np.where(levers == 0, 0.0, levers * slopes[:, None]).sum(axis=-2)
