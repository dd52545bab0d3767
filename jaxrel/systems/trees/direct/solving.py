"""A call, a block at a time. Where it misses the contract, the events are solved more finely."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from jaxrel.memory import require_memory
from jaxrel.numerics.boolean.circuit import Circuit
from jaxrel.numerics.boolean.diagram import bdd_of
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.chunks import on_all_cores
from jaxrel.solver.task import DEFAULT_TOLERANCE
from jaxrel.systems.structures.units import Units
from jaxrel.systems.trees.direct.blocks import Arrays, BlockSolver, misses
from jaxrel.systems.trees.direct.states import (
    Chances,
    Columns,
    EventChances,
    microseconds_of_events,
)

_SHARES = (1.0, 1e-2, 1e-4)  # of the tolerance, that each event is asked for in turn
_MICROSECONDS_A_NODE = 1e-3
_ALIGNMENT = 64  # bytes


class Tree(Protocol):
    _units: Units

    @property
    def _circuit(self) -> Circuit: ...


class Question(NamedTuple):
    solve: Callable[[BlockSolver, Chances, float], tuple[Arrays, np.ndarray]]
    """From the events and a factor on the allowed errors, to results and which columns missed."""
    vectors: Sequence[bool]
    """Which of the results have an entry for each variable."""


def solved(
    tree: Tree, question: Question, t: np.ndarray, repaired: bool, tolerance: float
) -> tuple[list[np.ndarray], np.ndarray]:
    """The results in the call's shape, with any variables last; and where some still miss."""
    shape, count = (*tree._units.batch_shape, *t.shape), tree._units.count
    size, ends = math.prod(shape), [(count,) * x for x in question.vectors]
    values = size * sum(map(math.prod, ends))
    require_memory(f"{values:,} values", 8 * values)
    found, missed = [_aligned((size, *x)) for x in ends], np.zeros(size, bool)
    blocks = BlockSolver(tree._circuit, size, any(question.vectors))

    def solve(states: EventChances, columns: Columns) -> None:
        with np.errstate(all="ignore"):
            own, missed[columns] = question.solve(
                blocks, states.at(columns), tolerance / DEFAULT_TOLERANCE
            )
            for every, some in zip(found, own, strict=True):
                every[columns] = some.T

    starts = range(0, size, blocks.size)
    pending: list[Columns] = [slice(x, min(x + blocks.size, size)) for x in starts]
    for share in _SHARES:
        if not pending:
            break
        states = EventChances(tree._units, t, repaired, tolerance, share)
        on_all_cores([partial(solve, states, columns) for columns in pending])
        left = np.flatnonzero(missed & (not states.are_given))
        pending = [left[x : x + blocks.size] for x in range(0, len(left), blocks.size)]
    results = [x.reshape(shape + end) for x, end in zip(found, ends, strict=True)]
    return results, missed.reshape(shape)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that JAX can take without a copy."""
    size = math.prod(shape) * np.dtype(real_dtype()).itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -room.ctypes.data % _ALIGNMENT
    return room[start : start + size].view(real_dtype()).reshape(shape)


def _down(blocks: BlockSolver, events: Chances, factor: float) -> tuple[Arrays, np.ndarray]:
    true, _, error = blocks.tails(events)
    return (true, _marked(error, events)), misses(true, error, factor)


def _up(blocks: BlockSolver, events: Chances, factor: float) -> tuple[Arrays, np.ndarray]:
    _, false, error = blocks.tails(events)
    return (false, _marked(error, events)), error > factor * DEFAULT_TOLERANCE


def _birnbaum(blocks: BlockSolver, events: Chances, factor: float) -> tuple[Arrays, np.ndarray]:
    *_, slopes, error = blocks.slopes(events)
    return (slopes, _marked(error, events)), misses(slopes, error, factor).any(axis=0)


def _marked(error: np.ndarray, events: Chances) -> np.ndarray:
    """A NaN error marks bad input. An event that could not be solved gives an infinite one."""
    if events.error is None or not np.isnan(error).any():
        return error
    is_valid = ~np.isnan(events.error + np.where(np.isinf(events.error), 0, events.true)).any(
        axis=0
    )
    return np.where(np.isnan(error) & is_valid, np.inf, error)


DOWN, UP = Question(_down, (False, False)), Question(_up, (False, False))
BIRNBAUM = Question(_birnbaum, (True, True))


def estimate(
    question: Question, repaired: bool, tree: Tree, t: np.ndarray, tolerance: float
) -> Estimate:
    return Estimate(*solved(tree, question, t, repaired, tolerance)[0])  # type: ignore[arg-type]


def microseconds(question: Question, repaired: bool, tree: Tree, t: np.ndarray) -> float:
    rows = bdd_of(tree._circuit).rows + 10 * tree._units.count
    own = _MICROSECONDS_A_NODE * rows * (4 if any(question.vectors) else 1)
    return own * t.size + microseconds_of_events(tree._units, t, repaired)
