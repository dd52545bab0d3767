"""Ask a model a question, and learn how far to trust the answer."""

import contextlib
import difflib
import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, real_dtype
from jaxrel.solver.accuracy_warning import muted, warn, warn_of_caveat, warn_of_limit
from jaxrel.solver.agreement import require_agreement
from jaxrel.solver.arguments.checks import (
    ArgumentError,
    Domain,
    Numbers,
    checked,
    is_traced,
    shortened,
)
from jaxrel.solver.compilation.kernel import expected_work
from jaxrel.solver.cost import microseconds_a_point
from jaxrel.solver.functions.user_function import marked_if_smooth, with_unseen_corners
from jaxrel.solver.ladder import ladder
from jaxrel.solver.methods import ByOthers, OnCurves
from jaxrel.solver.model import Metric, Model
from jaxrel.solver.notice import waiting_for
from jaxrel.solver.overrides import overriding
from jaxrel.solver.table import Table
from jaxrel.solver.task import DEFAULT_TOLERANCE, Task, default_tolerance
from jaxrel.solver.traced import solve

_TOLERANCE = Domain("a number between 0 and 1", lambda x: (x > 0) & (x < 1))
_GROSS_MISS = 100  # times the allowed error
_ARGUMENT_NAMES = {"time": "t", "probability": "p", "rank": "rank"}


class Result(NamedTuple):
    """What `evaluate` returns. Each field has the shape of the plain call's result."""

    value: Array
    error: Array
    """An estimate of the absolute error. NaN where a traced argument was not allowed."""
    ok: Array
    """Whether the error is within the tolerance."""


def evaluate(
    model: Model, metric: str, t: Numbers | None = None, *, tolerance: float | None = None
) -> Result:
    """A metric of a model with its error estimate. Unlike a plain call, a miss is silent.

    Args:
        model: any lifetime or system.
        metric: the name of one of its methods, such as "unreliability" or "mean".
        t: that method's argument, if it has one: times, probabilities or ranks.
        tolerance: the absolute error allowed in a probability, 1e-8 by default, or 1e-4 in
            float32. The other limits of the accuracy contract scale with it.

    Example:
        >>> import jaxrel as jr
        >>> pool = jr.SparePool(life=jr.Weibull(shape=1.5, scale=1000), active=4, spares=8)
        >>> result = jr.evaluate(pool, "unreliability", 300, tolerance=1e-9)
        >>> print(f"{result.value:.6e}", result.ok)
        1.301663e-09 True
    """
    value, error, allowed = _evaluate(model, metric, t, tolerance, None)
    if unseen_corners(model, metric):
        error = error + np.inf
    return Result(*map(as_jax, (value, error, within(error, allowed))))


def plain_call(model: Model, metric: str, t: Numbers | None = None) -> Array:
    """The value alone. A miss warns; where it cannot, as under `jit`, a gross miss is NaN."""
    return judged_call(model, metric, t).value


def judged_call(model: Model, metric: str, t: Numbers | None = None) -> Result:
    """The same with its error and `ok`, which may be NumPy arrays."""
    with marked_if_smooth(model), overriding(model, metric):
        return _judged_call(model, metric, t)


def _judged_call(model: Model, metric: str, t: Numbers | None) -> Result:
    label = f"{type(model).__name__}.{metric}"
    value, error, allowed = _evaluate(model, metric, t, None, label)
    if name := unseen_corners(model, metric):
        warn(
            f"{label} may be wrong: `{name}` branches on time in a way that jaxrel cannot follow. "
            "Give the times at which it jumps or bends as `corners`, with `period` if a chain's "
            "repeat, or corners=[] if there are none."
        )
    ok = within(error, allowed)
    missed, ok = ~ok & (error == error), ok & (not name)
    if is_traced(missed):
        return Result(
            value * jnp.where(within(error, _GROSS_MISS * allowed), 1.0, jnp.nan), error, ok
        )
    if missed.any():
        warn(miss_message(label, value, error, missed))
    return Result(as_jax(value), error, ok)


def as_jax(array: Any) -> Array:
    """`jnp.asarray` would compile a copy for every new shape."""
    return array if isinstance(array, jax.Array) else jax.device_put(np.asarray(array))


def run(
    model: Model,
    metric: Metric,
    table: Table,
    arguments: Any,
    tolerance: float,
    label: str | None = None,
) -> list[Any]:
    """Values and errors of shape (point, argument, shared value or entry)."""
    task = task_of(model, metric, table, arguments.dtype)
    if 0 in (table.points, task.width, arguments.size):
        return [np.zeros((table.points, arguments.shape[1], task.width), real_dtype())] * 2
    check = require_agreement(model, _evaluate)
    with _first_wait(task, model):
        value, error, *_ = solve(task, [*table.columns, arguments], tolerance, label)
    return [x if check is None else check * x for x in (value[..., 0], error)]


