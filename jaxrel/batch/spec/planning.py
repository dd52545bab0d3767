"""Turn a sweep's spec into a plan, and find its mistakes before any work is done."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.batch.execution.classes import definition_of
from jaxrel.batch.execution.job import Job
from jaxrel.batch.execution.validation import mistake_at, mistake_in, valid_passes
from jaxrel.batch.spec import outputs
from jaxrel.batch.spec.alternatives import split_choices, variants
from jaxrel.batch.spec.axes import Axis
from jaxrel.batch.spec.counts import require_methods, with_costs
from jaxrel.batch.spec.designs import largest_count, read_axes
from jaxrel.batch.spec.labels import read_labels, without_names
from jaxrel.batch.spec.metrics import Request, read_metrics, with_each_entry, without_time
from jaxrel.batch.spec.optima import OPTIMA
from jaxrel.batch.spec.paths import item_at, match_paths, refuse_overlaps, replace_item
from jaxrel.batch.spec.plan import Plan
from jaxrel.batch.spec.slots import Slot, find_slots
from jaxrel.batch.spec.tree_files import with_trees_read
from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.io.specs import arguments, check_depth, is_model, model_class, with_bound_names
from jaxrel.io.toml_files import parse_toml, read_text
from jaxrel.messages import shown

MAX_POINTS = 1_000_000_000
MAX_ROWS = 100_000_000_000
MAX_ROWS_PER_PASS = 10_000_000

_PROBES = 2**14


def load_plan(path: Path) -> tuple[Plan, str]:
    """The plan in a TOML file, and the file's text."""
    text = read_text(path)
    try:
        return make_plan(parse_toml(text), path.parent), text
    except SpecError as error:
        raise SpecError(error.key, error.problem, str(path)) from None


def make_plan(spec: Mapping[str, Any], folder: Path = Path()) -> Plan:
    """The plan for a spec with the tables `model`, `sweep`, `output` and `labels`."""
    check_depth(check_table(spec, "", ("model", "sweep", "output", "labels")), "")
    if "model" not in spec:
        raise SpecError("model", "missing. Add a [model] table with a type and its arguments.")
    spec = with_trees_read(spec, folder)
    choices, table = split_choices(check_table(spec.get("sweep", {}), "sweep"), spec["model"])
    # A job then carries users' classes to its workers.
    classes: list[type] = []
    unbound = variants(check_table(spec["model"], "model"), choices)
    models = [with_bound_names(model, classes) for model in unbound]
    slots = [_slots_of(model) for model in models]
    numeric = _blaming_the_model(models[0], lambda: read_axes(table, slots[0], folder))
    output = check_table(spec.get("output", {}), "output", outputs.KEYS)

    names = {model_class(model, "model").shared_argument for model in models}
    shared = next((x for x in numeric if x.kind == "grid" and set(x.paths) == names), None)
    loops = sorted((x for x in numeric if x is not shared), key=lambda x: x.kind == "sample")
    jobs = tuple(_job(*pair, loops, shared, output) for pair in zip(models, slots, strict=True))
    labelled = [choice.axis for choice in choices]
    plan = Plan(
        (*labelled, *numeric),
        (*labelled, *loops),
        shared,
        jobs,
        fingerprint(spec, numeric, classes),
    )
    _check_size(plan)
    plan = replace(plan, jobs=tuple(_proved(plan, number) for number in range(len(jobs))))
    if any(job.metrics != plan.metrics for job in plan.jobs):
        problem = "the alternatives give vectors of unlike lengths. Name the entries to compare."
        raise SpecError("output.metrics", problem)
    return replace(plan, labels=read_labels(spec, plan))


def fingerprint(spec: Mapping[str, Any], axes: list[Axis], classes: Sequence[type] = ()) -> str:
    """A digest of a spec, its tables and its users' classes. Only [sweep]'s order matters."""
    sweep = json.dumps(spec.get("sweep", {}), default=repr, skipkeys=True)
    # Labels change no number, so they are left out.
    output = {key: x for key, x in dict(spec.get("output", {})).items() if key != "time_unit"}
    rest = [_in_order(without_names(spec.get("model", {}))), _in_order(output)]
    text = repr(
        [sweep, rest, [getattr(axis, "digest", "") for axis in axes if axis.kind == "table"]]
    )
    text += "".join(map(definition_of, dict.fromkeys(classes)))
    return hashlib.sha256(text.encode()).hexdigest()


def first_invalid_point(plan: Plan) -> SpecError | None:
    """Among a spread of points, which is all of them in a small sweep."""
    for number, job in enumerate(plan.jobs):
        values = plan.numbers_at(passes := _probes(plan, number))
        if not (valid := valid_passes(job, values, len(passes))).all():
            return mistake_at(job, values, int(np.argmin(valid)))
    return None


def _in_order(value: Any) -> Any:
    if isinstance(value, Mapping):
        return sorted((str(name), repr(_in_order(item))) for name, item in value.items())
    return [_in_order(item) for item in value] if isinstance(value, list) else value


def _slots_of(model: Any) -> dict[str, Slot]:
    cls = model_class(model, "model")
    if not cls.metrics:
        raise SpecError("model.type", f"{cls.__name__} is only a part of a model. Give a system.")
    slots: dict[str, Slot] = {}
    for slot in find_slots(model):
        if slots.setdefault(slot.path, slot).argument != slot.argument:
            problem = "two numbers have this path, since a name has a dot in it. Rename one."
            raise SpecError(dotted("model", slot.path), problem)
    return slots


