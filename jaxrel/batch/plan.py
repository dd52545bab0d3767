"""A checked sweep, which can make the model for any stretch of its grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrel.batch.metrics import Request
from jaxrel.batch.paths import Slot, fill_slots
from jaxrel.io.registry import MODELS
from jaxrel.io.specs import build_model
from jaxrel.lifetimes.base import Lifetime


@dataclass(frozen=True)
class Axis:
    """One swept number and the values that it takes."""

    slot: Slot
    values: np.ndarray


@dataclass(frozen=True)
class Plan:
    """The Cartesian product of `axes`, which is never held whole.

    The kernel solves all values of the `shared` axis in one pass. So the grid is cut into
    passes, one for each combination of the other axes, numbered with the last axis fastest.
    """

    model: Mapping[str, Any]
    axes: tuple[Axis, ...]
    times: Float[np.ndarray, " time"] | None
    metrics: tuple[Request, ...]
    tolerance: float | None

    @property
    def shared(self) -> Axis | None:
        name = MODELS[self.model["type"]].shared_argument
        return next((axis for axis in self.axes if axis.slot.path == name), None)

    @property
    def outer_axes(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.axes if axis is not self.shared)

    @property
    def pass_count(self) -> int:
        return math.prod(axis.values.size for axis in self.outer_axes)

    @property
    def pass_shape(self) -> tuple[int, int]:
        """How many points one pass solves, and how many rows each of them has."""
        return (
            1 if self.shared is None else self.shared.values.size,
            1 if self.times is None else self.times.size,
        )

    @property
    def point_count(self) -> int:
        return self.pass_count * self.pass_shape[0]

    def values_at(self, passes: Int[np.ndarray, " passes"]) -> dict[Slot, np.ndarray]:
        """Each axis's values for these passes. They broadcast to (passes, shared values)."""
        values = {} if self.shared is None else {self.shared.slot: self.shared.values}
        for axis in reversed(self.outer_axes):
            passes, position = np.divmod(passes, axis.values.size)
            values[axis.slot] = axis.values[position, None]
        return {axis.slot: values[axis.slot] for axis in self.axes}

    def model_at(self, passes: Int[np.ndarray, " passes"]) -> Lifetime:
        """The batch of models for these passes."""
        return build_model(fill_slots(self.model, self.values_at(passes)), "model")
