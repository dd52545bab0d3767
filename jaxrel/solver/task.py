"""One metric of one kind of model: everything about a call that decides what is compiled."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import eval_shape, jit, jnp, vmap
from jaxrel.arrays.host.run import running_on_host
from jaxrel.memory import require_memory, without_collection
from jaxrel.numerics.curves.lanes import LANES
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.loops import knowing
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.times import Times, first_step_of, padded_size
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.work import Work, bytes_of, microseconds_of
from jaxrel.solver.compilation.disk_cache import remembered
from jaxrel.solver.compilation.fingerprint import fingerprint
from jaxrel.solver.derivatives import (
    RELATIVE_ERROR,
    Row,
    Solution,
    judged,
    with_derivatives,
    with_first_derivatives,
    with_gradients,
)
from jaxrel.solver.methods import AtPoints
from jaxrel.solver.model import Effort, Methods, Metric
from jaxrel.solver.notice import compiling

DEFAULT_TOLERANCE = 1e-8
SMALLEST_PROBABILITY = 1e-15
"""That must have six right digits."""
KEPT_TRACES = 32
"""A trace takes more memory than its kernel, and JAX keeps all those of a function that lives."""
_FLOAT32_TOLERANCE = 1e-4
_BAND_BLOCK_BYTES = 2**24
_REVERSE_FROM = 32  # parameters for each value


def default_tolerance() -> float:
    """Metrics state their limits for `DEFAULT_TOLERANCE`, which float32 cannot reach."""
    return DEFAULT_TOLERANCE if real_dtype() == np.float64 else _FLOAT32_TOLERANCE


class Shared(NamedTuple):
    """Arguments that all rows have in common, and that one pass answers."""

    times: Times | Bands
    column: Any
    """See `InOnePass.column`."""

    @staticmethod
    def of(task: "Task", effort: Effort, rising: np.ndarray) -> "Shared":
        padded = np.pad(rising, (0, padded_size(len(rising)) - len(rising)), mode="edge")
        first_step = first_step_of(rising) if effort.method == "steps" else None
        return Shared(Times(padded, first_step), task.column(effort))

    def prepared(self, task: "Task", effort: Effort) -> "Shared":
        """With the work that depends on the times alone."""
        return self._replace(times=task.metric.method(effort.method).prepared(self.times, effort))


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

    def plain(self) -> "Task":
        """The same task with no derivatives."""
        return dataclasses.replace(self, derivatives=())

    def with_both_tails(self) -> "Task":
        digits = self.metric.digits._replace(lower_tail=True, upper_tail=True)
        return dataclasses.replace(self, metric=self.metric._replace(digits=digits))

    def sizes(self, entries: Sequence[int]) -> list[int]:
        return [math.prod(self.row[entry].shape) for entry in entries]

    @property
    def components(self) -> int:
        return math.prod(1 + sum(self.sizes(entries)) for entries in self.derivatives)

    @property
    def directions(self) -> int:
        """How many first derivatives a value has."""
        return sum(self.sizes(self.derivatives[0])) if self.derivatives else 0

    def blank(self, points: int, arguments: int, xp: Any) -> Solution:
        shape = points, arguments, self.width
        if xp is np:
            values = math.prod(shape)
            require_memory(f"{values:,} values", 8 * values * (1 + self.components))
        return Solution.blank(shape, self.components, self.directions, xp)

    @cached_property
    def methods(self) -> Methods:
        return methods_of(self.structure, self.row[:-1])

    @property
    def in_time(self) -> bool:
        """Whether it is differentiated in the metric's argument."""
        return any(len(self.row) - 1 in entries for entries in self.derivatives)

    @property
    def in_reverse(self) -> bool:
        """Whether a point has so many parameters that reverse mode is the cheaper."""
        many = len(self.derivatives) == 1 and self.components > _REVERSE_FROM * self.width
        return many and AtPoints.of(self.metric).reversible and self.methods.reverses

    def column(self, effort: Effort) -> np.int32:
        """Which of a pass's answers is this metric."""
        return np.int32(self.metric.method(effort.method).column or 0)

    def for_passes(self, effort: Effort) -> "Task":
        """Metrics that are columns of one formula share the kernel for a pass."""
        # The errors of derivatives are judged in the kernel, for one metric.
        method = self.metric.method(effort.method).for_any_metric()
        if method is None or self.derivatives:
            return self
        family = Metric("time", None, None, None, methods=(method,))  # type: ignore[arg-type]
        return dataclasses.replace(self, metric=family, width=method.width or self.width)

    def on_block(self, effort: Effort, rows: Row, shared: Shared | None) -> Solution:
        """With the axes (row, width).

        Each row ends with its argument. If the arguments are `shared` it has none, and the results
        have an axis for them after the first.
        """
        of_row = partial(_of_row(*self._plain(effort)), shared=shared)
        # A GPU would otherwise multiply float32 matrices with ten bits.
        with jax.default_matmul_precision("highest"):
            if not self.derivatives:
                value, error = vmap(of_row)(rows)
                return Solution(value, error, value[..., :0], value[..., :0])
            first, *higher = self.derivatives

            def solved(rows: Row) -> tuple[Array, Any]:
                if self.in_reverse:
                    found, (error, drift) = with_gradients(of_row, first)(rows)
                else:
                    found, (error, drift) = with_first_derivatives(vmap(of_row), first)(rows)
                return found, self.judged(found, error, drift, rows, shared)[1:]

            function: Any = solved
            for entries in higher:
                function = with_derivatives(function, entries)
            found, errors = function(rows)
            return Solution(found, *errors)

    def judged(
        self, found: Array, error: Array, drift: Array | None, rows: Row, shared: Shared | None
    ) -> Solution:
        """A block's values and first derivatives, with the errors of those."""
        at = jnp.hstack([rows[entry].reshape(len(found), -1) for entry in self.derivatives[0]])
        at = jnp.expand_dims(at, range(1, found.ndim - 1))
        return judged(found, error, drift, self._size(found[..., 0], rows, shared), at)

    def _size(self, value: Array, rows: Row, shared: Shared | None) -> Array:
        """Of the part of a value that changes, but no less than the least that keeps its digits."""
        if self.metric.digits.of_chance:
            return jnp.maximum(jnp.minimum(value, 1 - value), SMALLEST_PROBABILITY)
        argument = (rows[-1] if shared is None else shared.times.times)[:, None]
        floor = self.metric.allowed_error(jnp, 0 * value, argument) / RELATIVE_ERROR
        return jnp.fmax(jnp.abs(value), floor)

    def work(self, effort: Effort, times: Any = None) -> Work:
        """For one row: at its own argument, or at all the `times`."""
        pattern = None if times is None else (len(times.times), times.first_step)
        passes = _REVERSE_FROM * self.width if self.in_reverse else self.components
        microseconds, memory = _work(*self._plain(effort._replace(lengths=None)), pattern)
        return Work(microseconds * passes, memory * passes)

    def lanes(self, effort: Effort, work: Work) -> int:
        """The fewest rows that are worth solving at once, if each is that much work."""
        if effort.method == "bands":
            # Its transforms are matrix products, which one row cannot fill unless it is long.
            return 2 ** int(math.log2(min(max(_BAND_BLOCK_BYTES / work.bytes, 1), 2 * LANES)))
        on_curves = self.methods.curves_from < math.inf and not self.methods.on_panels
        return LANES if effort.method != "points" and on_curves else 1

    def _plain(self, effort: Effort) -> tuple["Task", Effort]:
        """What decides the trace of one row, which all derivatives then reuse."""
        entries = self.width if self.metric.entries else 1
        sized = effort._replace(entries=entries, reverse=self.in_reverse)
        return self.plain(), sized


