"""The words and units that figures show in place of a sweep's paths and metrics."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jaxrel.batch.execution.job import Job
from jaxrel.batch.spec.metrics import CAUSES
from jaxrel.batch.spec.plan import Plan
from jaxrel.batch.spec.slots import EVERY, Slot
from jaxrel.io.errors import SpecError, check_table, dotted, shown, suggestion
from jaxrel.io.specs import list_entries

_LONGEST_LABEL, _LONGEST_UNIT = 200, 20

# A quantity's dimension, as a power of time. Any other is a pure number, or its unit is unknown.
_ARGUMENT_POWERS = {
    **dict.fromkeys(("scale", "shift", "value", "low", "high", "durations"), 1),
    **dict.fromkeys(("switch_time", "switch_times", "Rayleigh.sigma"), 1),
    **dict.fromkeys(("TruncatedNormal.mu", "TruncatedNormal.sigma"), 1),
    **dict.fromkeys(("Repairable.repair", "Store.lead_time"), 1),
    **dict.fromkeys(("rate", "failure_rate", "repair_rate", "storage_rate", "generator"), -1),
}
_METRIC_POWERS = {
    **dict.fromkeys(("mean", "quantile", "order_statistic_mean", "best_switch_time"), 1),
    **dict.fromkeys(("best_mean", "best_mean_gain", "best_mean_switch_time"), 1),
    **dict.fromkeys(("density", "hazard", "failure_frequency", "steady_failure_frequency"), -1),
    **dict.fromkeys(("mean_up_time", "mean_down_time"), 1),
    "failure_intensity": -1,
    "variance": 2,
}
_UNIT_FORMS = {1: "{}", 2: "{}²", -1: "per {}"}


def read_labels(spec: Mapping[str, Any], plan: Plan) -> dict[str, dict[str, str]]:
    """The `text` and the `units` of those paths and columns that have any."""
    paths = list(dict.fromkeys([*plan.paths, *plan.jobs[0].gradients]))
    known = [*paths, *(path for job in plan.jobs for path in job.slots), "time"]
    known += [request.column for request in plan.metrics]
    given = dict(_given(spec.get("labels", {}), dict.fromkeys(known)))
    text = _agreed(labels_from_names(job.model, paths) for job in plan.jobs)
    text |= _agreed(dict(_entry_labels(job)) for job in plan.jobs)

    units = {}
    if (unit := spec.get("output", {}).get("time_unit")) is not None:
        unit = _text(unit, "output.time_unit", _LONGEST_UNIT, "h")
        powers = _agreed({path: _power(job.slots.get(path)) for path in paths} for job in plan.jobs)
        powers["time"] = 1
        for request in plan.metrics:
            power = _METRIC_POWERS.get(request.name, 0)
            powers |= dict.fromkeys((request.column, request.error_column), power)
        units = {name: _UNIT_FORMS[power].format(unit) for name, power in powers.items() if power}
    return {key: table for key, table in {"text": text | given, "units": units}.items() if table}


def labels_from_names(model: Mapping[str, Any], paths: Iterable[str]) -> dict[str, str]:
    """Such as "Pump: shape", for the paths that lead through a unit with a name."""
    uses, labels = Counter(_all_names(model)), {}
    for path in paths:
        trail: list[str] = []
        rest: list[str] = []
        steps, owners, is_unique = path.split("."), _owners(model, path), False
        for index, step in enumerate(steps):
            rest.append(step)
            if (
                index
                and steps[index - 1] == "units"
                and (names := _names_at(owners[index - 1], step))
            ):
                span = " to ".join(dict.fromkeys([names[0], names[-1]]))
                trail += filter(None, [dotted(*rest[:-2]), span])
                rest, is_unique = [], uses[names[0]] == 1
        if trail:
            # A name that two structures use needs the way to it.
            name = trail[-1] if is_unique else " / ".join(trail)
            labels[path] = f"{name}: {dotted(*rest)}" if rest else name
    return labels


def without_names(spec: Any) -> Any:
    """A model's spec, less the names of its units."""
    if isinstance(spec, Mapping):
        return {k: without_names(x) for k, x in spec.items() if k != "names" or not _names(spec)}
    return [without_names(item) for item in spec] if isinstance(spec, list) else spec


def _given(table: Any, known: Mapping[str, None], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Unquoted dotted keys arrive nested."""
    for name, value in check_table(table, dotted("labels", prefix)).items():
        path = dotted(prefix, name)
        if isinstance(value, Mapping) and value:
            yield from _given(value, known, path)
        elif path in known:
            yield path, _text(value, dotted("labels", path), _LONGEST_LABEL, "Pump life")
        else:
            hint = "It belongs under [output]." if path == "time_unit" else suggestion(path, known)
            raise SpecError(dotted("labels", path), f"not a path or a metric of this sweep. {hint}")


def _text(value: Any, key: str, longest: int, example: str) -> str:
    if not isinstance(value, str) or not 0 < len(value.strip()) <= longest:
        expected = f'text of 1 to {longest} characters, such as "{example}"'
        raise SpecError(key, f"expected {expected}, got {shown(value)}.")
    return value.strip()


def _agreed(tables: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """What holds for every one of the alternatives."""
    first, *others = tables
    return {key: x for key, x in first.items() if all(other.get(key) == x for other in others)}


def _entry_labels(job: Job) -> Iterator[tuple[str, str]]:
    requests = [request for request in job.metrics if request.entry is not None]
    model: Any = job.model_at(job.stand_in) if requests else None
    units = getattr(model, "unit_names", None) or getattr(model, "names", None) or ()
    for request in requests:
        assert request.entry is not None
        if request.name == "downtime_shares":
            cause, unit = divmod(request.entry, len(units))
            yield (
                request.column,
                f"{units[unit]}: share of downtime, {CAUSES[cause].replace('_', ' ')}",
            )
        elif units and request.name.endswith("_importance"):
            yield request.column, f"{units[request.entry]}: {request.name.replace('_', ' ')}"


def _power(slot: Slot | None) -> int:
    if slot is None or slot.owner is None:
        return 0
    name = str(slot.argument[-1])
    return _ARGUMENT_POWERS.get(f"{slot.owner.__name__}.{name}", _ARGUMENT_POWERS.get(name, 0))


def _owners(model: Any, path: str) -> list[Any]:
    """The table or list that each step of a path is taken in."""
    owners = [model]
    for step in path.split(".")[:-1]:
        owner = owners[-1]
        if isinstance(owner, list | tuple) and step.isdecimal() and int(step) < len(owner):
            owners.append(owner[int(step)])
        else:
            owners.append(owner.get(step) if isinstance(owner, Mapping) else None)
    return owners


def _names(spec: Any) -> Sequence[str]:
    is_structure = isinstance(spec, Mapping) and isinstance(spec.get("units"), list | tuple)
    names = spec.get("names") if is_structure else None
    return () if names is None else list(names) if isinstance(names, Iterable) else ()


def _names_at(spec: Any, step: str) -> Sequence[str]:
    """The names of the units that a step into a structure's list reaches."""
    if not (names := _names(spec)) or step == EVERY:
        return names
    counts, at = [count for _, count in list_entries(spec["units"], "")], int(step)
    if len(names) == len(counts):
        return [names[at]]
    return names[sum(counts[:at]) : sum(counts[: at + 1])]


def _all_names(spec: Any) -> Iterator[str]:
    yield from _names(spec)
    if isinstance(spec, Mapping | list | tuple):
        for item in spec.values() if isinstance(spec, Mapping) else spec:
            yield from _all_names(item)
