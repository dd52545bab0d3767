"""One metric of one kind of model: everything about a call that decides what is compiled."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.grid import LEVELS
from jaxrel.numerics.transforms.inversion import Band
from jaxrel.solver.derivatives import Row, with_derivatives, with_gradients
from jaxrel.solver.model import Effort, Metric

DEFAULT_TOLERANCE = 1e-8
_FLOAT32_TOLERANCE = 1e-4

_MAX_MICROSECONDS = 3e7  # for one value; costlier refinements are not tried
LAST_LEVEL_FOR_WISHES = 2
_REVERSE_FROM = 32  # parameters for each value


def default_tolerance() -> float:
    """Metrics state their limits for `DEFAULT_TOLERANCE`, which float32 cannot reach."""
    return DEFAULT_TOLERANCE if real_dtype() == np.float64 else _FLOAT32_TOLERANCE


@dataclasses.dataclass(frozen=True)
class Task:
    """Results have a last axis of components: the value, then any derivatives."""

    structure: Any
    row: tuple[jax.ShapeDtypeStruct, ...]
    metric: Metric
    width: int
    """How many values of the shared argument each point has, or entries each answer."""
    derivatives: tuple[tuple[int, ...], ...] = ()
    """For each order of derivative, which entries of the row it is taken in."""

    def differentiated(self, entries: tuple[int, ...]) -> "Task":
        return dataclasses.replace(self, derivatives=(*self.derivatives, entries))

    def sizes(self, entries: Sequence[int]) -> list[int]:
        return [math.prod(self.row[entry].shape) for entry in entries]

    @property
    def components(self) -> int:
        return math.prod(1 + sum(self.sizes(entries)) for entries in self.derivatives)

    def model(self, leaves: Sequence[Array]) -> Any:
        return jax.tree.unflatten(self.structure, leaves)

    def at_point(self, row: Row, effort: Effort) -> Estimate:
        """Values of shape (width, component), and the error of the first component."""
        effort = self._sized(effort)
        return self._run(
            row, (self.width,), lambda model, argument: self.metric.formula(model, argument, effort)
        )

    def on_band(self, leaves: Row, band: Band | Times) -> Estimate:
        """The same with a first axis for times that share a grid or a pass."""

        def by_time(model: Any, _: Array) -> Estimate:
            if isinstance(band, Times):
                assert self.metric.on_times is not None
                found = self.metric.on_times(model, band, self._sized(self.ladder()[0]))
            else:
                assert self.metric.on_band is not None
                found = self.metric.on_band(model, band)
            return jax.tree.map(lambda x: x.reshape(len(band.times), -1), found)

        return self._run([*leaves, band.times], (len(band.times), self.width), by_time)

    def _run(
        self, row: Row, shape: tuple[int, ...], formula: Callable[[Any, Array], Estimate]
    ) -> Estimate:
        def guarded(row: Row) -> tuple[Array, Array]:
            model, argument = self.model(row[:-1]), row[-1]
            valid = model._valid()
            if self.metric.domain is not None:
                valid &= jnp.all(self.metric.domain.contains(argument))
            found = formula(model, argument)
            if self.metric.entries:
                found = jax.tree.map(lambda x: x[..., : self.width], found)
            value, error = (jnp.broadcast_to(x, shape) for x in found)
            # A NaN error marks bad input; a formula that broke down gets an infinite one.
            error = jnp.where(jnp.isnan(value + error), jnp.inf, error)
            poison = jnp.where(valid, 1.0, jnp.nan)
            return (value * poison)[..., None], error * poison

        function: Callable[[Row], tuple[Array, Array]] = guarded
        if self._in_reverse():
            function = with_gradients(function, self.derivatives[0])
        else:
            for entries in self.derivatives:
                function = with_derivatives(function, entries)
        # A GPU would otherwise multiply float32 matrices with ten bits.
        with jax.default_matmul_precision("highest"):
            return Estimate(*function(row))

    def ladder(self, for_derivatives: bool = True) -> list[Effort]:
        """The efforts to try in turn on the values that are not yet good enough.

        Without `for_derivatives`, it is only the values that count, as in a plain call.
        """
        closed = self.metric.argument == "time" and self.cost(Effort(0)) == self.cost(Effort(1))
        # At t = 0 a value is exact with no tail, but its slope in time is not.
        sharp = for_derivatives or closed or self.in_time() or not self.metric.error_for_derivative
        efforts = [
            Effort(0, True, True) if self.derivatives and sharp else self.metric.first_effort
        ]
        if closed:
            return efforts
        levels = LEVELS if real_dtype() == np.float64 else 2
        finer = (Effort(level, True, True) for level in range(1, levels))
        return efforts + [effort for effort in finer if self.cost(effort) < _MAX_MICROSECONDS]

    def allowed(
        self, effort: Effort, found: Estimate, argument: Any, xp: Any, for_derivatives: bool = True
    ) -> Any:
        """The error to aim for at this effort, at the default tolerance."""
        allowed_error = self.metric.allowed_error
        if effort.level <= LAST_LEVEL_FOR_WISHES:
            sharp = self.derivatives and for_derivatives
            allowed_error = (
                self.metric.error_for_derivative if sharp else self.metric.wished_error
            ) or allowed_error
        return allowed_error(xp, found.value[..., 0], argument[..., None])

    @staticmethod
    def needs(effort: Effort, found: Estimate, allowed: Any, tolerance: Any, xp: Any) -> Any:
        """Which (point, argument) pairs are worth solving again at this effort."""
        missed = (found.error > allowed * (tolerance / DEFAULT_TOLERANCE)) | (found.error == np.inf)
        if effort.level > 1:
            # Such as 0 / 0 after an underflow, which no grid will mend.
            missed &= ~xp.isnan(found.value[..., 0])
        return missed.any(axis=-1)

    def cost(self, effort: Effort) -> float:
        method = "_integral_cost" if self.metric.argument in (None, "rank") else "_cost"
        passes = _REVERSE_FROM * self.width if self._in_reverse() else self.components
        return _ask(self, self.metric.cost or method, self._sized(effort)) * passes

    def shares_times(self) -> bool:
        if self.metric.on_band is None or self.in_time():
            return False
        return self.metric.cost is not None or _ask(self, "_shares_times")

    def passes_times_together(self) -> bool:
        return self.metric.on_times is not None and not self.in_time() and not self._in_reverse()

    def in_time(self) -> bool:
        return any(len(self.row) - 1 in entries for entries in self.derivatives)

    def _in_reverse(self) -> bool:
        """Whether a point has so many parameters that reverse mode is the cheaper."""
        many = len(self.derivatives) == 1 and self.components > _REVERSE_FROM * self.width
        return many and self.metric.reversible and _ask(self, "_reverses")

    def _sized(self, effort: Effort) -> Effort:
        entries = self.width if self.metric.entries else 1
        return effort._replace(entries=entries, reverse=self._in_reverse())


@lru_cache(maxsize=4096)
def _ask(task: Task, method: str, *arguments: Any) -> Any:
    """Call a method whose answer depends only on the model's structure."""
    answers = []
    jax.eval_shape(
        lambda leaves: answers.append(getattr(task.model(leaves), method)(*arguments)),
        task.row[:-1],
    )
    return answers[0]
