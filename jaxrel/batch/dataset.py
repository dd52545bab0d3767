"""Sweeps from Python, with labelled arrays as the result."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.batch.plan import Plan
from jaxrel.batch.planning import load_plan, make_plan
from jaxrel.batch.runner import solve_chunks
from jaxrel.io.errors import shown
from jaxrel.io.specs import to_spec
from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.evaluation import AccuracyWarning


def sweep(
    source: Lifetime | Mapping[str, Any] | str | os.PathLike[str],
    axes: Mapping[str, Any] | None = None,
    *,
    times: Any = None,
    metrics: Sequence[str] | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """Evaluate a model at every combination of the swept values.

    Args:
        source: A model; or a whole sweep, as the path of a TOML file or the same data in a dict.
        axes: The values for each dotted path, such as `{"life.shape": [1, 2]}`.
        times: The times for metrics that depend on time.
        metrics: Such as "mean" or "quantile(0.1)". The default is `["reliability"]`.
        tolerance: As in `evaluate`.

    Returns:
        A dataset with a dimension for each swept path and for `time`, and with the variables
        `<metric>`, `<metric>_error` and `ok`.

    Warns:
        AccuracyWarning: if `ok` is false anywhere.

    Example:
        >>> import jaxrel as jr
        >>> pool = jr.SparePool(life=jr.Weibull(shape=1.5, scale=1000), active=4, spares=2)
        >>> results = jr.sweep(pool, {"life.shape": [1, 2], "spares": range(4)}, times=[50, 400])
        >>> results["reliability"].shape
        (2, 4, 2)
    """
    options = {"times": times, "metrics": metrics, "tolerance": tolerance}
    output = {name: value for name, value in options.items() if value is not None}
    if isinstance(source, Lifetime):
        table = {} if axes is None else axes
        plan = make_plan({"model": to_spec(source), "sweep": table, "output": output})
    elif not isinstance(source, Mapping | str | os.PathLike):
        raise ValueError(f"source must be a model, a path or a dict; got {shown(source)}.")
    elif axes is not None or output:
        given = "axes" if axes is not None else next(iter(output))
        raise ValueError(f"{given} goes with a model. A spec has its own [sweep] and [output].")
    else:
        plan = make_plan(source) if isinstance(source, Mapping) else load_plan(Path(source))[0]

    dataset = _collect(plan)
    if missed := np.count_nonzero(~dataset["ok"].values):
        message = (
            f"{missed:,} of {dataset['ok'].size:,} results missed the accuracy asked for. "
            "See the `_error` variables, or drop those results with `.where(dataset.ok)`."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return dataset


def _collect(plan: Plan) -> xr.Dataset:
    """Solve `plan` into arrays that have one dimension for each axis."""
    shared_count, time_count = plan.pass_shape
    over_time = {
        name: request.over_time
        for request in plan.metrics
        for name in (request.column, request.error_column)[: 1 + request.has_error]
    } | {"ok": plan.times is not None}
    arrays = {
        name: np.empty(
            (plan.pass_count, shared_count, time_count if timed else 1),
            dtype=bool if name == "ok" else np.float64,
        )
        for name, timed in over_time.items()
    }
    start = 0
    for chunk in solve_chunks(plan):
        stop = start + len(chunk["ok"])
        for name, array in arrays.items():
            array[start:stop] = chunk[name][..., : array.shape[-1]]
        start = stop

    coordinates = {axis.slot.path: axis.values for axis in plan.axes}
    if plan.times is not None:
        coordinates["time"] = plan.times
    solved = [axis.slot.path for axis in (*plan.outer_axes, plan.shared) if axis is not None]
    variables = {}
    for name, array in arrays.items():
        dims = [*solved, "time"] if over_time[name] else solved
        variables[name] = dims, array.reshape([coordinates[dim].size for dim in dims])
    return xr.Dataset(variables, coordinates).transpose(*coordinates)
