"""Rows in chunks of one fixed size, so that a kernel compiles once for any number of them."""

import math
import operator
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import take_current_trace

from jaxrel.memory import host_memory
from jaxrel.numerics.work import Work

T = TypeVar("T")

_BLOCK_MICROSECONDS = 600  # short enough to stay in cache
_MAX_BLOCK = 512
_BLOCKS = 32  # enough to hide the dispatch
_LONGEST_CHUNK_MICROSECONDS = 80_000  # past this, one core would wait long for the other
_WORTH_THREADS_MICROSECONDS = 5_000
_GPU_CHUNK_MICROSECONDS = 1e6  # of a CPU's
_GPU_THREADS = 2
_WIDEST = 2**18


class Chunking(NamedTuple):
    """A chunk is solved block by block, and only as far as it is filled: few rows are quick."""

    block: int
    blocks: int

    @staticmethod
    def of(work: Work, rows: int, lanes: int = 1) -> "Chunking":
        """For the work of one row. On CPU this is the same for any number of rows."""
        # Several chunks may be under way at once, and the count of bytes is only rough.
        at_once = _GPU_THREADS if on_accelerator() else cores()
        fitting = _power_of_two(device_memory() / (2 * at_once * max(work.bytes, 1)), _WIDEST)
        if on_accelerator():
            wide = _power_of_two(_GPU_CHUNK_MICROSECONDS / work.microseconds, fitting)
            return Chunking(wide if rows > wide // 4 else max(wide // _BLOCKS, 1), 1)
        block = max(_power_of_two(_BLOCK_MICROSECONDS / work.microseconds, _MAX_BLOCK), lanes)
        blocks = _power_of_two(_LONGEST_CHUNK_MICROSECONDS / (block * work.microseconds), _BLOCKS)
        # Each call pays for fresh memory, of which a block of lanes needs much.
        return Chunking(min(block, fitting), max(blocks, lanes // 2))

    def share(self, work: Work, rows: int) -> int:
        """The rows to put in a chunk. Every core gets as many chunks, and all about as full."""
        if rows * work.microseconds < _WORTH_THREADS_MICROSECONDS:
            return self.size
        chunks = cores() * -(-rows // (self.size * cores()))
        return self.block * -(-rows // (self.block * chunks))

    def halved(self) -> "Chunking":
        if self.block > 1:
            return self._replace(block=self.block // 2)
        return self._replace(blocks=self.blocks // 2)

    @property
    def size(self) -> int:
        return self.block * self.blocks

    @property
    def threaded(self) -> bool:
        """Whether a row is so much work that XLA's own threads should share it."""
        return self.size == 1

    def map(self, on_block: Callable[[Any], Any], filled: Array, rows: Sequence[Array]) -> Any:
        """Solve the first `filled` blocks. Each of the `rows` has the axes (block, row)."""
        if self.blocks == 1:
            return jax.tree.map(lambda x: x[None], on_block([x[0] for x in rows]))
        # As a jitted function it is traced once, although it is called twice.
        jitted = jax.jit(on_block, inline=True)

        def fill(block: Array, results: Any) -> Any:
            return jax.tree.map(
                lambda every, x: jax.lax.dynamic_update_index_in_dim(every, x, block, 0),
                results,
                jitted([x[block] for x in rows]),
            )

        shapes = jitted.eval_shape([x[0] for x in rows])
        blank = jax.tree.map(lambda x: jnp.zeros((self.blocks, *x.shape), x.dtype), shapes)
        return jax.lax.fori_loop(0, filled, fill, blank)

    def call(self, kernel: Callable[..., Any], rows: Sequence[np.ndarray], *shared: Any) -> list:
        """The results for at most `size` rows."""
        count = len(rows[0])
        if count < self.size:
            rows = [x[np.minimum(np.arange(self.size), count - 1)] for x in rows]
        blocks = [x.reshape(self.blocks, self.block, *x.shape[1:]) for x in rows]
        found = kernel(np.int32(-(-count // self.block)), blocks, *shared)
        # Out of memory, this raises, whereas NumPy's read of such a result aborts the process.
        jax.block_until_ready(found)
        return [np.asarray(x).reshape(self.size, *x.shape[2:])[:count] for x in found]


def padded_chunks(count: int, size: int) -> np.ndarray:
    """The indices up to `count`, in rows of `size`. The last index fills the last row."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)


def in_chunks(
    solve: Callable[[np.ndarray], T], indices: np.ndarray, size: int
) -> list[Callable[[], T]]:
    """The calls of `solve` on chunks of at most `size` indices."""
    return [partial(solve, indices[start : start + size]) for start in range(0, len(indices), size)]


def on_all_cores(calls: Sequence[Callable[[], Any]]) -> None:
    """XLA keeps about one core busy on kernels this small, so each core gets a thread.

    Threads are also outside any `jit` that the caller is tracing, so known numbers are refined
    even there.
    """
    if len(calls) <= 1 and not is_tracing():
        for call in calls:
            call()
        return
    threads = ThreadPoolExecutor(_GPU_THREADS if on_accelerator() else cores())
    try:
        list(threads.map(in_this_setting(operator.call), calls))
    finally:
        threads.shutdown(cancel_futures=True)


def in_this_setting(function: Callable[..., T]) -> Callable[..., T]:
    """For another thread, which would not see the device and the precision chosen in this one."""
    device, wide = jax.config.jax_default_device, jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def settled(*arguments: Any) -> T:
        with jax.default_device(device), jax.enable_x64(wide):
            return function(*arguments)

    return settled


def is_tracing() -> bool:
    """Whether a transformation such as `jit` or `grad` is under way in this thread."""
    with take_current_trace() as trace:
        return type(trace).__name__ != "EvalTrace"


def cores() -> int:
    """Those that this process may use, or `JAXREL_THREADS`."""
    if (wanted := os.environ.get("JAXREL_THREADS", "")).isdecimal() and int(wanted):
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_device() -> Any:
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=device)[0] if isinstance(device, str | None) else device


def on_accelerator() -> bool:
    return default_device().platform != "cpu"


def device_memory() -> int:
    """The bytes that JAX may use on the default device."""
    return (default_device().memory_stats() or {}).get("bytes_limit") or host_memory()


def _power_of_two(about: float, most: int) -> int:
    return 2 ** int(math.log2(min(max(about, 1), most)))
