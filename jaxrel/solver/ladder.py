"""The rungs to try in turn on the values that are not yet good enough, and which those are.

Passes over all the times come first, as far as the model has them. Whatever they leave is solved
one time at a time, on ever finer grids.
"""

from typing import Any

import numpy as np

from jaxrel.numerics.transforms.bands import worth_bands
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.methods import AtPoints
from jaxrel.solver.methods.base import Call, Rung
from jaxrel.solver.model import Effort
from jaxrel.solver.task import DEFAULT_TOLERANCE, Task

LAST_LEVEL_FOR_WISHES = 2
MAX_MICROSECONDS = 1e7
"""For one value. Costlier refinements are not tried."""


def ladder(
    task: Task, shared: int, close_times: bool = True, for_derivatives: bool = True
) -> list[Rung]:
    """For points that have `shared` arguments in common, or 0 if each has its own.

    Without `for_derivatives`, it is only the values that count, as in a plain call.
    """
    metric, digits, at_points = task.metric, task.metric.digits, AtPoints.of(task.metric)
    # At t = 0 a value is exact with no tail, but its slope in time is not.
    sharp = for_derivatives or task.in_time or not digits.of_chance
    sharp = bool(task.derivatives) and (sharp or at_points.is_closed(metric, task.methods))
    first = Effort(0, digits.lower_tail or sharp, digits.upper_tail or sharp)
    if task.in_time or task.in_reverse or metric.argument is None:
        shared = 0
    call = Call(metric, task.methods, first, shared, close_times, task.in_time)

    def offered(name: str) -> list[Rung]:
        return method.rungs(call) if (method := metric.method(name)) else []

    steps, bands, curves = map(offered, ("steps", "bands", "curves"))
    points = at_points.rungs(call)
    if steps:
        return steps + points[1:]
    if not bands:
        return curves + points
    # Bands are the quicker and follow sharper lives, but small tails have no digits there.
    if curves and (first.lower_tail or first.upper_tail):
        return [curves[0], bands[0], *curves[1:], *points]
    return [*bands, *curves[1:], *points]


def rungs_for(task: Task, arguments: np.ndarray, for_derivatives: bool = True) -> list[Rung]:
    """The ladder for known arguments, of shape (1 or point, argument)."""
    shared = arguments.shape[1] if len(arguments) == 1 else 0
    close_times = bool(shared and task.metric.method("bands")) and worth_bands(arguments[0])
    return ladder(task, shared, close_times, for_derivatives)


def compiled(rungs: list[Rung]) -> list[Rung]:
    """Those for use under `jit`, where each is one more kernel to compile, needed or not."""
    first, *rest = rungs
    last = [x for x in rest if x.effort.method == "points" and x.effort.level == 2]
    if first.effort.method in ("points", "steps"):
        return [first, *last]
    # Finer curves take long to compile, so they serve only where single times are far slower.
    between = next(x for x in rest if x.effort.method != "bands" and x.least == 1)
    return [first, between, *last]


def missing(
    task: Task, effort: Effort, found: Solution, argument: Any, tolerance: Any, xp: Any
) -> Any:
    """Which values have more error than is aimed for at this effort."""
    metric = task.metric
    wished = metric.digits.wished_error
    aim = wished if wished and effort.level <= LAST_LEVEL_FOR_WISHES else metric.allowed_error
    return beyond(found.error, aim(xp, found.value[..., 0], argument[..., None]), tolerance)


def beyond(error: Any, allowed: Any, tolerance: Any) -> Any:
    return (error > allowed * (tolerance / DEFAULT_TOLERANCE)) | (error == np.inf)


def missing_slopes(found: Solution, tolerance: Any, weights: np.ndarray | None = None) -> Any:
    """Which have a derivative that misses. With `weights`, each point's sum is all that counts."""
    allowed = found.slope_allowed
    if weights is not None:
        # Each may err by its share of what the sum is allowed.
        sizes = np.abs(weights)[..., None]
        share = np.mean(sizes * allowed, axis=(1, 2), keepdims=True)
        return (
            beyond(found.slope_error, np.fmax(allowed, share / sizes), tolerance) & (sizes > 0)
        ).any(axis=-1)
    return beyond(found.slope_error, allowed, tolerance).any(axis=-1)


def mendable(effort: Effort, found: Solution, missed: Any, tolerance: Any, xp: Any) -> Any:
    """Which (point, argument) pairs are worth solving again at this effort."""
    if effort.method == "bands":
        missed = missed & (found.error > tolerance)
    elif effort.method == "points" and effort.level > 1:
        # Such as 0 / 0 after an underflow, which no grid will mend.
        missed = missed & ~xp.isnan(found.value[..., 0])
        missed &= (found.error == np.inf) | (found.slope_error < np.inf).all(axis=-1)
    return missed.any(axis=-1)


def usable_arguments(task: Task, arguments: Any, xp: Any) -> tuple[Any, Any]:
    """Shared arguments with stand-ins for those that no pass can take, and which are allowed."""
    domain = task.metric.domain
    valid = domain.contains(arguments) if domain else arguments == arguments
    usable = valid & (arguments < np.inf) if task.metric.at_infinity else valid
    return xp.where(usable, arguments, 0), valid
