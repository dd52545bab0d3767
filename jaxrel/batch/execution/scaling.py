"""Solve once for all the points that differ only in their life's scale.

With no other time in the model, the scale only stretches the time axis. A moment then scales, and a
curve is interpolated from a few nodes in each octave of time, with the error that this adds.
"""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from jaxrel.batch.execution.job import Job
from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.metrics import Request
from jaxrel.lifetimes.base import Lifetime, TimeScale
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.evaluation import Result, evaluate
from jaxrel.solver.model import Model
from jaxrel.solver.task import DEFAULT_TOLERANCE, default_tolerance

_DEGREES = {
    **dict.fromkeys(("reliability", "unreliability", "cumulative_hazard", "relative_advantage"), 0),
    **dict.fromkeys(("mean", "quantile", "order_statistic_mean"), 1),
    **dict.fromkeys(("density", "hazard"), -1),
    "variance": 2,
}
_NODES = chebyshev.chebpts1(32)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_LEBESGUE = 3.3  # the most that interpolation at these nodes magnifies their errors
_WORTHWHILE = 4  # times fewer values to solve


def by_scaling(job: Job, model: Model, values: Values, request: Request) -> Result | None:
    """A metric from solutions at one scale, with axes (pass, shared value, time).

    None if scaling does not apply, or would save little.
    """
    if request.name not in _DEGREES or (scale := _swept_scale(model, values)) is None:
        return None
    path, in_logs = scale
    scales = np.exp(np.clip(values[path], -300, 300)) if in_logs else values[path]
    members, kind = _kinds([x for name, x in values.items() if name != path], len(scales))
    if not np.all((scales > 1e-100) & (scales < 1e100)) or 2 * len(members) > len(scales):
        return None
    units = job.model_at(
        {name: x[members] for name, x in values.items()}
        | {path: np.array([0.0 if in_logs else 1.0])}
    )

    def solve(model: Any, argument: Any) -> list[np.ndarray]:
        found = evaluate(model, request.name, argument, tolerance=job.tolerance)
        return [np.asarray(x).reshape(*model.batch_shape, -1) for x in found]

    factor = scales[:, None, None] ** _DEGREES[request.name]
    if not request.over_time:
        value, error, ok = (x[kind] for x in solve(units, request.argument))
        return Result(value * factor, error * factor, ok)

    assert job.times is not None
    inside = (job.times > 0) & (job.times < np.inf)
    logs = np.log2(job.times[inside]) - np.log2(scales)[:, None]
    octaves = np.unique(np.floor(logs))
    if not 0 < _WORTHWHILE * len(members) * len(octaves) * len(_NODES) <= logs.size:
        return None
    at_nodes = solve(units, (2 ** (octaves[:, None] + (_NODES + 1) / 2)).ravel())[:2]
    value, error = np.empty((2, len(scales), at_nodes[0].shape[1], len(inside)))
    value[..., inside], error[..., inside] = _interpolated(
        at_nodes[0], at_nodes[1], octaves, kind, logs
    )
    if not inside.all():
        value[..., ~inside], error[..., ~inside] = (
            x[kind] for x in solve(units, job.times[~inside])[:2]
        )
    value, error = value * factor, error * factor
    value = np.clip(value, 0, 1 if request.name.endswith("reliability") else np.inf)
    with np.errstate(all="ignore"):
        allowed = units.metrics[request.name].allowed_error(np, value, job.times)
    ok = (error <= allowed * (job.tolerance or default_tolerance()) / DEFAULT_TOLERANCE) & (
        error < np.inf
    )
    if len(missed := np.flatnonzero(~ok.all(axis=(1, 2)))):
        alone = job.model_at({name: x[missed] for name, x in values.items()})
        value[missed], error[missed], ok[missed] = solve(alone, job.times)
    return Result(value, error, ok)  # type: ignore[arg-type]


def _swept_scale(model: Model, values: Values) -> TimeScale | None:
    # A formula costs less than interpolating it would.
    if not isinstance(model, Lifetime) or model._formulas() is not None:
        return None
    scale = model._time_scale()
    return scale if scale and scale.path in values else None


def _kinds(columns: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """One pass for each distinct row of the columns, and each pass's place among those."""
    members, kind = np.zeros(1, int), np.zeros(count, int)
    for column in columns:
        own = np.unique(column, return_inverse=True)[1]
        _, members, kind = np.unique(kind * count + own, return_index=True, return_inverse=True)
    return members, kind


def _interpolated(
    value: np.ndarray, error: np.ndarray, octaves: np.ndarray, kind: np.ndarray, logs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each octave the value or its log is interpolated, whichever errs less."""
    shape = (*value.shape[:2], len(octaves), len(_NODES))
    value, error = (x.reshape(shape).astype(np.float64).swapaxes(1, 2) for x in (value, error))
    with np.errstate(all="ignore"):
        plain, plain_error = _series(value, error)
        logged, share = _series(np.log(value), error / value)
        # The log keeps a small tail's digits, which is worth a larger error at the octave's top.
        use_log = share < np.minimum(1e-9 / value.max(axis=-1), plain_error / value.min(axis=-1))
        series = np.where(use_log[..., None], logged, plain).reshape(-1, shape[1], len(_NODES))
        panel = kind[:, None] * len(octaves) + np.searchsorted(octaves, np.floor(logs))
        found = _summed(series, panel.ravel(), 2 * (logs % 1).ravel() - 1).reshape(*panel.shape, -1)
        use_log, share, plain_error = (
            x.reshape(-1, shape[1])[panel] for x in (use_log, share, plain_error)
        )
        found = np.where(use_log, np.exp(found), found)
        return found.swapaxes(1, 2), np.where(use_log, share * found, plain_error).swapaxes(1, 2)


def _series(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    series = values @ _TO_SERIES.T
    noise = _LEBESGUE * np.max(errors + 16 * epsilon() * np.abs(values), axis=-1)
    return series, noise + np.abs(series[..., -4:]).sum(axis=-1)


def _summed(series: np.ndarray, panels: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each panel's places are taken together, as one matrix product."""
    order, found = np.argsort(panels, kind="stable"), np.empty((len(panels), series.shape[1]))
    for members in np.split(order, np.flatnonzero(np.diff(panels[order])) + 1):
        for some in np.array_split(members, -(-len(members) // 4096)):
            found[some] = (
                chebyshev.chebvander(places[some], len(_NODES) - 1) @ series[panels[some[0]]].T
            )
    return found
