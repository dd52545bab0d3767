"""Sweeps from Python, with labelled arrays as the result."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.batch.execution.cluster import workers_for
from jaxrel.batch.execution.devices import Workers, own_device
from jaxrel.batch.execution.runner import chunk_size, solve_chunks
from jaxrel.batch.execution.solving import Columns
from jaxrel.batch.execution.validation import mistake_at
from jaxrel.batch.results.percentiles import mean_and_percentiles, summarised_columns
from jaxrel.batch.results.sobol import ENDINGS, note_column, sobol_indices
from jaxrel.batch.spec.axes import Axis
from jaxrel.batch.spec.plan import Plan
from jaxrel.batch.spec.planning import load_plan, make_plan
from jaxrel.io.errors import SpecError
from jaxrel.io.specs import to_spec
from jaxrel.memory import shortage
from jaxrel.messages import shown
from jaxrel.solver.accuracy_warning import warn
from jaxrel.solver.model import Model

_DIMENSIONS = {"zip": "point", "table": "row", "sample": "sample"}


def sweep(
    source: Model | Mapping[str, Any] | str | os.PathLike[str],
    axes: Mapping[str, Any] | None = None,
    *,
    times: Any = None,
    metrics: Sequence[str] | None = None,
    tolerance: float | None = None,
    gradients: Sequence[str] | None = None,
    device: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Evaluate a model at every combination of the swept values.

    Args:
        source: A model; or a whole sweep, as the path of a TOML file or the same data in a dict.
        axes: The values for each dotted path, such as `{"life.shape": [1, 2]}`. It takes all
            that a spec's [sweep] table does: alternatives, "zip", "table" and "sample".
        times: The times for metrics that depend on time.
        metrics: Such as "mean" or "quantile(0.1)". By default the model's first, which
            for a life is "reliability".
        tolerance: As in `evaluate`.
        gradients: The paths in which to add derivatives and elasticities.
        device: "cpu" or "gpu". By default, the best there is.
        workers: How many local Dask workers to start.
        scheduler: The address of a running Dask cluster to use.

    Returns:
        A dataset with a dimension for each swept path and for `time`, and with the variables
        `<metric>`, `<metric>_error` and `ok`.

    Warns:
        AccuracyWarning: if `ok` is false anywhere, if a structure leaves out repairs, or if
            Sobol indices were asked for and some cannot be given.

    Example:
        >>> import jaxrel as jr
        >>> pool = jr.SparePool(life=jr.Weibull(shape=1.5, scale=1000), active=4, spares=2)
        >>> results = jr.sweep(pool, {"life.shape": [1, 2], "spares": range(4)}, times=[50, 400])
        >>> results["reliability"].shape
        (2, 4, 2)
    """
    options = {"times": times, "metrics": metrics, "tolerance": tolerance, "gradients": gradients}
    output = {name: value for name, value in options.items() if value is not None}
    if isinstance(source, Model):
        table = {} if axes is None else axes
        source = {"model": to_spec(source), "sweep": table, "output": output}
    elif not isinstance(source, Mapping | str | os.PathLike):
        raise ValueError(f"source must be a model, a path or a dict; got {shown(source)}.")
    elif axes is not None or output:
        given = "axes" if axes is not None else next(iter(output))
        raise ValueError(f"{given} goes with a model. A spec has its own [sweep] and [output].")
    with own_device(device, scheduler):
        plan = make_plan(source) if isinstance(source, Mapping) else load_plan(Path(source))[0]

    _check_memory(plan)
    if plan.caveat:
        warn(plan.caveat)
    with workers_for(device, workers, scheduler) as crew:
        arrays, invalid = _collect(plan, crew)
    dataset = _labelled(plan, arrays)
    if missed := np.count_nonzero(~dataset["ok"].values):
        message = f"{missed:,} of {dataset['ok'].size:,} results missed the accuracy asked for"
        if invalid is not None:
            mistake = mistake_at(plan.job_of(invalid), plan.numbers_at(np.array([invalid])), 0)
            message += f", or are NaN as their model is not valid ({mistake})"
        advice = "See the `_error` variables, or drop those results with `.where(dataset.ok)`."
        warn(f"{message}. {advice}")
    return dataset


def _shapes(plan: Plan) -> dict[str, tuple[int, int, int]]:
    shared, times = plan.pass_shape
    columns = plan.jobs[0].result_columns()
    return {
        name: (plan.pass_count, shared, times if timed else 1) for name, timed in columns.items()
    }


