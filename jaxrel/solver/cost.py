"""Roughly how long a compiled kernel would take, learnt without compiling it."""

import math
from functools import partial

import numpy as np

from jaxrel.numerics.times import MOST_TIMES
from jaxrel.solver.interpreter import compiled_microseconds
from jaxrel.solver.ladder import rungs_for
from jaxrel.solver.one_rung import pass_on_host
from jaxrel.solver.parts.division import division_of
from jaxrel.solver.task import Shared, Task


def microseconds_a_point(task: Task, columns: list[np.ndarray], arguments: np.ndarray) -> float:
    """On one core and the first rung, for the first of a table's points at all the `arguments`."""
    if division := division_of(task):
        return sum(
            part.members
            * microseconds_a_point(
                part.task,
                [columns[i][0][(0,) * len(part.stack)][None] for i in part.leaves],
                arguments,
            )
            for part in division.parts
        )
    rung, rows = rungs_for(task, arguments[None])[0], [column[:1] for column in columns]
    effort, rising = rung.effort, np.sort(np.where(arguments < np.inf, arguments, 0))
    if not rung.shared:
        on_block = partial(task.on_block, effort, shared=None)
        each = compiled_microseconds(on_block, [*rows, rising[-1:]])
        return len(rising) * (each or task.work(effort).microseconds)
    passes, shared = task.for_passes(effort), Shared.of(task, effort, rising[-MOST_TIMES:])
    each = compiled_microseconds(
        partial(pass_on_host, passes, effort, shared), rows or [rising[:1]]
    )
    each = each or passes.work(effort, shared.times).microseconds
    return each * math.ceil(len(rising) / MOST_TIMES)
