"""The efforts to try in turn on the values that are not yet good enough, and which those are.

Passes over all the times come first, as far as the model has them. Whatever they leave is solved
one time at a time, on ever finer grids.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrel.numerics.curves.grid import MOMENT_GRIDS, SUM_GRIDS
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.transforms.bands import TIMES_WORTH_A_BAND
from jaxrel.numerics.transforms.grid import BAND_GRIDS, LEVELS
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.model import Effort
from jaxrel.solver.task import DEFAULT_TOLERANCE, Task

LAST_LEVEL_FOR_WISHES = 2
MAX_MICROSECONDS = 1e7
"""For one value. Costlier refinements are not tried."""

_TIMES_IN_ONE = {"time": 1, "probability": 8}  # that a value needs; an integral needs more
_TIMES_IN_AN_INTEGRAL = 100
_AREAS_WORTH_A_CURVE = 8
_GROWTH = 3  # in the work for a curve, over that for a single time, from one level to the next


class Rung(NamedTuple):
    effort: Effort
    shared: bool = False
    """Whether it is one pass over arguments that all points have in common."""
    least: int = 1
    """The fewest of a point's values that must still miss, for such a pass to pay."""


def ladder(
    task: Task, shared: int, bands_pay: bool = True, for_derivatives: bool = True
) -> list[Rung]:
    """For points that have `shared` arguments in common, or 0 if each has its own.

    Without `for_derivatives`, it is only the values that count, as in a plain call.
    """
    metric, methods = task.metric, task.methods
    closed = metric.argument == "time" and methods.exact and not metric.own_grid
    # At t = 0 a value is exact with no tail, but its slope in time is not.
    sharp = for_derivatives or closed or task.in_time or not metric.two_tailed
    first = Effort(0, True, True) if task.derivatives and sharp else metric.first_effort
    levels = 1 if closed else min(methods.levels, LEVELS if real_dtype() == np.float64 else 2)
    points = [Rung(first), *(Rung(Effort(level, True, True)) for level in range(1, levels))]
    if task.in_time or task.in_reverse or metric.argument is None:
        shared = 0
    if shared and metric.stepped:
        return [Rung(first._replace(method="steps"), True), *points[1:]]

    curves = _curves(task, shared)
    has_bands = metric.on_bands and (methods.renews if metric.own_grid else methods.bands)
    if not (shared and has_bands and bands_pay):
        return curves + points
    bands = [
        Rung(Effort(level, method="bands"), True, TIMES_WORTH_A_BAND + 1)
        for level in range(len(BAND_GRIDS))
    ]
    # Bands are the quicker and follow sharper lives, but small tails have no digits there.
    if curves and (first.lower_tail or first.upper_tail):
        return [curves[0], bands[0], *curves[1:], *points]
    return [*bands, *curves[1:], *points]


def _curves(task: Task, shared: int) -> list[Rung]:
    metric, methods = task.metric, task.methods
    marches = methods.marches and metric.argument is None
    is_read = not task.in_time if metric.is_area else metric.reach is not None
    if not is_read or marches or real_dtype() != np.float64:
        return []
    # A slope in time magnifies the noise in a density, which the coarsest grid has too much of.
    coarsest = int(task.in_time and not metric.two_tailed)
    fewest, grids = methods.curves_from / _TIMES_IN_AN_INTEGRAL, len(MOMENT_GRIDS)
    if metric.is_area:
        fewest = min(fewest, _AREAS_WORTH_A_CURVE)
    elif metric.argument:
        fewest, grids = methods.curves_from / _TIMES_IN_ONE[metric.argument], len(SUM_GRIDS)
    needed = [fewest * _GROWTH**level for level in range(grids)]
    return [
        Rung(Effort(level, True, True, method="curves"), shared > 0, max(math.ceil(count), 1))
        for level, count in enumerate(needed)
        if count <= max(shared, 1) and level >= coarsest
    ]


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
    wishes = metric.wished_error and effort.level <= LAST_LEVEL_FOR_WISHES
    aim = metric.wished_error if wishes and metric.wished_error else metric.allowed_error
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
