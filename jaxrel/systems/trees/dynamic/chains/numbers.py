"""A module's events as a vector of rates and chances, and what a solution assumes of those."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Gamma
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.systems.trees.chance import Chance
from jaxrel.systems.trees.dynamic.base import is_always

ZERO, ONE = 0, 1
"""The first places of the vector, which hold those numbers."""
FAILED, INERT = -1, -2
"""An event's conditions, besides its phases. An inert one fails only if a trigger makes it."""
MOST_PHASES = 100


class Behaviour(NamedTuple):
    """How an event fails by itself. Its rates and chances are places in the vector."""

    starts: tuple[tuple[int, int], ...]
    """Conditions at time 0, with their chances."""
    moves: tuple[tuple[int, int, int], ...] = ()
    """From a phase, to another or to `FAILED`, at a rate."""
    dormancy: int = ONE


class Pin(NamedTuple):
    """A number that is taken to be equal to the one at another place, plus a constant."""

    place: int
    other: int
    plus: float = 0.0


def has_phases(life: Lifetime | bool) -> bool:
    return isinstance(life, bool | Chance) or bool(_erlang_phases(life) or life._phases())


def numbers_of(life: Lifetime) -> list[Any]:
    """Those of an event that `has_phases`, in the order in which `Behaviours` takes them."""
    if isinstance(life, Chance):
        return [life.probability, 1 - life.probability]
    if isinstance(life, Gamma):
        return [life.shape, 1 / life.scale]
    phases = life._phases()
    assert phases is not None
    moves = (x for i, row in enumerate(phases.moves) for j, x in enumerate(row) if i != j)
    return [*phases.exits, *(x / sum(phases.initial) for x in phases.initial), *moves]


def _erlang_phases(life: Lifetime) -> int:
    if not isinstance(life, Gamma) or is_traced(life.shape):
        return 0
    shapes = np.unique(np.asarray(life.shape))
    is_whole = len(shapes) == 1 and shapes[0] == round(shapes[0]) and shapes[0] <= MOST_PHASES
    return int(shapes[0]) if is_whole else 0


class Behaviours:
    """The events' behaviours. Each life's numbers are followed by its dormancy, if that is given.

    With `by_value`, a number that is 0, 1 or equal to an earlier one is pinned to it, which can
    save very many states. Without, the solution holds for any numbers.
    """

    def __init__(
        self,
        events: Sequence[Lifetime | bool],
        dormancies: Sequence[Any | None],
        by_value: bool,
    ) -> None:
        self.pins: list[Pin] = []
        self._by_value, self._size = by_value, 2
        self._places: dict[Hashable, int] = {}
        self.behaviours = tuple(map(self._behaviour, events, dormancies))

    def _behaviour(self, life: Lifetime | bool, dormancy: Any | None) -> Behaviour:
        if isinstance(life, bool):
            return Behaviour(((FAILED if life else INERT, ONE),))
        numbers = iter(enumerate(numbers_of(life)))

        def place(is_chance: bool = False) -> int:
            position, value = next(numbers)
            return self._place(value, (id(life), position), is_chance)

        moves: list[tuple[int, int, int]] = []
        if isinstance(life, Chance):
            starts = [(FAILED, place(is_chance=True)), (INERT, place(is_chance=True))]
        elif size := _erlang_phases(life):
            next(numbers)
            self.pins.append(Pin(self._size, ZERO, size))
            self._size += 1
            starts, rate = [(0, ONE)], place()
            moves = [(i, i + 1 if i + 1 < size else FAILED, rate) for i in range(size)]
        else:
            phases = life._phases()
            assert phases is not None
            each = range(phases.size)
            moves = [(i, FAILED, place()) for i in each]
            starts = [(i, place(is_chance=True)) for i in range(len(phases.initial))] or [(0, ONE)]
            moves += [(i, j, place()) for i in each for j in each if i != j]
        factor = ONE if dormancy is None else self._place(dormancy, id(dormancy), is_chance=True)
        return Behaviour(
            tuple(x for x in starts if x[-1] != ZERO),
            tuple(x for x in moves if x[-1] != ZERO),
            factor if moves else ONE,
        )

    def _place(self, value: Any, identity: Hashable, is_chance: bool) -> int:
        own = self._size
        self._size += 1
        if not self._by_value:
            return own
        if is_traced(value):
            # One object has one derivative, so the first of its places can take all of that.
            return self._places.setdefault(identity, own)
        if is_always(value, 0):
            same = ZERO
        elif is_chance and is_always(value, 1):
            same = ONE
        else:
            same = self._places.setdefault((np.shape(value), np.asarray(value).tobytes()), own)
        if same != own:
            self.pins.append(Pin(own, same))
        return same
