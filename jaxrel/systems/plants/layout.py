"""A plant as plain data: its units, who shares what, and the rule of each group."""

from collections.abc import Iterator
from itertools import count
from typing import Any, Literal, NamedTuple

from jaxrel.lifetimes.base import Lifetime
from jaxrel.systems.plants.contents import Branch
from jaxrel.systems.plants.units import Repairable
from jaxrel.systems.structures.base import Structure
from jaxrel.systems.structures.series_parallel import KOutOfN, Parallel, Series

Key = tuple[int, str, str]
"""Where a count is kept: a frame, then "k", "crews" or "stores", then a name."""


class Unit(NamedTuple):
    number: int
    """Its place among all the plant's units, in the order in which they are listed."""
    name: str
    kind: int
    crew: Key | None
    store: Key | None


class UnitGroup(NamedTuple):
    """A plant is a vote of one, which may stop."""

    frame: int
    rule: Literal["vote", "standby", "other"]
    """"other" is the frame's own, such as a network's."""
    k: int | Key
    members: tuple["UnitGroup | Unit", ...]
    stops: bool = False


Member = UnitGroup | Unit


class PlantLayout(NamedTuple):
    """The numbers stay in `kinds` and `frames`, whose last is the plant itself."""

    root: UnitGroup
    kinds: tuple[Lifetime, ...]
    frames: tuple[Any, ...]

    @staticmethod
    def of(owner: Any) -> "PlantLayout":
        contents, numbers = owner._contents, count()
        frames = (*contents.frames, owner)

        def member(given: Branch | int, path: str, site: int | None) -> Member:
            if isinstance(given, Branch):
                return group(given, path, site)
            kind, number = contents.kinds[given], next(numbers)
            crew = store = None
            if isinstance(kind, Repairable) and site is not None:
                crew = (site, "crews", kind.crew) if kind.crew else None
                store = (site, "stores", kind.store) if kind.store else None
            return Unit(number, path or f"unit {number + 1}", given, crew, store)

        def group(branch: Branch, path: str, site: int | None) -> UnitGroup:
            at, size = branch.frame, len(branch.members)
            frame = frames[at]
            is_plant = not isinstance(frame, Structure) and frame._is_plant
            names = None if is_plant else frame.names
            if names:
                paths = [f"{path} / {name}" if path else name for name in names]
            else:
                paths = [f"{path} {i + 1}" if path and size > 1 else path for i in range(size)]
            pairs = zip(branch.members, paths, strict=True)
            members = tuple(member(x, own, at if is_plant else site) for x, own in pairs)
            if is_plant:
                return UnitGroup(at, "vote", 1, members, frame.stop_when_down)
            if type(frame) in (Series, Parallel):
                return UnitGroup(at, "vote", size if type(frame) is Series else 1, members)
            if isinstance(frame, Structure) and type(frame) is not KOutOfN:
                return UnitGroup(at, "other", 0, members)
            is_vote = isinstance(frame, Structure) or frame._fixed_dormancy == 1
            return UnitGroup(at, "vote" if is_vote else "standby", (at, "k", ""), members)

        root = group(Branch(len(frames) - 1, contents.members), "", None)
        return PlantLayout(root, contents.kinds, frames)

    @property
    def units(self) -> list[Unit]:
        return list(units_in(self.root))

    def counted(self) -> list[Key]:
        """The counts that decide the plant's states: each k, and the crews and spares in use."""
        ks = [group.k for group in groups_in(self.root) if not isinstance(group.k, int)]
        shared = (key for unit in self.units for key in (unit.crew, unit.store) if key)
        return [*ks, *dict.fromkeys(shared)]

    def count(self, key: Key) -> Any:
        at, field, name = key
        found = getattr(self.frames[at], field)
        return found if field == "k" else found[name] if field == "crews" else found[name].spares

    def lead_time(self, store: Key) -> Lifetime:
        return self.frames[store[0]].stores[store[2]].lead_time


def units_in(member: Member) -> Iterator[Unit]:
    if isinstance(member, Unit):
        yield member
    else:
        for inner in member.members:
            yield from units_in(inner)


def groups_in(member: Member) -> Iterator[UnitGroup]:
    if isinstance(member, UnitGroup):
        yield member
        for inner in member.members:
            yield from groups_in(inner)
