"""Solve a plan a chunk at a time."""

import math
from collections.abc import Iterator

import numpy as np

from jaxrel.batch.plan import Plan
from jaxrel.solver.evaluation import Result, evaluate

CHUNK_PASSES = 8192
CHUNK_ROWS = 2**20

Chunk = dict[str, np.ndarray]
"""Columns by name, each of shape (passes, shared values, times). Flattened, they are rows."""


def solve_chunks(plan: Plan) -> Iterator[Chunk]:
    """The results of `plan` in row order."""
    size = chunk_size(plan)
    for start in range(0, plan.pass_count, size):
        # The last chunk repeats its last pass, since a new shape would compile again.
        passes = np.minimum(np.arange(start, start + size), plan.pass_count - 1)
        shape = (size, *plan.pass_shape)
        yield {
            name: np.broadcast_to(column, shape)[: plan.pass_count - start]
            for name, column in _solve(plan, passes).items()
        }


def chunk_size(plan: Plan) -> int:
    """Passes in each chunk: within both limits, and evened out so that padding is small."""
    largest = max(1, min(CHUNK_PASSES, CHUNK_ROWS // math.prod(plan.pass_shape)))
    return math.ceil(plan.pass_count / math.ceil(plan.pass_count / largest))


def _solve(plan: Plan, passes: np.ndarray) -> Chunk:
    inputs = {slot.path: values[..., None] for slot, values in plan.values_at(passes).items()}
    if plan.times is not None:
        inputs["time"] = plan.times

    model = plan.model_at(passes)
    results, errors, ok = {}, {}, np.ones((), dtype=bool)
    solved: dict[tuple[str, float | None], Result] = {}
    for request in plan.metrics:
        question = request.name, request.argument
        if question not in solved:
            argument = plan.times if request.over_time else request.argument
            solved[question] = evaluate(model, request.name, argument, tolerance=plan.tolerance)
        entry = ... if request.entry is None else (..., request.entry)
        value, error, within = (
            np.asarray(x)[entry].reshape(*model.batch_shape, -1) for x in solved[question]
        )
        results[request.column], errors[request.error_column], ok = value, error, ok & within
    return {**inputs, **results, **errors, "ok": ok}
