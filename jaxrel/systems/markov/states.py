"""A chain's states, and the arguments that name them."""

import difflib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jaxrel.memory import shortage
from jaxrel.solver.arguments.checks import (
    FINITE,
    PROBABILITY,
    ArgumentError,
    Domain,
    as_vector,
    checked,
    is_traced,
    require_total_of_one,
    shortened,
)

MOST_STATES = 100_000_000

_BYTES_A_STATE = 200  # in a chain that has hardly any transitions
_FLAG = Domain("true or false", lambda x: (x == 0) | (x == 1), whole=True)


class States:
    """Numbered from 0, and perhaps named."""

    def __init__(self, count: int, names: Sequence[str] | None = None) -> None:
        self.count, self.names = count, None if names is None else tuple(names)

    @staticmethod
    def given(states: Any) -> "States":
        if is_whole(states) and states > 0:
            return States(checked_size("states", int(states)))
        if not isinstance(states, list | tuple) or not all(isinstance(x, str) for x in states):
            problem = f"states is {shortened(states)}, but must be a list of names, or a count."
            raise ArgumentError("states", problem)
        if len(set(states)) < len(states):
            twice = next(name for i, name in enumerate(states) if name in states[:i])
            raise ArgumentError("states", f"states has {twice!r} twice, but names must differ.")
        return States(len(states), states)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names or ())}

    def label(self, number: int) -> str | int:
        return int(number) if self.names is None else self.names[number]

    def number(self, state: Any, argument: str, where: str) -> int:
        if is_whole(state) and 0 <= state < self.count:
            return int(state)
        if isinstance(state, str) and state in self._numbers:
            return self._numbers[state]
        if self.names is None:
            hint = f"The states are numbered from 0 to {self.count - 1}."
        elif near := difflib.get_close_matches(str(state), self.names[:10_000], n=1):
            hint = f"Did you mean {near[0]!r}?"
        else:
            hint = f"The states are {shortened(list(self.names))}."
        raise ArgumentError(argument, f"{where} is {shortened(state)}, which is no state. {hint}")

    def initial(self, value: Any) -> Any:
        """The initial chances, from a state, a table of states' chances, or a vector of them."""
        if isinstance(value, str) or is_whole(value):
            value = {value: 1.0}
        chances = self._vector("initial", value, PROBABILITY)
        require_total_of_one("initial", chances)
        return chances

    def up(self, value: Any) -> Any:
        """The up states, from a list of the working states, or a flag for each state."""
        if isinstance(value, range) and value:
            for end in (value[0], value[-1]):
                self.number(end, "up", "a state in up")
        if isinstance(value, str | set | frozenset | range):
            value = [value] if isinstance(value, str) else dict.fromkeys(value, 1)
        elif not is_traced(value) and self._lists_states(value):
            for place, state in enumerate(value):
                self.number(state, "up", f"up[{place}]")
        elif not isinstance(value, Mapping):
            return self._vector("up", _as_numbers(value), _FLAG)
        return self._vector(
            "up", value if isinstance(value, Mapping) else dict.fromkeys(value, 1), _FLAG
        )

    def reward(self, value: Any) -> Any:
        return self._vector("reward", value, FINITE)

    def _lists_states(self, value: Any) -> bool:
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuU":
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return False
        if not all(isinstance(x, str) or is_whole(x) for x in value):
            return any(isinstance(x, str) for x in value)
        return len(value) != self.count or not set(value) <= {0, 1}

    def _vector(self, name: str, value: Any, domain: Domain) -> Any:
        if isinstance(value, Mapping):
            entries: list[Any] = [0] * self.count
            for state, entry in value.items():
                entries[
                    self.number(state, name, name if len(value) == 1 else f"a state in {name}")
                ] = entry
            value = entries
        vector = checked(name, as_vector(name, value), domain)
        if vector.shape[-1:] != (self.count,):
            needed = f"an entry for each of the {self.count} states along its last axis"
            raise ArgumentError(name, f"{name} has shape {vector.shape}, but must have {needed}.")
        return vector


def checked_size(argument: str, size: int) -> int:
    """A number of states, before any array of that length is made."""
    if problem := size_problem(size):
        raise ArgumentError(argument, problem)
    return size


def size_problem(size: int) -> str:
    if size > MOST_STATES:
        return f"There are {size:,} states, but a chain may have {MOST_STATES:,}."
    lack = shortage(_BYTES_A_STATE * size)
    return lack and f"A chain of {size:,} states needs {lack}."


def is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _as_numbers(flags: Any) -> Any:
    try:
        return flags * 1 if hasattr(flags, "dtype") else np.asarray(flags) * 1
    except (ValueError, TypeError):
        return flags
