"""XLA's options for our kernels, and compiling them past JAX's own cache."""

import contextlib
import math
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import jax

from jaxrel.memory import without_collection
from jaxrel.solver.compilation.versions import HAS_OLD_GENERATOR

# Moving code out of a loop would run it even where `loops.when` skips the loop.
_NO_HOISTING = {"xla_disable_hlo_passes": "while-loop-invariant-code-motion"}
# Triton fails to tile some batched matrix products, whereas cuBLAS takes any shape.
GPU_OPTIONS = _NO_HOISTING | {"xla_gpu_enable_triton_gemm": False}
_ALWAYS = _NO_HOISTING | {"xla_cpu_prefer_vector_width": 512}
_ALWAYS |= {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
_SOON = {"xla_backend_optimization_level": 1}
_SOON |= {"xla_cpu_use_fusion_emitters": False} if HAS_OLD_GENERATOR else {}
# Where each core has a thread of ours, XLA's own threads only get in the way.
_UNTHREADED = {
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}

_UNKNOWN: set[tuple[str, Any]] = set()
_WORTH_KEEPING = "jax_persistent_cache_min_compile_time_secs"
_LOCK = threading.Lock()
_UNDER_WAY: list[float] = []
"""For each compilation, the user's own value of that setting."""


def compiler_options(well: bool = False, threaded: bool = True) -> dict[str, Any]:
    return _ALWAYS | ({} if well else _SOON) | ({} if threaded else _UNTHREADED)


def traced(function: Callable[..., Any], shapes: Sequence[Any]) -> Any:
    """Ready to be lowered, and then `compiled`.

    JAX's own cache neither mends damage, nor checks who can write to it, nor has a limit. It has
    no switch for one program, but it cannot find one whose name is new.
    """

    def kernel(*leaves: Any) -> Any:
        # JAX keeps a trace for good unless it finds a dead step to drop from it.
        jax.lax.iota(int, 1)
        return function(*leaves)

    if _jax_has_a_cache():
        kernel.__name__ = kernel.__qualname__ = f"kernel_{uuid.uuid4().hex}"
    # Tracing makes so many objects that looking among them for garbage takes a fifth of it.
    with without_collection():
        return jax.jit(kernel).trace(*shapes)


def compiled(lowered: Any, options: dict[str, Any]) -> Any:
    """With those of the options that this XLA knows."""
    with _not_kept_by_jax():
        try:
            return lowered.compile({k: x for k, x in options.items() if (k, x) not in _UNKNOWN})
        except jax.errors.JaxRuntimeError:
            if not (unknown := {x for x in options.items() if not _is_known(*x)}):
                raise
        _UNKNOWN.update(unknown)
        return lowered.compile(dict(options.items() - unknown))


@cache
def _is_known(option: str, value: Any) -> bool:
    try:
        traced(lambda: None, ()).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _jax_has_a_cache() -> bool:
    return bool(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]


@contextlib.contextmanager
def _not_kept_by_jax() -> Iterator[None]:
    """The setting is the whole process's, so the last compilation to end puts it back."""
    if not _jax_has_a_cache():
        yield
        return
    with _LOCK:
        _UNDER_WAY.append(_UNDER_WAY[0] if _UNDER_WAY else jax.config.values[_WORTH_KEEPING])
        jax.config.update(_WORTH_KEEPING, math.inf)
    try:
        yield
    finally:
        with _LOCK:
            users = _UNDER_WAY.pop()
            if not _UNDER_WAY:
                jax.config.update(_WORTH_KEEPING, users)
