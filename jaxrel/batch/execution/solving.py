"""Solve one chunk of a job."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxrel.batch.execution.job import Job
from jaxrel.batch.execution.scaling import by_scaling
from jaxrel.batch.execution.untouched import by_recording
from jaxrel.batch.execution.validation import valid_passes
from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.metrics import Request
from jaxrel.batch.spec.optima import OPTIMA
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.precision import vast
from jaxrel.solver.accuracy_warning import muted
from jaxrel.solver.compilation.kernel import expecting
from jaxrel.solver.evaluation import Result, evaluate
from jaxrel.solver.ladder import beyond
from jaxrel.solver.linear import giving
from jaxrel.solver.task import default_tolerance

Columns = dict[str, np.ndarray]
"""By name. Each broadcasts to (pass, shared value, time); flattened, they are rows."""

VALID = "valid"
"""The one entry of a chunk's results that is not written: whether each pass is a valid model."""


def solve_chunk(job: Job, values: Values, count: int) -> Columns:
    """The results for `count` passes. Those that are not valid models get NaN."""
    valid = valid_passes(job, values, count)
    if not valid.all():
        values = {path: np.where(valid, x, job.stand_in[path]) for path, x in values.items()}
    # So that a resumed run, and every worker, gets the same bits.
    with expecting(job.passes * job.microseconds_a_pass / job.designs), muted("caveats"):
        columns = _with_gradients(job, values) if job.gradients else _plain(job, values)
    valid = valid[:, None, None]
    if not valid.all():
        columns = {
            name: valid & x if name == "ok" else np.where(valid, x, np.nan)
            for name, x in columns.items()
        }
    return {name: columns[name] for name in job.result_columns()} | {VALID: valid}


def _plain(job: Job, values: Values) -> Columns:
    def answers(request: Request) -> dict[str, Result]:
        shared = by_scaling(job, model, values, request) or by_recording(
            job, model, values, request
        )
        return _answers(job, model, request) if shared is None else {request.name: shared}

    model = job.model_at(values)
    return _columns(job, _results(job, model.batch_shape, answers, np.asarray))


def _with_gradients(job: Job, values: Values) -> Columns:
    """The solver differentiates in all the paths at once; what is left for each path is linear."""

    def results(moved: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Result]]:
        model = job.model_at({**values, **moved})
        found = _results(
            job, model.batch_shape, lambda request: _answers(job, model, request), lambda x: x
        )
        return {name: result.value for name, result in found.items()}, found

    point = {path: (job.fixed | values)[path] for path in job.gradients}
    _, linear, found = jax.linearize(results, point, has_aux=True)
    columns = _columns(job, found)
    for path in job.gradients:
        direction = {name: np.full_like(x, name == path) for name, x in point.items()}
        slopes = linear(direction)
        with giving("slope_error"):
            errors = linear(direction)
        with giving("slope_allowed"):
            allowed = linear(direction)
        for request in job.metrics:
            value, slope = columns[request.column], np.asarray(slopes[request.column], np.float64)
            with np.errstate(all="ignore"):
                elasticity = slope * point[path][:, None, None] / value
            columns |= dict(zip(request.gradient_columns(path), (slope, elasticity), strict=True))
            error, limit = (np.asarray(x[request.column], np.float64) for x in (errors, allowed))
            error = np.where(error < vast() ** 2, error, np.inf)
            columns[request.gradient_error_column(path)] = error
            missed = beyond(error, limit, job.tolerance or default_tolerance())
            columns["ok"] = columns["ok"] & ~((missed | np.isnan(slope)) & np.isfinite(value))
    return columns


def _results(
    job: Job, batch_shape: tuple[int, ...], answers: Any, as_array: Any
) -> dict[str, Result]:
    """The result for each metric's column, with the three axes of a chunk."""
    shape = (1,) * (2 - len(batch_shape)) + batch_shape
    solved: dict[tuple[str, float | None], Result] = {}
    results = {}
    for request in job.metrics:
        question = request.name, request.argument
        if question not in solved:
            solved |= {(name, request.argument): x for name, x in answers(request).items()}
        entry = ... if request.entry is None else (..., request.entry)
        results[request.column] = Result(
            *(as_array(x)[entry].reshape(*shape, -1) for x in solved[question])
        )
    return results


def _columns(job: Job, results: Mapping[str, Result]) -> Columns:
    columns = {"ok": np.ones((1, 1, 1), bool)}
    for request in job.metrics:
        value, error, ok = results[request.column]
        columns[request.column] = np.asarray(value, np.float64)
        columns[request.error_column] = np.asarray(error, np.float64)
        columns["ok"] = columns["ok"] & np.asarray(ok)
    return columns


def _answers(job: Job, model: Lifetime, request: Request) -> dict[str, Result]:
    times = job.times if request.over_time else None
    if request.name in OPTIMA:
        return OPTIMA[request.name].solve(model, times, request.argument)
    argument = request.argument if times is None else times
    return {request.name: evaluate(model, request.name, argument, tolerance=job.tolerance)}
