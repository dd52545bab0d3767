"""Solve a structure's untouched blocks once, for the metrics that are not solved part by part."""

import numpy as np

from jaxrel.batch.execution.job import Job
from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.metrics import Request
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.evaluation import Result, evaluate, refuse_overrides
from jaxrel.solver.functions.user_function import with_unseen_corners
from jaxrel.solver.interpreter import is_small
from jaxrel.solver.model import Model
from jaxrel.systems.structures.base import Structure
from jaxrel.systems.structures.recorded import with_fixed_units_recorded

_ORDERS = {"mean": 1, "quantile": 1, "restricted_mean": 1, "mean_residual_life": 1, "variance": 2}


def by_recording(job: Job, model: Model, values: Values, request: Request) -> Result | None:
    """With axes (pass, shared value, time). None if it does not apply, or would save little."""
    if request.name not in _ORDERS or not values or is_small(1, 1) or real_dtype() != np.float64:
        return None
    # An error could not show the corners of a user's function that were not found.
    if not isinstance(model, Structure) or with_unseen_corners(model):
        return None
    if (lighter := with_fixed_units_recorded(model, _ORDERS[request.name])) is None:
        return None
    refuse_overrides(model)
    argument = job.times if request.over_time else request.argument

    def solve(model: Model) -> list[np.ndarray]:
        found = evaluate(model, request.name, argument, tolerance=job.tolerance)
        return [np.array(x).reshape(*model.batch_shape, -1) for x in found]

    value, error, ok = solve(lighter)
    if len(missed := np.flatnonzero(~ok.all(axis=(1, 2)))):
        whole = job.model_at({name: x[missed] for name, x in values.items()})
        value[missed], error[missed], ok[missed] = solve(whole)
    return Result(value, error, ok)  # type: ignore[arg-type]
