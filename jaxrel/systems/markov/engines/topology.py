"""What a large chain's pattern of transitions tells before any rate is known."""

from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.numerics.chains.sparsity import Layout, closed_classes, reached
from jaxrel.solver.arguments.checks import ArgumentError, is_traced
from jaxrel.solver.model import Model
from jaxrel.systems.markov.transitions import Transitions


class Topology(Model):
    table: Any
    overflow: Any
    classes: Any
    class_count: int = eqx.field(static=True)
    start_count: int = eqx.field(static=True)
    may_last: bool = eqx.field(static=True)
    event_dims: ClassVar[dict[str, int]] = {"table": 2, "overflow": 1, "classes": 1}

    def __init__(self, transitions: Transitions, initial: Array, up: Array) -> None:
        if is_traced(up) or up.ndim > 1:
            raise ArgumentError("up", "up must be one fixed set of states in a sparse chain.")
        size = len(up)
        self.table, self.overflow = Layout.of(np.asarray(transitions.sources), size)
        may_start, in_use = (_anywhere(x) for x in (initial, transitions.factors))
        sources, targets = (
            np.asarray(x)[in_use] for x in (transitions.sources, transitions.targets)
        )
        self.classes = closed_classes(sources, targets, may_start)
        self.class_count, self.start_count = int(self.classes.max()) + 1, int(may_start.sum())

        works = np.asarray(up) > 0
        sources, targets = sources[works[sources]], targets[works[sources]]
        can_fail = reached(targets, sources, ~works)
        self.may_last = bool(np.any(reached(sources, targets, may_start) & ~can_fail))


def _anywhere(values: Any) -> np.ndarray:
    """Along the last axis, which values are above 0 at some point of the batch, or may be."""
    if is_traced(values):
        return np.ones(values.shape[-1], bool)
    return np.any(np.asarray(values) > 0, axis=tuple(range(values.ndim - 1)))
