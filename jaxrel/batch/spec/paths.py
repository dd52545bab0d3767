"""Dotted paths to the numbers in a model's spec: find them, and put swept values there."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from operator import getitem
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel.batch.spec.values import FORMS
from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.io.specs import arguments, holds_models, model_class, refuse_booleans
from jaxrel.messages import shown, suggestion
from jaxrel.solver.arguments.checks import (
    FINITE,
    PROBABILITY,
    ArgumentError,
    Domain,
    checked,
    is_traced,
)

Location = tuple[str | int, ...]


@dataclass(frozen=True)
class Slot:
    """A place in a spec that holds one number for each point."""

    argument: Location
    domain: Domain
    entry: tuple[int, ...] = ()
    """The position within the argument, if that is a vector or a matrix."""
    for_all: bool = False
    """Whether the number stands for every entry of a vector."""

    @property
    def path(self) -> str:
        return dotted(*self.argument, *self.entry)


def find_slots(spec: Any, location: Location = ()) -> Iterator[Slot]:
    """Every number of the model that can be swept, whether the spec gives it or not."""
    cls = model_class(spec, dotted("model", *location))
    for name in arguments(cls):
        here, value = (*location, name), spec.get(name)
        if name in cls.plain_arguments:
            continue
        if name == "params" and name in spec:
            yield from _params_slots(value, here)
        elif isinstance(value, Mapping):
            _refuse_swept_values(value, here)
            yield from find_slots(value, here)
        elif holds_models(value):
            for index, item in enumerate(value):
                yield from find_slots(item, (*here, index))
        elif name in cls.domains and name in spec:
            yield from _number_slots(
                value, here, cls.domains[name], partial(cls._event_dims_in_spec, name)
            )
        elif name in cls.domains and name not in cls.event_dims:
            yield Slot(here, cls.domains[name])
        elif name in cls.domains and isinstance(arguments(cls)[name].default, float):
            yield Slot(here, cls.domains[name], for_all=True)


def match_paths(
    table: Any,
    slots: Mapping[str, Slot],
    prefix: str = "",
    key: str = "sweep",
    forms: Collection[str] = FORMS,
) -> Iterator[tuple[Slot, Any]]:
    """Pair each key of the table at `key` with its slot. Unquoted dotted keys arrive nested."""
    for name, value in check_table(table, dotted(key, prefix)).items():
        path = dotted(prefix, name)
        if path in slots:
            yield slots[path], value
        elif isinstance(value, Mapping) and value and not any(form in value for form in forms):
            yield from match_paths(value, slots, path, key, forms)
        else:
            inside = [known for known in slots if known.startswith(f"{path}.")]
            same_end = [known for known in slots if known.endswith(f".{path}")]
            near = inside or same_end
            hint = f"Did you mean {shown(near[0])}?" if near else suggestion(path, slots)
            raise SpecError(dotted(key, path), f"not a number that can be swept. {hint}")


def fill_slots(spec: Any, values: Mapping[Slot, Any]) -> Any:
    """A copy of `spec` with a batch of values in each of the given slots."""
    for argument in dict.fromkeys(slot.argument for slot in values):
        slots = [slot for slot in values if slot.argument == argument]
        if slots[0].entry:
            value = _fill_entries(item_at(spec, argument), {slot: values[slot] for slot in slots})
        else:
            value = values[slots[0]]
            value = value[..., None] if slots[0].for_all and np.ndim(value) else value
        spec = replace_item(spec, argument, value)
    return spec


def item_at(spec: Any, location: Location) -> Any:
    """The part of `spec` at `location`."""
    return reduce(getitem, location, spec)


def replace_item(spec: Any, location: Location, value: Any) -> Any:
    """A copy of `spec` with `value` at `location`."""
    step, rest = location[0], location[1:]
    item = replace_item(spec[step], rest, value) if rest else value
    if isinstance(spec, Mapping):
        return {**spec, step: item}
    return tuple(item if index == step else old for index, old in enumerate(spec))


def _fill_entries(base: Any, values: Mapping[Slot, Any]) -> Any:
    """The vector or matrix `base`, once for each point, with the swept entries put in."""
    xp = jnp if is_traced(list(values.values())) else np
    filled, places = np.asarray(base, np.float64), np.arange(np.size(base)).reshape(np.shape(base))
    trailing = (..., *[None] * filled.ndim)
    if filled.ndim == 1 and next(iter(values)).domain.description == PROBABILITY.description:
        # Chances add up to 1, so the other entries share what the swept ones leave.
        others = ~np.isin(places, [slot.entry for slot in values])
        shares = others * (filled if others.sum() > 1 else 1.0)
        left = xp.asarray(1 - sum(values.values()))
        filled = xp.where(left < 0, 0.0, left)[trailing] * shares / (shares.sum() or 1)
    for slot, value in values.items():
        filled = xp.where(places == places[slot.entry], xp.asarray(value)[trailing], filled)
    return filled


def _number_slots(
    value: Any, location: Location, domain: Domain, own_axes: Callable[[tuple[int, ...]], int]
) -> list[Slot]:
    """The slots in one argument. Its value must be right even if the sweep replaces it."""
    key = dotted("model", *location)
    refuse_booleans(value, key)
    try:
        shape = checked(str(location[-1]), value, domain).shape
    except ArgumentError as error:
        raise SpecError(key, str(error)) from None
    event_dims = own_axes(shape)
    if len(shape) > event_dims:
        problem = "a sweep starts from a single model, not a batch. Move the values to [sweep]."
        raise SpecError(key, problem)
    if event_dims == 1 and not shape:
        return [Slot(location, domain, for_all=True)]
    return [
        Slot(location, domain, entry) for entry in np.ndindex(shape) if len(entry) == event_dims
    ]


def _params_slots(params: Any, location: Location) -> Iterator[Slot]:
    if isinstance(params, Mapping | list | tuple):
        for name, item in params.items() if isinstance(params, Mapping) else enumerate(params):
            yield from _params_slots(item, (*location, name))
    else:
        yield from _number_slots(params, location, FINITE, lambda _: 0)


def _refuse_swept_values(table: Mapping[str, Any], location: Location) -> None:
    for form in FORMS:
        if form in table and "type" not in table:
            raise SpecError(dotted("model", *location), f"{form} belongs under [sweep].")
