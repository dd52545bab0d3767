"""Axes that range over alternatives which are not numbers, such as two families of life."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxrel.batch.spec.axes import ValueList
from jaxrel.batch.spec.paths import item_at, replace_item
from jaxrel.batch.spec.slots import Location
from jaxrel.batch.spec.values import read_values
from jaxrel.io.errors import SpecError, dotted
from jaxrel.io.specs import holds_models, list_entries, to_spec
from jaxrel.messages import shown
from jaxrel.solver.model import Model

MAX_VARIANTS = 1000
# The arguments that are text.
_WORDS = ("type", "installed", "source", "sink", "crew", "store", "top", "kind", "split")
_FLAGS = ("stop_when_down",)


class Choice(NamedTuple):
    path: str
    items: list[Any]
    labels: list[str]

    @property
    def axis(self) -> ValueList:
        return ValueList("choice", {self.path: np.array(self.labels)})


def split_choices(
    table: Mapping[str, Any], model: Any, prefix: str = ""
) -> tuple[list[Choice], dict[str, Any]]:
    """The choices in a [sweep] table, and the rest of it."""
    choices: list[Choice] = []
    rest: dict[str, Any] = {}
    for name, value in table.items():
        path = dotted(prefix, name)
        if _is_repeat(model, path) or _is_vote(model, path):
            value = [int(x) if x % 1 == 0 else x for x in _counts(value, path)]
            choices.append(Choice(path, value, _labels(value, path)))
        elif _is_choice(path, value) or _is_house(model, path, value):
            items = [to_spec(item) if isinstance(item, Model) else item for item in value]
            choices.append(Choice(path, [_unlabelled(x) for x in items], _labels(items, path)))
        elif isinstance(value, Mapping) and value and path not in ("zip", "table", "sample"):
            inner, left = split_choices(value, model, path)
            choices, rest = choices + inner, rest | ({name: left} if left else {})
        else:
            rest[name] = value
    return choices, rest


def variants(model: Any, choices: list[Choice]) -> Iterator[Any]:
    """The model with every combination of the choices, the last choice fastest."""
    if (count := math.prod(len(choice.items) for choice in choices)) > MAX_VARIANTS:
        problem = f"has {count:,} combinations of alternatives. The limit is {MAX_VARIANTS:,}."
        raise SpecError("sweep", problem)
    for items in itertools.product(*(choice.items for choice in choices)):
        variant = model
        # An alternative for a part of another is put in after it.
        for choice, item in sorted(zip(choices, items, strict=True), key=lambda x: len(x[0].path)):
            location = _location(variant, choice.path)
            if isinstance(item, Mapping) and _is_repeat(variant, dotted(choice.path, "count")):
                # Another kind of pump is still three pumps.
                old = item_at(variant, location)
                item = {"count": old["count"], **item} if "count" in old else item
            variant = replace_item(variant, location, item)
        yield variant


def _is_choice(path: str, value: Any) -> bool:
    if path in ("zip", "table") or not isinstance(value, list | tuple) or not value:
        return False
    name, kinds = path.rpartition(".")[2], set(map(type, value))
    if name in _WORDS and all(issubclass(kind, str) for kind in kinds):
        return True
    if name in _FLAGS and kinds == {bool}:
        return True
    return all(isinstance(item, Mapping | Model) or holds_models(item) for item in value)


def _is_repeat(model: Any, path: str) -> bool:
    """Whether the path is the `count` of an entry in a list of models, given or not."""
    if not path.endswith(".count"):
        return False
    try:
        *location, _ = _location(model, path)
        [(spec, _)] = list_entries([{**item_at(model, tuple(location)), "count": 1}], "")
    except SpecError:
        return False
    return isinstance(location[-1], int) and "count" not in spec


def _is_vote(model: Any, path: str) -> bool:
    """Whether the path is the `k` of a fault tree's gate, which changes the logic."""
    if not path.endswith(".k"):
        return False
    location = _place_of_value(model, path)
    return location[-3:-2] == ("gates",) and location[-1] == "k"


def _is_house(model: Any, path: str, value: Any) -> bool:
    """Whether an event of a fault tree is set to true or false."""
    is_flags = isinstance(value, list | tuple) and set(map(type, value)) == {bool}
    return is_flags and _place_of_value(model, path)[-2:-1] == ("events",)


def _place_of_value(model: Any, path: str) -> Location:
    """Empty if the model has no value there."""
    try:
        item_at(model, location := _location(model, path))
    except (SpecError, KeyError):
        return ()
    return location


def _counts(spec: Any, path: str) -> list[float]:
    return read_values(spec, dotted("sweep", path))[: MAX_VARIANTS + 1].tolist()


def _location(model: Any, path: str) -> Location:
    location: Location = ()
    rest: str | None = path
    while rest is not None:
        try:
            owner = item_at(model, location)
        except KeyError:
            owner = None
        step = rest.partition(".")[0]
        if isinstance(owner, list | tuple) and step.isdecimal() and int(step) < len(owner):
            location = (*location, int(step))
        elif isinstance(owner, Mapping):
            # A store's name may have a dot in it.
            step = max([step, *(str(x) for x in owner if f"{rest}.".startswith(f"{x}."))], key=len)
            location = (*location, step)
        else:
            raise SpecError(dotted("sweep", path), "the model has no such place for alternatives.")
        rest = None if step == rest else rest[len(step) + 1 :]
    return location


def _unlabelled(item: Any) -> Any:
    return {k: x for k, x in item.items() if k != "label"} if isinstance(item, Mapping) else item


def _labels(items: list[Any], path: str) -> list[str]:
    """Each item's own `label`; failing that its type or, if types repeat, all of it."""
    for whole in (False, True):
        labels = [_label(item, whole) for item in items]
        if len(set(labels)) == len(labels):
            return labels
    twice = next(label for label in labels if labels.count(label) > 1)
    raise SpecError(dotted("sweep", path), f"has the alternative {shown(twice)} twice.")


def _label(item: Any, whole: bool) -> str:
    if isinstance(item, list | tuple):
        return f"[{', '.join(_label(x, whole) for x in item)}]"
    if not isinstance(item, Mapping):
        return str(item).lower() if isinstance(item, bool) else str(item)
    if "label" in item or not whole:
        return str(item.get("label", item.get("type")))
    arguments = (f"{name}={_label(x, True)}" for name, x in item.items() if name != "type")
    return f"{item.get('type', '')}({', '.join(arguments)})"