def _first_wait(task: Task, model: Model) -> contextlib.AbstractContextManager[None]:
    """A sweep shows its own progress, and a later call has only the user's own work to wait for."""
    if expected_work() is not None:
        return waiting_for(None)
    if next(_calls(task)):
        return contextlib.nullcontext()
    names = [name for name, metric in model.metrics.items() if metric is task.metric]
    return waiting_for(".".join([type(model).__name__, *names[:1]]))


@lru_cache(maxsize=256)
def _calls(_task: Task) -> Iterator[int]:
    return itertools.count()


def refuse_overrides(model: Model) -> None:
    """As `run` does, for a model that is used in some other way. It must not be traced."""
    require_agreement(model, _evaluate)


def task_of(model: Model, metric: Metric, table: Table, argument_type: Any) -> Task:
    shared = math.prod(table.batch_shape) // max(table.points, 1)
    row = (
        *(jax.ShapeDtypeStruct(column.shape[1:], column.dtype) for column in table.columns),
        jax.ShapeDtypeStruct((), argument_type),
    )
    return Task(
        jax.tree.structure(model), row, metric, metric.entries(model) if metric.entries else shared
    )


def estimated_microseconds(model: Model, name: str, times: np.ndarray | None) -> float:
    """Roughly, for one point on one core, at those times if the metric takes any."""
    metric = _metric_named(model, name)
    if others := metric.method("others"):
        return _microseconds_of_others(model, metric, others, times)
    if direct := metric.method("direct"):
        return direct.microseconds(model, np.zeros(1) if times is None else times)
    table = Table.of(model, metric.shareable and not metric.entries)
    if metric.argument != "time" or times is None:
        times = np.array([0.5 if metric.argument == "probability" else 1.0])
    task = task_of(model, metric, table, real_dtype())
    return microseconds_a_point(task, table.columns, times.astype(real_dtype()).ravel())


def _microseconds_of_others(
    model: Model, metric: Metric, others: ByOthers, times: np.ndarray | None
) -> float:
    """The questions that it would ask are costed, and answered with ones."""
    costs = []

    def ask(other: Model, name: str, t: Any, _share: float = 1.0) -> Estimate:
        costs.append(estimated_microseconds(other, name, t if np.ndim(t) else None))
        entries = other.metrics[name].entries
        shape = *other.batch_shape, *np.shape(t), *([entries(other)] if entries else [])
        ones: Any = np.ones(shape)
        return Estimate(ones, 0 * ones)

    timed = metric.argument == "time" and times is not None
    others.solve(model, times if timed else metric.argument and np.array(0.5), ask)
    return sum(costs)


def _evaluate(
    model: Model, name: str, t: Any, tolerance: float | None, label: str | None
) -> tuple[Any, Any, Any]:
    metric = _metric_named(model, name)
    argument = checked_argument(model, name, t)
    if tolerance is None:
        tolerance = default_tolerance()
    elif is_traced(tolerance) or np.ndim(checked("tolerance", tolerance, _TOLERANCE)):
        raise ArgumentError("tolerance", "tolerance must be one fixed number between 0 and 1.")
    warn_of_caveat(model, name)
    if metric.at_infinity and not is_traced(argument) and np.isinf(argument).any():
        warn_of_limit(model, name)

    if others := metric.method("others"):
        value, error = _from_others(model, metric, others, argument, float(tolerance), label)
    elif (direct := metric.method("direct")) and not is_traced(model, argument):
        value, error = direct.solve(model, argument, float(tolerance))
    else:
        value, error = _solved(model, metric, argument, float(tolerance), label)
    if metric.entries:
        argument = argument[..., None]
    known, error, argument = (
        jax.lax.stop_gradient(x) if is_traced(x) else x for x in (value, error, argument)
    )
    xp = jnp if is_traced(known, error, argument) else np
    known, error, argument = map(xp.asarray, (known, error, argument))
    with np.errstate(all="ignore"):
        allowed = metric.allowed_error(xp, known, argument) * (tolerance / DEFAULT_TOLERANCE)
        last_digit = xp.where(xp.isfinite(known), epsilon() * xp.abs(known), 0)
    return value, error + last_digit, allowed


