"""Solve a plan a chunk at a time."""

import math
from collections.abc import Iterator

import numpy as np

from jaxrel.batch.metrics import Request
from jaxrel.batch.optima import OPTIMA
from jaxrel.batch.plan import Plan
from jaxrel.lifetimes.base import Lifetime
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
            answers = _answers(plan, model, request)
            solved |= {(name, request.argument): answer for name, answer in answers.items()}
        entry = ... if request.entry is None else (..., request.entry)
        value, error, within = (
            x[entry].reshape(*model.batch_shape, -1) for x in np.broadcast_arrays(*solved[question])
        )
        results[request.column], ok = value, ok & within
        if request.has_error:
            errors[request.error_column] = error
    return {**inputs, **results, **errors, "ok": ok}


def _answers(plan: Plan, model: Lifetime, request: Request) -> dict[str, Result]:
    times = plan.times if request.over_time else None
    if request.name in OPTIMA:
        return OPTIMA[request.name].solve(model, times, request.argument)
    argument = request.argument if times is None else times
    return {request.name: evaluate(model, request.name, argument, tolerance=plan.tolerance)}
