"""The places in a model's spec whose numbers can be swept."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from jaxrel.batch.spec.values import FORMS
from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.io.specs import (
    EntryKind,
    arguments,
    domain_of,
    holds_models,
    list_entries,
    model_class,
    refuse_booleans,
    table_entries,
)
from jaxrel.solver.arguments.checks import FINITE, ArgumentError, Domain, checked
from jaxrel.solver.model import Model

Location = tuple[str | int, ...]

EVERY = "*"
"""The step of a path that stands for all the models in a list."""


@dataclass(frozen=True)
class Slot:
    """A place in a spec that holds one number for each point."""

    argument: Location
    domain: Domain
    entry: tuple[int, ...] = ()
    """The position within the argument, if that is a vector or a matrix."""
    for_all: bool = False
    """Whether the number stands for every entry of a vector."""
    owner: type[Model] | None = None
    """The class whose argument it is. None under a name of the user's, such as a crew's."""
    members: tuple["Slot", ...] = field(default=(), compare=False)
    """The slots that it sets together, if its path has `EVERY` or leads into a common cause."""

    @property
    def path(self) -> str:
        return dotted(*self.argument, *self.entry)

    def each(self) -> tuple["Slot", ...]:
        return self.members or (self,)


def find_slots(spec: Any, location: Location = ()) -> Iterator[Slot]:
    """Every number of the model that can be swept, whether the spec gives it or not."""
    cls = model_class(spec, dotted("model", *location))
    for name in arguments(cls):
        here, value = (*location, name), spec.get(name)
        if name in cls.plain_arguments:
            continue
        if name == "params" and name in spec:
            yield from _params_slots(value, here)
        elif name in cls._tables:
            slots = () if value is None else _table_slots(value, here, cls._tables[name])
            yield from _with_groups(slots, spec, here) if name == "events" else slots
        elif isinstance(value, Mapping):
            _refuse_swept_values(value, here)
            yield from find_slots(value, here)
        elif holds_models(value):
            yield from _list_slots(value, here)
        elif name in cls.domains and name in spec:
            own_axes = partial(cls._event_dims_in_spec, name)
            for slot in _number_slots(value, here, cls.domains[name], own_axes):
                yield replace(slot, owner=cls)
        elif name in cls.domains and name not in cls.event_dims:
            yield Slot(here, cls.domains[name], owner=cls)
        elif name in cls.domains and isinstance(arguments(cls)[name].default, float):
            yield Slot(here, cls.domains[name], for_all=True, owner=cls)


def _list_slots(specs: Any, location: Location) -> Iterator[Slot]:
    """Each model's own slots, and then one for each number that all of them have."""
    entries = list_entries(specs, dotted("model", *location))
    shared: dict[Slot, list[Slot]] = {}
    for index, (spec, _) in enumerate(entries):
        for slot in find_slots(spec, (*location, index)):
            yield slot
            argument = (*location, EVERY, *slot.argument[len(location) + 1 :])
            shared.setdefault(replace(slot, argument=argument), []).append(slot)
    is_several = sum(count for _, count in entries) > 1
    for slot, members in shared.items():
        if is_several and len(members) == len(entries):
            yield replace(slot, members=tuple(x for member in members for x in member.each()))


def _table_slots(table: Any, location: Location, kind: EntryKind) -> Iterator[Slot]:
    key = dotted("model", *location)
    for name, item in check_table(table, key).items():
        if isinstance(item, Mapping):
            _refuse_swept_values(item, (*location, name))
    for name, item in table_entries(table, kind, key).items():
        if domain := domain_of(item, kind):
            yield from _number_slots(item, (*location, name), domain, lambda _: 0)
        elif isinstance(item, Mapping):
            yield from find_slots(item, (*location, name))


def _with_groups(slots: Iterable[Slot], tree: Any, location: Location) -> Iterator[Slot]:
    """The members of a common-cause group must stay equal, so each one's path moves them all."""
    groups = tree.get("common_causes")
    group_of = {
        member: name
        for name, group in (groups.items() if isinstance(groups, Mapping) else ())
        if isinstance(group, Mapping) and isinstance(group.get("members"), list | tuple)
        for member in group["members"]
        if isinstance(member, str)
    }
    alike: dict[tuple, list[Slot]] = {}
    for slot in slots:
        event, *rest = slot.argument[len(location) :]
        if isinstance(event, str) and event in group_of:
            alike.setdefault((group_of[event], *rest, slot.entry), []).append(slot)
        else:
            yield slot
    for members in alike.values():
        every = tuple(x for member in members for x in member.each())
        yield from (replace(slot, members=every) for slot in members)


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
