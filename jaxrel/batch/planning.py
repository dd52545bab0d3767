"""Turn a sweep's spec into a plan, and find every mistake before any work is done."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.batch.metrics import Request, read_metrics, with_each_entry
from jaxrel.batch.optima import OPTIMA
from jaxrel.batch.paths import Slot, find_slots, item_at, match_paths, replace_item
from jaxrel.batch.plan import Axis, Plan
from jaxrel.batch.validation import check_every_point, mistake_in
from jaxrel.batch.values import read_values
from jaxrel.io.errors import SpecError, check_table, dotted, shown
from jaxrel.io.specs import arguments, check_depth, model_class
from jaxrel.io.toml_files import parse_toml, read_text
from jaxrel.lifetimes.base import Lifetime

MAX_POINTS = 1_000_000_000
MAX_ROWS_PER_PASS = 10_000_000


def load_plan(path: Path) -> tuple[Plan, str]:
    """The plan in a TOML file, and the file's text."""
    text = read_text(path)
    try:
        return make_plan(parse_toml(text)), text
    except SpecError as error:
        raise SpecError(error.key, error.problem, str(path)) from None


def make_plan(spec: Mapping[str, Any]) -> Plan:
    """The plan for a spec with the tables `model`, `sweep` and `output`."""
    check_depth(check_table(spec, "", ("model", "sweep", "output")), "")
    if "model" not in spec:
        raise SpecError("model", "missing. Add a [model] table with a type and its arguments.")
    cls = model_class(spec["model"], "model")
    if not issubclass(cls, Lifetime):
        raise SpecError("model.type", f"{cls.__name__} is only a part of a model. Give a system.")
    axes = _read_axes(spec["model"], spec.get("sweep", {}))
    output = check_table(spec.get("output", {}), "output", ("times", "metrics", "tolerance"))
    metrics = read_metrics(output.get("metrics", ["reliability"]), cls)
    plan = Plan(
        model=_with_chosen_arguments(spec["model"], metrics, axes),
        axes=axes,
        times=_read_times(output.get("times"), metrics),
        metrics=metrics,
        tolerance=_read_tolerance(output.get("tolerance")),
    )
    _check_size(plan)
    _check_mission_times(plan)
    check_every_point(plan)
    plan = _with_fixed_shapes(_with_whole_counts(plan))
    return replace(plan, metrics=with_each_entry(metrics, plan.model_at(np.zeros(1, int))))


def _read_axes(model: Mapping[str, Any], table: Any) -> tuple[Axis, ...]:
    slots = {slot.path: slot for slot in find_slots(model)}
    axes: dict[str, Axis] = {}
    for slot, spec in _matched(model, table, slots):
        key = dotted("sweep", slot.path)
        if slot.path in axes:
            raise SpecError(key, "given twice.")
        axes[slot.path] = Axis(slot, read_values(spec, key))
    return tuple(axes.values())


def _matched(model: Any, table: Any, slots: Mapping[str, Slot]) -> list[tuple[Slot, Any]]:
    try:
        return list(match_paths(table, slots))
    except SpecError as unknown:
        # A right path can lead through a wrong or missing part of the model: blame that part.
        cause = mistake_in(model, {})
        if cause and unknown.key.startswith(f"sweep{cause.key.removeprefix('model')}."):
            raise cause from None
        raise


def _read_times(spec: Any, metrics: tuple[Request, ...]) -> np.ndarray | None:
    if spec is None:
        for request in metrics:
            if request.over_time:
                problem = f"missing. {shown(request.column)} needs times, such as [50, 400]."
                raise SpecError("output.times", problem)
        return None
    times = read_values(spec, "output.times")
    if times.min() < 0:
        raise SpecError("output.times", f"must be 0 or more, got {times.min():g}.")
    return times


def _read_tolerance(value: Any) -> float | None:
    if value is None:
        return None
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        problem = f"expected a number above 0 and below 1, got {shown(value)}."
        raise SpecError("output.tolerance", problem)
    return float(value)


def _with_chosen_arguments(
    model: Mapping[str, Any], metrics: tuple[Request, ...], axes: tuple[Axis, ...]
) -> Mapping[str, Any]:
    """If every metric is an optimum, what they choose need not be given, and cannot be swept."""
    if any(request.name not in OPTIMA for request in metrics):
        return model
    chosen = OPTIMA[metrics[0].name].chooses
    for axis in (axis for axis in axes if axis.slot.path in chosen):
        problem = f"{shown(metrics[0].column)} chooses it, so sweeping it would change nothing."
        raise SpecError(dotted("sweep", axis.slot.path), problem)
    return {chosen[0]: 0, **model}


def _check_mission_times(plan: Plan) -> None:
    timed = any(request.over_time and request.name in OPTIMA for request in plan.metrics)
    if timed and plan.times is not None and not np.all((plan.times > 0) & (plan.times < np.inf)):
        raise SpecError("output.times", "an optimum needs mission times above 0 and finite.")


def _check_size(plan: Plan) -> None:
    if plan.point_count > MAX_POINTS:
        problem = f"has {plan.point_count:,} points. The limit is {MAX_POINTS:,}."
        raise SpecError("sweep", problem)
    if plan.shared is not None and math.prod(plan.pass_shape) > MAX_ROWS_PER_PASS:
        count, times = plan.pass_shape
        problem = f"{count:,} values at {times:,} times pass the limit of {MAX_ROWS_PER_PASS:,}."
        raise SpecError(dotted("sweep", plan.shared.slot.path), problem)


def _with_whole_counts(plan: Plan) -> Plan:
    """Make a column's type follow the argument, not the way that its values were written."""
    axes = tuple(
        Axis(axis.slot, axis.values.astype(np.int64)) if axis.slot.domain.whole else axis
        for axis in plan.axes
    )
    return replace(plan, axes=axes)


def _with_fixed_shapes(plan: Plan) -> Plan:
    """Tell each system its largest count, so that all chunks share one compiled kernel."""
    model = plan.model
    for axis in plan.outer_axes:
        *owner, name = axis.slot.argument
        if not axis.slot.domain.whole:
            continue
        spec, limit = item_at(model, tuple(owner)), f"max_{name}"
        if limit in arguments(model_class(spec, "")) and spec.get(limit) is None:
            model = replace_item(model, (*owner, limit), int(axis.values.max()))
    return replace(plan, model=model)
