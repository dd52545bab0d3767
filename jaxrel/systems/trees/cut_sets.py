"""A tree's likeliest minimal cut sets."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrel.numerics.boolean.cut_sets import family_of, likeliest
from jaxrel.solver.accuracy_warning import warn, warn_of_caveat
from jaxrel.solver.arguments.checks import ArgumentError, checked, count, is_traced, shortened
from jaxrel.solver.task import DEFAULT_TOLERANCE, default_tolerance
from jaxrel.systems.trees.direct.blocks import misses
from jaxrel.systems.trees.direct.states import EventChances

MOST_LISTED = 10**6
_SHARE = 0.05  # of the tolerance, for each of a set's events


class CutSet(NamedTuple):
    """Events that together make the top occur, of which none can be spared."""

    events: tuple[str, ...]
    probability: float
    """That all of them have occurred."""


def likeliest_sets(tree: Any, t: Any, largest: Any) -> list[CutSet]:
    if is_traced(tree, t, largest):
        raise ArgumentError("model", "Cut sets need numbers: list them outside jit, vmap and grad.")
    if np.ndim(most := checked("largest", largest, count(0, MOST_LISTED))):
        raise ArgumentError("largest", f"largest is {shortened(largest)}, but must be one number.")
    if math.prod(shape := (*tree.batch_shape, *t.shape)) != 1:
        problem = f"The tree and t make a batch of shape {shape}, but cut sets are ranked at one"
        raise ArgumentError("t", f"{problem} point and time. Choose it, with `with_events` or t.")
    warn_of_caveat(tree, "probability")
    family = family_of(tree._circuit)
    events = EventChances(tree._units, t, True, default_tolerance(), _SHARE).at(slice(0, 1))
    chances = events.true[:, 0]
    if events.error is not None:
        missed = misses(chances, events.error[:, 0], default_tolerance() / DEFAULT_TOLERANCE)
        for index in np.flatnonzero(missed)[:1]:
            warn(f"FaultTree.cut_sets: the chance of {tree.names[index]} misses the contract.")
    found = [
        CutSet(tuple(tree.names[x] for x in sorted(own)), float(np.prod(np.sort(chances[own]))))
        for own in likeliest(family, chances, int(most))
    ]
    return sorted(found, key=lambda x: (-x.probability, len(x.events), x.events))