def _blaming_the_model(model: Any, read: Any) -> Any:
    try:
        return read()
    except SpecError as unknown:
        # A right path can lead through a wrong or missing part of the model: blame that part.
        cause = mistake_in(model, {})
        if cause and unknown.key.startswith(f"sweep{cause.key.removeprefix('model')}."):
            raise cause from None
        raise


def _job(
    model: Any, slots: dict[str, Slot], loops: list[Axis], shared: Axis | None, output: Mapping
) -> Job:
    axes = {path: axis for axis in (*loops, shared) if axis for path in axis.paths}
    try:
        list(match_paths(dict.fromkeys(axes), slots))
    except SpecError as error:
        raise SpecError(error.key, "not a number in every one of the alternatives.") from None
    cls = model_class(model, "model")
    metrics = read_metrics(output.get("metrics", [next(iter(cls.metrics))]), cls)
    if output.get("times") is None and _has_only_constants(model):
        metrics = tuple(map(without_time, metrics))
    model = _with_chosen_arguments(model, metrics, axes)
    for path, axis in axes.items():
        if slots[path].domain.whole:
            largest = largest_count(axis, slots[path])
            model = model if axis is shared else _with_fixed_shape(model, slots[path], largest)
    every = {} if shared is None else shared.at(np.arange(shared.size))
    gradients = outputs.read_gradients(output.get("gradients", []), slots, metrics)
    refuse_overlaps(slots[path] for path in (*axes, *gradients))
    return Job(
        model,
        slots,
        shared={path: column.astype(np.int64) for path, column in every.items()},
        fixed={},
        stand_in={},
        times=outputs.read_times(output.get("times"), metrics),
        metrics=metrics,
        gradients=gradients,
        tolerance=outputs.read_tolerance(output.get("tolerance")),
    )


def _has_only_constants(model: Any) -> bool:
    """Whether it is a fault tree whose events are all chances or house events."""
    events = model.get("events") if model["type"] == "FaultTree" else None
    return isinstance(events, Mapping) and not any(map(is_model, events.values()))


def _proved(plan: Plan, number: int) -> Job:
    """The job with a valid point, and with what only a built model can tell."""
    job, values = plan.jobs[number], plan.numbers_at(passes := _probes(plan, number))
    if not (valid := valid_passes(job, values, len(passes))).any():
        raise mistake_at(job, values, 0)
    stand_in = {path: column[valid][:1] for path, column in values.items()}
    unswept = [job.slots[path] for path in job.gradients if path not in values]
    values = {path: column[valid] for path, column in values.items()}
    probed = job.model_at(values)
    require_methods(job, probed, values)
    caveats = map(probed._caveat, dict.fromkeys(request.name for request in job.metrics))
    job = replace(
        job,
        caveat=next(filter(None, caveats), None),
        stand_in=stand_in,
        fixed=outputs.own_values(job.model, unswept),
        metrics=with_each_entry(job.metrics, job.model_at(stand_in)),
    )
    return with_costs(replace(job, passes=plan.passes_a_job), probed, values)


def _probes(plan: Plan, job: int) -> np.ndarray:
    count = plan.passes_a_job
    # Evenly spaced passes would fall in step with the grid.
    spread = np.random.default_rng(0).integers(count, size=_PROBES * (count > _PROBES))
    first = np.arange(min(count, max(_PROBES // plan.pass_shape[0], 1)))
    return job * count + np.union1d(first, spread[: len(first)])


def _with_chosen_arguments(
    model: Mapping[str, Any], metrics: tuple[Request, ...], swept: Mapping
) -> Mapping[str, Any]:
    """The model's spec, with stand-ins for the arguments that its optima choose.

    If every metric is an optimum, those need not be given, and cannot be swept.
    """
    if any(request.name not in OPTIMA for request in metrics):
        return model
    optimum = OPTIMA[metrics[0].name]
    chosen = [name for name in optimum.chooses if name in arguments(model_class(model, "model"))]
    for path in (path for path in swept if path in chosen):
        problem = f"{shown(metrics[0].column)} chooses it, so sweeping it would change nothing."
        raise SpecError(dotted("sweep", path), problem)
    return {chosen[0]: optimum.stand_in, **model}


def _with_fixed_shape(model: Any, slot: Slot, largest: int) -> Any:
    """Tell a system its largest count, so that all chunks share one compiled kernel."""
    for own in slot.each():
        *path, name = own.argument
        limit = f"max_{name}"
        has_limit = own.owner is not None and limit in arguments(own.owner)
        if has_limit and item_at(model, tuple(path)).get(limit) is None:
            model = replace_item(model, (*path, limit), largest)
    return model


def _check_size(plan: Plan) -> None:
    if plan.shared is not None and math.prod(plan.pass_shape) > MAX_ROWS_PER_PASS:
        count, times = plan.pass_shape
        problem = f"{count:,} values at {times:,} times pass the limit of {MAX_ROWS_PER_PASS:,}."
        raise SpecError(dotted("sweep", plan.shared.paths[0]), problem)
    for what, count, limit in (
        ("points", plan.point_count, MAX_POINTS),
        ("rows", plan.row_count, MAX_ROWS),
    ):
        if count > limit:
            raise SpecError("sweep", f"has {count:,} {what}. The limit is {limit:,}.")
