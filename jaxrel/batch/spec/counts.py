"""What a sweep's counts decide for a plant: whether it has an exact method, and what that costs."""

from dataclasses import replace

import numpy as np

from jaxrel.batch.execution.job import Job
from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.paths import fill_slots
from jaxrel.io.errors import SpecError
from jaxrel.io.specs import build_model
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.model import Model


def require_methods(job: Job, model: Model, values: Values) -> None:
    """Refuse a metric that the `model` at these `values` cannot solve, and say at which counts."""
    for name in dict.fromkeys(request.name for request in job.metrics):
        if refusal := _refusal(model, name):
            where, refusal = _first_refused(job, values, name) or ("", refusal)
            raise SpecError("output.metrics", f"{shown(name)} cannot be solved{where}. {refusal}")


def with_costs(job: Job, model: Model, values: Values) -> Job:
    """The job with the time of a pass. A plant's states grow with its counts."""
    cost, counts = job.estimated_cost(), _counts(job, values)
    metrics = (model.metrics.get(request.name) for request in job.metrics)
    if not counts or not any(metric and metric.method("others") for metric in metrics):
        return replace(job, microseconds_a_pass=cost)
    rows = np.column_stack(list(counts.values()))
    at = int(np.argmax(rows.sum(axis=1)))
    largest = replace(job, stand_in={path: x[at : at + 1] for path, x in values.items()})
    cost = max(cost, largest.estimated_cost())
    return replace(job, microseconds_a_pass=cost, designs=len(np.unique(rows, axis=0)))


def _counts(job: Job, values: Values) -> Values:
    return {path: column for path, column in values.items() if job.slots[path].domain.whole}


def _refusal(model: Model, metric: str) -> str | None:
    try:
        model._require_method(metric)
    except ArgumentError as error:
        return str(error)
    return None


def _first_refused(job: Job, values: Values, metric: str) -> tuple[str, str] | None:
    """The counts of a point that is refused, with the reason."""
    if not (counts := _counts(job, values)):
        return None
    for at in np.unique(np.column_stack(list(counts.values())), axis=0, return_index=True)[1]:
        point = {path: column[at] for path, column in values.items()} | job.shared
        spec = fill_slots(job.model, {job.slots[path]: x for path, x in point.items()})
        if refusal := _refusal(build_model(spec, "model"), metric):
            return f" at {', '.join(f'{path} = {x[at]}' for path, x in counts.items())}", refusal
    return None
