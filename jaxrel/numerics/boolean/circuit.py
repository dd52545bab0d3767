"""A Boolean function as numbered gates.

Number 0 is false, the variables follow, and then the gates. A *literal* is twice a number, plus 1
if it is negated.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np

FALSE, TRUE = 0, 1
PARITY = 0
"""The threshold of a gate that is true if an odd number of its inputs are."""
_RISING, _FALLING = 1, 2


class Threshold(NamedTuple):
    """A gate that is true if at least `k` of its inputs are."""

    k: int
    inputs: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Circuit:
    variables: int
    gates: tuple[Threshold, ...]
    """Each after its inputs."""
    top: int

    @cached_property
    def _hash(self) -> int:
        return hash((self.variables, self.gates, self.top))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _signs(self) -> np.ndarray:
        """For each variable, the ways in which it may move the top."""
        signs = [0] * (1 + self.variables + len(self.gates))
        signs[self.top >> 1] = _FALLING if self.top & 1 else _RISING
        for number, gate in reversed(list(enumerate(self.gates, 1 + self.variables))):
            own = signs[number]
            if own and gate.k == PARITY:
                own = _RISING | _FALLING
            opposite = (own >> 1) | (own & 1) << 1
            for literal in gate.inputs:
                signs[literal >> 1] |= opposite if literal & 1 else own
        return np.array(signs[1 : 1 + self.variables])

    @property
    def is_monotone(self) -> bool:
        """Whether every path from a variable to the top has an even number of negations."""
        return not (self._signs & _FALLING).any()

    @property
    def two_sided(self) -> np.ndarray:
        """Which variables may move the top either way, depending on the others."""
        return self._signs == _RISING | _FALLING
