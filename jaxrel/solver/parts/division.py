"""Which of a structure's parts are solved apart, and the task that then joins their answers."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.model import Model
from jaxrel.solver.task import Task


class CostlyPart(NamedTuple):
    """A costly part, or a stack of like ones."""

    task: Task
    """For one member."""
    leaves: tuple[int, ...]
    """Its entries in the structure's row."""
    stack: tuple[int, ...]
    """The axes that those have for its members."""
    directions: np.ndarray
    """For each member's derivatives, which of the structure's each one adds to."""

    @property
    def members(self) -> int:
        return math.prod(self.stack)


class AnswerLeaf(NamedTuple):
    """A leaf of a part's stand-in."""

    part: int
    field: str


class Division(NamedTuple):
    parts: tuple[CostlyPart, ...]
    joining: Task
    """The structure with stand-ins. It is differentiated in the answers of the parts that are."""
    sources: tuple[int | AnswerLeaf, ...]
    """For each leaf of that, an entry of the structure's own row, or a leaf of a stand-in."""
    own_directions: dict[int, np.ndarray]
    """For each entry of the structure's row that moves, which derivatives are in it."""


@lru_cache(maxsize=64)
def division_of(task: Task) -> Division | None:
    """None if the task has no such method, or its model no costly part."""
    if (method := task.metric.method("parts")) is None or len(task.derivatives) > 1:
        return None
    moved = task.derivatives[0] if task.derivatives else ()
    ends = np.cumsum(task.sizes(moved), dtype=int)
    directions = dict(zip(moved, np.split(np.arange(task.directions), ends), strict=False))
    argument, parts, slots = len(task.row) - 1, [], []  # type: ignore[var-annotated]

    def replaced(unit: Model, stack: tuple[int, ...]) -> Model:
        if unit is numbered:
            return unit
        part = _costly_part(task, method.question(type(unit)), unit, stack, directions)
        if not unit._is_costly(part.task.methods):
            return unit
        own = [AnswerLeaf(len(parts), field) for field in ("value", "error", "time")]
        parts.append(part)
        slots.extend(own)
        return method.stand_in(*range(argument + len(slots) - 3, argument + len(slots)))

    numbered = jax.tree.unflatten(task.structure, range(argument))
    numbers, structure = jax.tree.flatten(numbered._with_parts(replaced))
    if not parts:
        return None
    sources = tuple(i if i < argument else slots[i - argument] for i in numbers)

    def shape(source: int | AnswerLeaf) -> Any:
        if not isinstance(source, AnswerLeaf):
            return task.row[source]
        part = parts[source.part]
        own = () if source.field == "time" else (part.task.width,)
        return jax.ShapeDtypeStruct(part.stack + own, real_dtype())

    def moves(source: int | AnswerLeaf) -> bool:
        if isinstance(source, AnswerLeaf):
            return source.field == "value" and bool(parts[source.part].task.derivatives)
        return source in moved

    row, entries = (*sources, argument), range(len(sources) + 1)
    joining = Task(structure, tuple(map(shape, row)), task.metric._replace(methods=()), task.width)
    if moved:
        joining = joining.differentiated(tuple(i for i in entries if moves(row[i])))
    return Division(tuple(parts), joining, sources, directions)


def _costly_part(
    task: Task,
    question: Any,
    unit: Model,
    stack: tuple[int, ...],
    directions: dict[int, np.ndarray],
) -> CostlyPart:
    leaves, structure = jax.tree.flatten(unit)
    argument, members = len(task.row) - 1, math.prod(stack)
    row = [jax.ShapeDtypeStruct(task.row[i].shape[len(stack) :], task.row[i].dtype) for i in leaves]
    own = Task(structure, (*row, task.row[-1]), question, question.entries(unit))
    moved = tuple(entry for entry, i in enumerate([*leaves, argument]) if i in directions)
    places = [directions[i].reshape(members, -1) for i in leaves if i in directions]
    if argument in directions:
        places.append(np.tile(directions[argument], (members, 1)))
    places = np.hstack([np.zeros((members, 0), int), *places])  # type: ignore[assignment]
    return CostlyPart(own.differentiated(moved) if moved else own, tuple(leaves), stack, places)  # type: ignore[arg-type]
