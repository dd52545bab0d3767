"""The loops of a sweep. Each sets one or more paths, and gives their values by position."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Int

Values = dict[str, np.ndarray]
"""For each dotted path."""


class Axis(Protocol):
    @property
    def kind(self) -> str:
        """One of "grid", "zip", "table", "sample" and "choice"."""

    @property
    def paths(self) -> tuple[str, ...]: ...

    @property
    def size(self) -> int: ...

    def at(self, positions: Int[np.ndarray, " point"]) -> Values: ...


@dataclass(frozen=True, eq=False)
class ValueList:
    """Values that are few enough to hold."""

    kind: str
    columns: Mapping[str, np.ndarray]

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    def at(self, positions: np.ndarray) -> Values:
        return {path: column[positions] for path, column in self.columns.items()}
