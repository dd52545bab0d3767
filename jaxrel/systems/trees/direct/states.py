"""The chances of a tree's variables, at every point and time of a call."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.compilation.kernel import expected_work, expecting
from jaxrel.solver.evaluation import estimated_microseconds, inner_answer, unseen_corners
from jaxrel.solver.task import methods_of
from jaxrel.systems.structures.series_parallel import Series
from jaxrel.systems.structures.units import Units
from jaxrel.systems.trees.chance import Chance
from jaxrel.systems.trees.shares import ChanceShare
from jaxrel.systems.trees.variables import Variables

Columns = slice | np.ndarray
"""Some of a call's pairs of point and time, which are numbered as in its flattened result."""

_FEW_VALUES = 2**16
_UNREPAIRED = Lifetime._uptime
_EPSILON = float(np.finfo(float).eps)


class Chances(NamedTuple):
    """With the axes (variable, column). A variable is true if its event has occurred."""

    true: np.ndarray
    false: np.ndarray
    error: np.ndarray | None
    """Of the smaller of the two. None if all are given, and not computed."""

    def at(self, columns: Columns) -> "Chances":
        return Chances(*(x if x is None else x[:, columns] for x in self))  # type: ignore[arg-type]


class _Answer(NamedTuple):
    """That of like variables. Its arrays have the axes (variable, one of its own columns)."""

    variables: np.ndarray
    true: np.ndarray
    false: np.ndarray | None
    error: np.ndarray | None
    shape: tuple[int, ...]


class EventChances:
    """Each event is solved over its own batch only, however large the tree's is."""

    def __init__(
        self,
        units: Units,
        t: np.ndarray,
        repaired: bool,
        tolerance: float,
        share: float = 1.0,
    ) -> None:
        self.shape, self._count = (*units.batch_shape, *t.shape), units.count
        self._answers, self._places = [], {}  # type: ignore[var-annotated]
        for life, variables, is_stack in _kinds(units):
            found = _solved(life, t, repaired, tolerance, share)
            # A stack's members are its last batch axis.
            batch = life.batch_shape[: -1 if is_stack else None]
            members = len(variables) if is_stack else 1
            times = found[0].shape[len(life.batch_shape) :]
            arrays = (x if x is None else _by_member(x, math.prod(batch), members) for x in found)
            self._answers.append(_Answer(np.array(variables), *arrays, (*batch, *times)))  # type: ignore[arg-type, call-arg]
        for shape in {x.shape for x in self._answers}:
            if 1 < (size := math.prod(shape)) < math.prod(self.shape):
                own = np.arange(size).reshape(shape)
                self._places[shape] = np.broadcast_to(own, self.shape).ravel()

    @property
    def are_given(self) -> bool:
        return all(x.error is None for x in self._answers)

    def at(self, columns: Columns) -> Chances:
        size = columns.stop - columns.start if isinstance(columns, slice) else len(columns)
        true, false = np.empty((2, self._count, size))
        error = None if self.are_given else np.zeros_like(true)
        for answer in self._answers:
            own: Columns = slice(None) if answer.true.shape[1] == 1 else columns
            if answer.shape in self._places:
                own = self._places[answer.shape][columns]
            true[answer.variables] = found = answer.true[:, own]
            false[answer.variables] = 1 - found if answer.false is None else answer.false[:, own]
            if error is not None and answer.error is not None:
                error[answer.variables] = answer.error[:, own]
        return Chances(true, false, error)


def microseconds_of_events(units: Units, t: np.ndarray, repaired: bool) -> float:
    """Roughly, for one point."""
    total = 0.0
    for life, variables, is_stack in _kinds(units):
        if not life._is_timeless():
            each = estimated_microseconds(life, metrics_of(life, repaired)[0], t)
            total += each * (len(variables) if is_stack else 1)
    return total


def _kinds(units: Units) -> Iterator[tuple[Lifetime, Sequence[int], bool]]:
    """Lives, the variables that each stands for, and whether it has an axis for those."""
    for part, members in zip(units.parts, units.members, strict=True):
        yield part, members, len(members) > 1
    for start, group in units.placed() if isinstance(units, Variables) else ():
        for size in sorted(set(group.sizes)):
            variables = [i for i, own in enumerate(group.sizes, start) if own == size]
            yield group.of_size(size), variables, False


def metrics_of(life: Lifetime, repaired: bool) -> tuple[str, str]:
    """Those of its chances of being down and up."""
    if repaired and "unavailability" in life.metrics:
        return "unavailability", "availability"
    return "unreliability", "reliability"


def _solved(
    life: Lifetime, t: np.ndarray, repaired: bool, tolerance: float, share: float
) -> tuple[Any, Any, Any]:
    """Down, up and the error, with the shape of the life's own results or less."""
    if isinstance(life, Chance):
        return _valid_or_nan(life.probability, t), None, None
    if isinstance(life, ChanceShare):
        down, up, error = _solved(life.life, t, repaired, tolerance, share)
        part = _valid_or_nan(life.share, t)
        up, down = (1 - part) + part * (1 - down if up is None else up), part * down
        return (
            down,
            up,
            part * (0 if error is None else error) + 4 * _EPSILON * np.minimum(up, down),
        )

    if repaired and "unavailability" not in life.metrics and type(life)._uptime is not _UNREPAIRED:
        life = Series([life])

    def asked(name: str) -> list[np.ndarray]:
        with _on_the_host_if_cheap(life, t):
            value, error = inner_answer(life, name, t, tolerance, share)
        return [np.asarray(x, float) for x in (value, error + _doubt(life, name))]

    names = metrics_of(life, repaired)
    down, error = asked(names[0])
    up = 1 - down
    if (is_large := down > 0.5).any():
        own, own_error = asked(names[1])
        is_better = is_large & (own_error < error)
        down, up = np.where(is_better, 1 - own, down), np.where(is_better, own, up)
        error = np.where(is_better, own_error, error)
    return down, up, error


def _doubt(life: Lifetime, name: str) -> float:
    return np.inf if unseen_corners(life, name) else 0.0


def _valid_or_nan(chance: Any, t: np.ndarray) -> np.ndarray:
    """A sweep builds its models unchecked."""
    chance = np.asarray(chance, float)
    if not (chance.min(initial=0) >= 0 and chance.max(initial=0) <= 1):
        chance = np.where((chance >= 0) & (chance <= 1), chance, np.nan)
    return chance.reshape(chance.shape + (1,) * t.ndim)


def _on_the_host_if_cheap(life: Lifetime, t: np.ndarray) -> contextlib.AbstractContextManager:
    """A tree's hundreds of closed forms are one batch, which is not worth compiling."""
    if expected_work() is None and math.prod(life.batch_shape) * t.size <= _FEW_VALUES:
        shapes = (np.shape(x)[np.ndim(x) - dims :] for _, x, dims in life._parameters())
        leaves, structure = jax.tree.flatten(life)
        types = tuple(map(jax.ShapeDtypeStruct, shapes, (x.dtype for x in leaves)))
        if not life._is_costly(methods_of(structure, types)):
            return expecting(0.0)
    return contextlib.nullcontext()


def _by_member(values: np.ndarray, points: int, members: int) -> np.ndarray:
    if not values.size:
        return np.zeros((members, 0))
    return values.reshape(points, members, -1).swapaxes(0, 1).reshape(members, -1)
