"""Read a spec's [output] table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.metrics import Request
from jaxrel.batch.spec.optima import OPTIMA
from jaxrel.batch.spec.paths import item_at, match_paths
from jaxrel.batch.spec.slots import Slot
from jaxrel.batch.spec.values import read_values
from jaxrel.io.errors import SpecError
from jaxrel.io.specs import arguments
from jaxrel.messages import shown

KEYS = ("times", "metrics", "tolerance", "gradients", "time_unit")
MAX_GRADIENTS = 64


def read_times(spec: Any, metrics: tuple[Request, ...]) -> np.ndarray | None:
    if spec is None:
        for request in metrics:
            if request.over_time:
                problem = f"missing. {shown(request.column)} needs times, such as [50, 400]."
                raise SpecError("output.times", problem)
        return None
    times = read_values(spec, "output.times")
    if times.min() < 0:
        raise SpecError("output.times", f"must be 0 or more, got {times.min():g}.")
    for_optimum = any(request.over_time and request.name in OPTIMA for request in metrics)
    if for_optimum and not np.all((times > 0) & (times < np.inf)):
        raise SpecError("output.times", "an optimum needs mission times above 0 and finite.")
    return times


def read_tolerance(value: Any) -> float | None:
    if value is None:
        return None
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        problem = f"expected a number above 0 and below 1, got {shown(value)}."
        raise SpecError("output.tolerance", problem)
    return float(value)


def read_gradients(
    spec: Any, slots: Mapping[str, Slot], metrics: tuple[Request, ...]
) -> tuple[str, ...]:
    key, paths = "output.gradients", [spec] if isinstance(spec, str) else spec
    if not isinstance(paths, list | tuple) or not all(isinstance(path, str) for path in paths):
        raise SpecError(key, f'expected a list of paths such as ["life.shape"], got {shown(spec)}.')
    if len(paths) > MAX_GRADIENTS:
        raise SpecError(key, f"has {len(paths):,} paths. The limit is {MAX_GRADIENTS}.")
    for slot, _ in match_paths(dict.fromkeys(paths), slots, key=key):
        if slot.domain.whole:
            raise SpecError(
                key, f"{shown(slot.path)} is a count, which has no derivative. Sweep it."
            )
    for request in (request for request in metrics if paths and request.name in OPTIMA):
        raise SpecError(key, f"{shown(request.column)} has no gradient. Give it a spec of its own.")
    return tuple(dict.fromkeys(paths))


def own_values(model: Any, slots: list[Slot]) -> Values:
    """The numbers that the model has at these places, given or by default."""
    values = {}
    for slot in slots:
        first, *others = (_own_value(model, own) for own in slot.each())
        if any(other != first for other in others):
            problem = f"{shown(slot.path)} has no one value, since the units differ in it."
            raise SpecError("output.gradients", f"{problem} Sweep it, or name one unit.")
        values[slot.path] = np.array([first], float)
    return values


def _own_value(model: Any, slot: Slot) -> Any:
    *path, name = slot.argument
    table = item_at(model, tuple(path))
    if slot.owner is not None and name not in table:
        return arguments(slot.owner)[str(name)].default
    return np.asarray(table[name])[slot.entry]
