"""One rung's kernel, at the size of chunk that the device can hold."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from jaxrel.numerics.loops import Lengths
from jaxrel.numerics.transforms.bands import band_count
from jaxrel.solver import chunks
from jaxrel.solver.chunks import Chunking
from jaxrel.solver.compilation.kernel import Kernel
from jaxrel.solver.derivatives import Solution
from jaxrel.solver.model import Effort
from jaxrel.solver.task import Shared, Task

_MOST_DOUBLINGS = 64


class Runner:
    """For about that many `rows` of a table. Call it on at most `chunking.size` of them."""

    def __init__(
        self,
        task: Task,
        effort: Effort,
        rows: int,
        columns: Sequence[np.ndarray],
        arguments: np.ndarray,
        shared: Shared | None = None,
    ) -> None:
        self.work = task.work(effort, shared and shared.times)
        if chunks.on_accelerator():
            effort = effort._replace(lengths=_lengths(task, effort, columns, arguments))
        self.task, self.effort, self.shared, self._rows = task, effort, shared, rows
        self._use(Chunking.of(self.work, rows, task.lanes(effort, self.work)))

    def _use(self, chunking: Chunking) -> None:
        kernel = compiled(self.task, self.effort, chunking)
        # One attribute, since another thread may be reading it.
        self._chosen = chunking, kernel.for_work(self.work.microseconds * self._rows)

    @property
    def chunking(self) -> Chunking:
        return self._chosen[0]

    @property
    def rows_a_call(self) -> int:
        return self.chunking.share(self.work, self._rows)

    def __call__(self, rows: Sequence[np.ndarray]) -> list[np.ndarray]:
        (chunking, kernel), count = self._chosen, len(rows[0])
        if count > chunking.size:
            starts = range(0, count, chunking.size)
            parts = [self([x[start : start + chunking.size] for x in rows]) for start in starts]
            return list(map(np.concatenate, zip(*parts, strict=True)))
        try:
            return chunking.call(kernel, rows, self.shared)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                raise
        if chunking.size == 1:
            needed, memory = self.work.bytes / 2**30, chunks.device_memory() / 2**30
            raise MemoryError(
                f"One point of this model does not fit in the free memory of the "
                f"{chunks.default_device().device_kind}: it needs roughly {needed:.2g} GiB, of "
                f"{memory:.2g} GiB in all."
            )
        if self.chunking == chunking:
            self._use(chunking.halved())
        return self(rows)


@lru_cache(maxsize=512)
def compiled(task: Task, effort: Effort, chunking: Chunking) -> Kernel:
    def solve(filled: Any, rows: Sequence[Any], shared: Shared | None) -> Solution:
        on_block = partial(task.on_block, effort, shared=shared and shared.prepared(task, effort))
        return chunking.map(on_block, filled, rows)

    return Kernel(solve, (task, effort, chunking), threaded=chunking.threaded)


def _lengths(
    task: Task, effort: Effort, columns: Sequence[np.ndarray], arguments: np.ndarray
) -> Lengths:
    """They are rounded up, so that like calls share a kernel."""
    model = jax.tree.unflatten(task.structure, columns)
    counts = [np.max(x, initial=1) for x in model._counts()]
    known = np.all(np.isfinite(counts))
    bits = max(int(max(counts, default=1)).bit_length(), 3) if known else None
    bands = band_count(arguments) if effort.method == "bands" else None
    rate = model._fastest_rate() if task.metric.method("steps") and not task.in_reverse else None
    doublings = None
    if rate is not None:
        events = float(rate) * float(np.max(arguments, initial=0, where=arguments < np.inf))
        if 0 <= events < 2.0**_MOST_DOUBLINGS:
            doublings = 4 * math.ceil(math.log2(2 + 2 * events) / 4)
    return Lengths(bits, bands, doublings)
