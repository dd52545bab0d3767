"""What to compute at some points of one model. It is all that a worker needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.metrics import Request
from jaxrel.batch.spec.optima import OPTIMA
from jaxrel.batch.spec.paths import fill_slots
from jaxrel.batch.spec.slots import Slot
from jaxrel.io.specs import build_model
from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.evaluation import estimated_microseconds

_OPTIMUM_MICROSECONDS = 2000


@dataclass(frozen=True, eq=False)
class Job:
    model: Mapping[str, Any]
    slots: Mapping[str, Slot]
    shared: Values
    """The axis, if any, all of whose values the kernel solves in one pass."""
    fixed: Values
    """The numbers that are not swept, but that gradients are taken in."""
    stand_in: Values
    """A valid point, to solve in place of those that are not."""
    times: np.ndarray | None
    metrics: tuple[Request, ...]
    gradients: tuple[str, ...]
    tolerance: float | None
    passes: int = 1
    microseconds_a_pass: float = 1.0
    designs: int = 1
    """How many choices of a plant's counts share the passes. Each has kernels of its own."""
    caveat: str | None = None
    """Why its metrics may not be those that were meant. It is said once, and not for each chunk."""

    def spec_at(self, values: Mapping[str, Any]) -> Any:
        """The model's spec at values of shape (pass,), as a batch of shape (pass, shared value)."""
        columns = {path: column[:, None] for path, column in values.items()} | self.shared
        return fill_slots(self.model, {self.slots[path]: x for path, x in columns.items()})

    def model_at(self, values: Mapping[str, Any]) -> Lifetime:
        return build_model(self.spec_at(values), "model")

    def estimated_cost(self) -> float:
        """Roughly the microseconds that a pass takes on one core."""
        model, times = self.model_at(self.stand_in), 1 if self.times is None else self.times.size
        return (1 + len(self.gradients)) * sum(
            _OPTIMUM_MICROSECONDS * times
            if name in OPTIMA
            else estimated_microseconds(model, name, self.times)
            for name in dict.fromkeys(request.name for request in self.metrics)
        )

    def result_columns(self) -> dict[str, bool]:
        """The columns of results in order, each with whether it depends on time."""
        columns = {request.column: request.over_time for request in self.metrics}
        columns |= {x.error_column: x.over_time for x in self.metrics if x.has_error}
        for request in self.metrics:
            for path in self.gradients:
                columns |= dict.fromkeys(request.gradient_columns(path), request.over_time)
        for x in self.metrics:
            columns |= dict.fromkeys(map(x.gradient_error_column, self.gradients), x.over_time)
        return columns | {"ok": self.times is not None}
