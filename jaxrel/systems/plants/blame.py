"""How much of a stop a unit is blamed for, while its return alone would end that stop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrel.arrays import vmap
from jaxrel.solver.arguments.checks import known
from jaxrel.solver.interpreter import at_once
from jaxrel.solver.pairing import points_of
from jaxrel.systems.plants.layout import Key, Member, PlantLayout, Unit

_SMALL_CHANCES = np.array([1e-3, 1e-4])


def blame_weights(layout: PlantLayout, count: Callable[[Key], Any]) -> np.ndarray:
    """For each unit, along a last axis. A group shares its blame among the members that stop it."""

    def within(member: Member, weight: Any) -> list[Any]:
        if isinstance(member, Unit):
            return [weight]
        size = len(member.members)
        if member.rule == "other":
            fatal = list(_smallest_cuts(layout.frames[member.frame], size))
        else:
            fatal = [size + 1 - (member.k if isinstance(member.k, int) else count(member.k))] * size
        pairs = zip(member.members, fatal, strict=True)
        return [x for inner, failures in pairs for x in within(inner, weight / failures)]

    return np.stack(np.broadcast_arrays(*within(layout.root, 1.0)), axis=-1)


def _smallest_cuts(frame: Any, size: int) -> np.ndarray:
    """The fewest failures, with each member's among them, that stop the frame.

    A member's importance falls like the chance of failure to the power of the others needed.
    """
    if (frame := known(frame)) is None:
        return np.ones(size)

    def importances(point: Any, downs: Any) -> Any:
        return vmap(lambda down: point._rule().importances(1 - down, down))(downs)

    larger, smaller = at_once(
        importances, points_of(frame, 0), _SMALL_CHANCES[:, None] * np.ones(size)
    )
    with np.errstate(all="ignore"):
        others = np.round(np.log10(larger / smaller))
    return 1 + np.where((others > 0) & (others < size), others, 0)
