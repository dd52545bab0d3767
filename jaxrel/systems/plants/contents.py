"""A plant's structure taken apart, so that like units are held, and differentiated, only once."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.model import Model
from jaxrel.solver.overrides import is_built_in
from jaxrel.systems.structures.base import Structure
from jaxrel.systems.structures.series_parallel import Series

_CLOSED = (
    "A {} with common causes or negation cannot hold a plant's Repairable units. Put each Plant "
    "into the tree instead, as one event."
)


class Branch(NamedTuple):
    """A structure, a standby group or a plant, by its place among the frames."""

    frame: int
    members: tuple["Branch | int", ...]
    """A number is the place of a unit's kind."""


class Contents(Model):
    """The members of a plant or of a standby group, at every depth."""

    kinds: tuple[Lifetime, ...]
    """The distinct units."""
    frames: tuple[Lifetime, ...]
    """What holds other members, emptied of them."""
    members: tuple[Branch | int, ...] = eqx.field(static=True)

    def __init__(self, members: Sequence[Lifetime]) -> None:
        kinds: dict[Hashable, tuple[int, Lifetime]] = {}
        frames: list[Lifetime] = []

        def taken_apart(member: Lifetime) -> Branch | int:
            if (inner := _members_of(member)) is None:
                return kinds.setdefault(_likeness(member), (len(kinds), member))[0]
            frames.append(_emptied(member, len(inner)))
            return Branch(len(frames) - 1, tuple(map(taken_apart, inner)))

        self.members = tuple(map(taken_apart, members))
        self.kinds, self.frames = tuple(kind for _, kind in kinds.values()), tuple(frames)

    def listed(self) -> tuple[Lifetime, ...]:
        """The members as they were given."""

        def rebuilt(member: Branch | int) -> Lifetime:
            if isinstance(member, int):
                return self.kinds[member]
            return filled(self.frames[member.frame], list(map(rebuilt, member.members)))

        return tuple(map(rebuilt, self.members))


def filled(frame: Any, members: Sequence[Lifetime]) -> Lifetime:
    """A frame with these members in it."""
    if not isinstance(frame, Structure):
        return frame._holding(members)
    like = Series(members, frame.names)
    return frame._with(_units=like._units, _names=like._names)


def _members_of(member: Any) -> Sequence[Lifetime] | None:
    """None for a unit. A user's structure is one, unless it holds units that are repaired."""
    if isinstance(member, Structure):
        if member._may_be_lumped() and not member._can_be_refilled():
            raise ArgumentError("structure", _CLOSED.format(type(member).__name__))
        is_open = is_built_in(type(member)) or member._may_be_lumped()
        return member.units if is_open and member._can_be_refilled() else None
    contents = getattr(member, "_contents", None)
    return contents.listed() if isinstance(contents, Contents) else None


def _emptied(member: Lifetime, count: int) -> Lifetime:
    if isinstance(member, Structure):
        return filled(member, [Instant()] * count)
    return member._with(_contents=None, _designs=())


def _likeness(unit: Lifetime) -> Hashable:
    """Traced numbers are alike only if they are the same, since their derivatives may differ."""
    leaves, structure = jax.tree.flatten(unit)
    return structure, *(
        id(x) if isinstance(x, jax.core.Tracer) else (np.shape(x), np.asarray(x).tobytes())
        for x in leaves
    )
