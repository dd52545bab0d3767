"""Dotted paths to the numbers in a model's spec: match them, and put swept values there."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import reduce
from operator import getitem
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel.batch.spec.slots import Location, Slot
from jaxrel.batch.spec.values import FORMS
from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.messages import shown, suggestion
from jaxrel.solver.arguments.checks import PROBABILITY, is_traced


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
        elif isinstance(value, Mapping) and value and not _is_form(value, forms, path, slots):
            yield from match_paths(value, slots, path, key, forms)
        else:
            inside = [known for known in slots if known.startswith(f"{path}.")]
            same_end = [known for known in slots if known.endswith(f".{path}")]
            near = inside or same_end
            hint = f"Did you mean {shown(near[0])}?" if near else suggestion(path, slots)
            raise SpecError(dotted(key, path), f"not a number that can be swept. {hint}")


def refuse_overlaps(slots: Iterable[Slot]) -> None:
    """Two paths cannot both decide one number, as `units.*.rate` and `units.0.rate` would."""
    paths: dict[Slot, str] = {}
    for slot in slots:
        for own in slot.each():
            if (other := paths.setdefault(own, slot.path)) != slot.path:
                problem = f"{shown(other)} and {shown(slot.path)} both reach {own.path}."
                raise SpecError("sweep", f"{problem} Use one of them, in gradients too.")


def fill_slots(spec: Any, values: Mapping[Slot, Any]) -> Any:
    """A copy of `spec` with a batch of values in each of the given slots."""
    values = {own: value for slot, value in values.items() for own in slot.each()}
    by_argument: dict[Location, list[Slot]] = {}
    for slot in values:
        by_argument.setdefault(slot.argument, []).append(slot)
    for argument, slots in by_argument.items():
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


def _is_form(table: Mapping, forms: Collection[str], path: str, slots: Iterable[str]) -> bool:
    """Whether a table gives values. A crew or a store may be called "range" too."""
    given = (f"{path}.{form}." for form in forms if form in table)
    return any(not any(f"{known}.".startswith(start) for known in slots) for start in given)


def _fill_entries(base: Any, values: Mapping[Slot, Any]) -> Any:
    """The vector or matrix `base`, once for each point, with the swept entries put in."""
    xp = jnp if is_traced(list(values.values())) else np
    filled, places = np.asarray(base, np.float64), np.arange(np.size(base)).reshape(np.shape(base))
    trailing = (..., *[None] * filled.ndim)
    first = next(iter(values))
    # The Greek letters of a common cause are conditional chances, with no sum to keep.
    is_shared_out = first.domain.description == PROBABILITY.description and filled.ndim == 1
    if is_shared_out and first.argument[-1] != "greek":
        # Chances add up to 1, so the other entries share what the swept ones leave.
        others = ~np.isin(places, [slot.entry for slot in values])
        shares = others * (filled if others.sum() > 1 else 1.0)
        left = xp.asarray(1 - sum(values.values()))
        filled = xp.where(left < 0, 0.0, left)[trailing] * shares / (shares.sum() or 1)
    for slot, value in values.items():
        filled = xp.where(places == places[slot.entry], xp.asarray(value)[trailing], filled)
    return filled