def _check_memory(plan: Plan) -> None:
    if lack := shortage(8 * sum(map(math.prod, _shapes(plan).values()))):
        raise SpecError(
            "sweep", f"its results take {lack}. Write them to a file with `jaxrel run`."
        )


def _collect(plan: Plan, workers: Workers) -> tuple[Columns, int | None]:
    """All the results, and the first pass that is not a valid model."""
    arrays = {
        name: np.empty(shape, bool if name == "ok" else float)
        for name, shape in _shapes(plan).items()
    }
    invalid = None
    for chunk in solve_chunks(plan, workers, chunk_size(plan, workers.setting)):
        for name, array in arrays.items():
            array[chunk.first : chunk.first + len(chunk.valid)] = chunk.columns[name][
                ..., : array.shape[-1]
            ]
        if invalid is None and not chunk.valid.all():
            invalid = chunk.first + int(np.argmin(chunk.valid))
    return arrays, invalid


def _labelled(plan: Plan, arrays: Columns) -> xr.Dataset:
    dims: dict[Axis, str] = {}
    coordinates: dict[str, Any] = {}
    for axis in plan.axes:
        name = _DIMENSIONS.get(axis.kind, axis.paths[0])
        earlier = sum(other.kind == axis.kind == "zip" for other in dims)
        dims[axis] = f"{name}_{earlier + 1}" if earlier else name
        for path, values in axis.at(np.arange(axis.size)).items():
            is_count = axis.kind != "choice" and plan.jobs[0].slots[path].domain.whole
            coordinates[path] = dims[axis], values.astype(np.int64) if is_count else values
    timed = [] if plan.times is None else ["time"]
    coordinates |= dict.fromkeys(timed, plan.times)
    loops = [*plan.loops, *filter(None, [plan.shared])]
    variables = {}
    for name, over_time in plan.jobs[0].result_columns().items():
        values = arrays[name].reshape([axis.size for axis in loops] + [-1] * over_time)
        variables[name] = [*(dims[axis] for axis in loops), *timed * over_time], values
    # Each metric has its error beside it.
    paired = (name for request in plan.metrics for name in (request.column, request.error_column))
    variables = {name: variables[name] for name in paired if name in variables} | variables
    dataset = xr.Dataset(variables, coordinates).transpose(*dims.values(), *timed)
    dataset = _with_bands(dataset, plan) if plan.sample else dataset
    return _with_indices(dataset, plan) if plan.sobol_draws else dataset


def _with_bands(dataset: xr.Dataset, plan: Plan) -> xr.Dataset:
    assert plan.sample is not None
    percentiles = list(plan.sample.percentiles)
    for name in summarised_columns(plan):
        values = dataset[name].transpose(..., "sample")
        found = mean_and_percentiles(values.values.copy(), percentiles)
        dataset[f"{name}_mean"] = values.dims[:-1], found[0]
        dataset[f"{name}_percentile"] = ("percentile", *values.dims[:-1]), found[1:]
    return dataset.assign_coords(percentile=percentiles)


def _with_indices(dataset: xr.Dataset, plan: Plan) -> xr.Dataset:
    assert plan.sample is not None
    paths, size = list(plan.sample.paths), plan.sample.size
    lacking = []
    for metric in plan.metrics:
        name, values = metric.column, dataset[metric.column].transpose(..., "sample")
        errors = None
        if metric.has_error:
            errors = dataset[metric.error_column].transpose(*values.dims).values.reshape(-1, size)
        numbers, notes = sobol_indices(values.values.reshape(-1, size), errors, plan.sobol_draws)
        dims, shape = values.dims[:-1], values.shape[:-1]
        for ending, found in zip(ENDINGS, numbers, strict=True):
            dataset[f"{name}_{ending}"] = ("parameter", *dims), found.reshape(len(paths), *shape)
        dataset[note_column(name)] = dims, notes.astype(str).reshape(shape)
        lacking += [
            f"{name}, in {count:,} of {notes.size:,} cases, as {note}"
            for note, count in Counter(filter(None, notes)).items()
        ]
    if lacking:
        warn(f"There are no Sobol indices for {lacking[0]}. See the `_sobol_note` variables.")
    return dataset.assign_coords(parameter=paths)