def _solved(
    model: Model, metric: Metric, argument: Any, tolerance: float, label: str | None
) -> list[Any]:
    table = Table.of(model, metric.shareable and not metric.entries)
    aim = tolerance
    if aim < epsilon() / 2:
        aim = default_tolerance()
        if len(ladder(task_of(model, metric, table, argument.dtype), 0)) > 1:
            warn(
                f"tolerance is {tolerance:g}, which {real_dtype()} cannot reach: numbers near 1 "
                f"are {epsilon():.1e} apart. The values are solved to {aim:g} instead."
            )
    found = run(model, metric, table, argument.reshape(1, argument.size), aim, label)
    if metric.at_infinity and (is_traced(argument) or np.isinf(argument).any()):
        # A traced time is seldom infinite, so a miss in its limit is no reason to warn.
        own_label = None if is_traced(argument) else label
        limit = run(
            model, metric.at_infinity, table, np.zeros((1, 1), real_dtype()), aim, own_label
        )
        where: Any = jnp.where if is_traced(found, limit) else np.where
        forever = (argument == np.inf).reshape(1, -1, 1)
        found = [where(forever, *pair) for pair in zip(limit, found, strict=True)]
    if metric.entries:
        shape = (*table.batch_shape, *argument.shape, metric.entries(model))
        return [x.reshape(shape) for x in found]
    return [table.unfold(x, argument.shape) for x in found]


def _from_others(
    model: Model,
    metric: Metric,
    others: ByOthers,
    argument: Any,
    tolerance: float,
    label: str | None,
) -> Estimate:
    def ask(other: Model, name: str, t: Any, share: float = 1.0) -> Estimate:
        return inner_answer(other, name, t, tolerance, share, label)

    return others.solve(model, argument if metric.argument else None, ask)


def inner_answer(
    model: Model, name: str, t: Any, tolerance: float, share: float, label: str | None = None
) -> Estimate:
    """For a model that another asks, at a `share` of that one's tolerance. A miss is silent."""
    aim = max(min(tolerance * share, 0.5), min(tolerance, 1e3 * epsilon()))
    with muted("caveats"):
        return Estimate(*_evaluate(model, name, t, aim, label)[:2])


def unseen_corners(model: Model, name: str) -> str | None:
    """The argument that has some, unless the metric is a formula, which they cannot upset."""
    if (argument := with_unseen_corners(model)) is None:
        return None
    metric = model.metrics[name]
    exact = task_of(model, metric, Table.of(model, share=False), real_dtype()).methods.exact
    return (
        None
        if exact and isinstance(metric.method("curves"), OnCurves) and metric.argument
        else argument
    )


def within(error: Any, allowed: Any) -> Any:
    return (error <= allowed) & (error < np.inf)


def _metric_named(model: Model, name: str) -> Metric:
    if not isinstance(model, Model):
        problem = f"model is {shortened(model)}, but must be a jaxrel lifetime or system."
        raise ArgumentError("model", problem)
    if not isinstance(name, str) or name not in model.metrics:
        nearest = difflib.get_close_matches(str(name), model.metrics, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        known = f"{type(model).__name__} has {', '.join(model.metrics)}"
        raise ArgumentError("metric", f"metric is {shortened(name)}, but {known}.{hint}")
    return model.metrics[name]


def checked_argument(model: Model, name: str, t: Any) -> Any:
    metric = model.metrics[name]
    if t is None and metric.argument == "time" and model._is_timeless():
        t = 0.0
    if metric.argument is None or metric.domain is None:
        if t is not None:
            raise ArgumentError(
                "t", f"t is {shortened(t)}, but {name} takes no time. Leave it out."
            )
        return np.zeros((), real_dtype())
    return checked(_ARGUMENT_NAMES[metric.argument], t, metric.domain).astype(real_dtype())


def miss_message(label: str, value: Any, error: Any, missed: Any) -> str:
    first = np.unravel_index(np.argmax(missed), missed.shape)
    where = f", at index {tuple(map(int, first))}," if first else ""
    shown = jax.lax.stop_gradient(value) if is_traced(value) else value
    remedy = (
        "Use jaxrel.evaluate to get each value's error and `ok`, and a larger `tolerance` if "
        "fewer digits will do."
        if real_dtype() == np.float64
        else "float32 cannot reach it: unset JAX_ENABLE_X64, or give jaxrel.evaluate a `tolerance`."
    )
    return (
        f"{label}: {missed.sum():,} of {missed.size:,} values miss the "
        f"accuracy contract. The first{where} is {float(shown[first]):.6g} with an estimated "
        f"error of {float(error[first]):.2g}. {remedy}"
    )