@lru_cache(maxsize=KEPT_TRACES)
def _of_row(task: Task, effort: Effort) -> Any:
    metric, leaves = task.metric, len(task.row) - 1

    @knowing(effort.lengths)
    def of_row(row: Row, shared: Shared | None) -> tuple[Array, Array]:
        model = jax.tree.unflatten(task.structure, row[:leaves])
        valid = model._valid()
        if shared is not None:
            shape: tuple[int, ...] = (len(shared.times.times), task.width)
            found = _in_one_pass(model, metric, shared, effort)
        else:
            shape, argument = (task.width,), row[-1]
            if metric.domain is not None:
                valid &= metric.domain.contains(argument)
            if effort.method == "points":
                found = metric.formula(model, argument, effort)
            else:
                alone = Shared(Times(argument[None]), task.column(effort))
                found = jax.tree.map(lambda x: x[0], _in_one_pass(model, metric, alone, effort))
        if metric.entries:
            found = jax.tree.map(lambda x: x[..., : task.width], found)
        value, error = (jnp.broadcast_to(x, shape) for x in found)
        # A NaN error marks bad input; a formula that broke down gets an infinite one.
        error = jnp.where(jnp.isnan(value + error), jnp.inf, error)
        poison = jnp.where(valid, 1.0, jnp.nan)
        return (value * poison)[..., None], error * poison

    return jit(of_row)


def _in_one_pass(model: Any, metric: Metric, shared: Shared, effort: Effort) -> Estimate:
    found = metric.method(effort.method).solve(model, metric, *shared, effort)
    return jax.tree.map(lambda x: x.reshape(len(shared.times.times), -1), found)


@lru_cache(maxsize=512)
def _work(task: Task, effort: Effort, pattern: tuple[int, int | None] | None) -> Work:
    def count() -> Work:
        row, shared = list(task.row), None
        if pattern is not None:
            times = Times(jax.ShapeDtypeStruct(pattern[:1], row.pop().dtype), pattern[1])
            shared = eval_shape(lambda x: x.prepared(task, effort), Shared(times, np.int32(0)))
        with jax.default_matmul_precision("highest"), without_collection(), compiling():
            jaxpr = _of_row(task, effort).trace(row, shared=shared).jaxpr
        inputs = sum(x.size * x.dtype.itemsize for x in row)
        return Work(microseconds_of(jaxpr) + 0.01, bytes_of(jaxpr) + inputs)

    return remembered("work", fingerprint(task, effort, pattern), count)


@lru_cache(maxsize=512)
def methods_of(structure: Any, leaves: tuple[jax.ShapeDtypeStruct, ...]) -> Methods:
    """Those that a model offers, which depend only on its structure."""

    def ask() -> Methods:
        answers = []
        eval_shape(lambda x: answers.append(jax.tree.unflatten(structure, x)._methods()), leaves)
        return answers[0]

    with contextlib.suppress(Exception), running_on_host(patience=1):
        ones = [jnp.ones(x.shape, x.dtype) for x in leaves]
        return jax.tree.unflatten(structure, ones)._methods()
    return remembered("methods", fingerprint(structure, leaves), ask)
