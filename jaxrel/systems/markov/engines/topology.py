"""What a large chain's pattern of transitions tells before any rate is known."""

import dataclasses
import hashlib
from functools import cached_property
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.numerics.chains.occupancy import Subchain
from jaxrel.numerics.chains.sparsity import (
    TRANSIENT,
    UNREACHED,
    GatherTable,
    closed_classes,
    reached,
)
from jaxrel.solver.arguments.checks import ArgumentError, is_traced
from jaxrel.solver.model import Model
from jaxrel.systems.markov.transitions import Transitions


@dataclasses.dataclass(init=False, unsafe_hash=True)
class Pattern:
    """The graph of a chain, as a static part of its kernels.

    Its linear systems are planned only when a kernel that needs them is traced.
    """

    digest: str
    """The one field, by which patterns are compared and their kernels are cached."""

    def __init__(
        self,
        sources: np.ndarray,
        targets: np.ndarray,
        in_use: np.ndarray,
        may_start: np.ndarray,
        works: np.ndarray,
    ) -> None:
        sources, targets = sources.astype(np.int32), targets.astype(np.int32)
        self.sources, self.targets, self.in_use = sources, targets, in_use & (sources != targets)
        self.may_start, self.works = may_start, works
        arrays = sources, targets, self.in_use, may_start, works
        self.digest = hashlib.sha256(b"/".join(x.tobytes() for x in arrays)).hexdigest()

        self.unused = np.flatnonzero(~in_use & (sources != targets))
        sources, targets = sources[self.in_use], targets[self.in_use]
        self.classes = closed_classes(sources, targets, may_start)
        self.class_count = int(self.classes.max()) + 1

        sources, targets = sources[works[sources]], targets[works[sources]]
        self.can_fail = reached(targets, sources, ~works)
        self.may_last = bool(np.any(reached(sources, targets, may_start) & ~self.can_fail))
        self.alive = works & (self.classes != UNREACHED)
        self.mortal = self.alive & self.can_fail

    @cached_property
    def roots(self) -> np.ndarray:
        """A state of each closed class, at which its cycles begin."""
        order = self._likeliest_first[self.classes[self._likeliest_first] >= 0]
        return order[np.unique(self.classes[order], return_index=True)[1]]

    @cached_property
    def hub(self) -> int:
        """The state at which the cycles before a failure begin. Some state must be `mortal`."""
        return int(self._likeliest_first[np.argmax(self.mortal[self._likeliest_first])])

    @cached_property
    def running(self) -> Subchain:
        return self._among(self.classes != UNREACHED)

    @cached_property
    def surviving(self) -> Subchain:
        return self._among(self.alive)

    @cached_property
    def passing(self) -> Subchain:
        return self._among(self.classes == TRANSIENT)

    @cached_property
    def between_roots(self) -> Subchain:
        return self._among(self.classes >= 0, without=self.roots)

    @cached_property
    def between_hubs(self) -> Subchain:
        return self._among(self.mortal, without=self.hub)

    @cached_property
    def _likeliest_first(self) -> np.ndarray:
        """A guess: a reliable system is mostly as it started, or else in some up state."""
        return np.lexsort((~self.works, ~self.may_start))

    def _among(self, inside: np.ndarray, without: Any = slice(0)) -> Subchain:
        inside = inside.copy()
        inside[without] = False
        return Subchain(self.sources, self.targets, self.in_use, inside)


class Topology(Model):
    table: Any
    overflow: Any
    classes: Any
    pattern: Pattern = eqx.field(static=True)
    event_dims: ClassVar[dict[str, int]] = {"table": 2, "overflow": 1, "classes": 1}

    def __init__(self, transitions: Transitions, initial: Array, up: Array) -> None:
        if is_traced(up) or up.ndim > 1:
            raise ArgumentError("up", "up must be one fixed set of states in a sparse chain.")
        sources, targets = np.asarray(transitions.sources), np.asarray(transitions.targets)
        self.table, self.overflow = GatherTable.of(sources, len(up))
        may_start, in_use = (_anywhere(x) for x in (initial, transitions.factors))
        self.pattern = Pattern(sources, targets, in_use, may_start, np.asarray(up) > 0)
        self.classes = self.pattern.classes


def _anywhere(values: Any) -> np.ndarray:
    """Along the last axis, which values are above 0 at some point of the batch, or may be."""
    if is_traced(values):
        return np.ones(values.shape[-1], bool)
    return np.any(np.asarray(values) > 0, axis=tuple(range(values.ndim - 1)))
