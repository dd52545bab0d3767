"""Compile a function once: for this process, and for later ones."""

import contextlib
import gc
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.chunks import default_device, is_tracing
from jaxrel.solver.compilation import disk_cache, memory_cache

# Moving code out of a loop would run it even where `loops.when` skips the loop.
_NO_HOISTING = {"xla_disable_hlo_passes": "while-loop-invariant-code-motion"}
# Triton fails to tile some batched matrix products, whereas cuBLAS takes any shape.
GPU_OPTIONS = _NO_HOISTING | {"xla_gpu_enable_triton_gemm": False}
_ALWAYS = _NO_HOISTING | {"xla_cpu_prefer_vector_width": 512}
_SOON = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
# Where each core has a thread of ours, XLA's own threads only get in the way.
_UNTHREADED = {
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}

_LOCK = threading.Lock()
_JAX_CACHE_HITS: list[None] = []


@contextlib.contextmanager
def collection_paused() -> Iterator[None]:
    """Tracing makes so many objects that looking among them for garbage takes a fifth of it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Program:
    """Like `jax.jit`, but it keeps what it compiles on disk, and one thread alone compiles.

    `identity` is what decides the function's trace. With it, a later process need not even trace.
    Without, or if it holds the user's code, the traced program is itself the key. Within one
    process, programs with the same `fingerprint` share what they have compiled.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        identity: Any = None,
        options: Any = None,
        fingerprint: str | None = None,
    ) -> None:
        self._function, self._identity = function, identity
        self._options = compiler_options() if options is None else options
        self._name = fingerprint or object()
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        if is_tracing():
            return self._function(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [x if isinstance(x, jax.Array) else np.asarray(x) for x in leaves]
        key = default_device(), real_dtype(), structure, *((x.shape, x.dtype) for x in leaves)
        held_as = self._name, key
        if (executable := memory_cache.load(held_as)) is None:
            with self._locks.setdefault(key, threading.Lock()):
                if (executable := memory_cache.load(held_as)) is None:
                    memory_cache.store(held_as, executable := self._build(structure, leaves))
        return executable(*leaves)

    def _build(self, structure: Any, leaves: list[Any]) -> Any:
        device, name = default_device(), getattr(self._function, "__name__", "program")
        shapes = [jax.ShapeDtypeStruct(x.shape, jax.typeof(x).dtype) for x in leaves]
        options = self._options if device.platform == "cpu" else GPU_OPTIONS
        target = device.client.platform_version, device.device_kind, device.id, options
        path = None
        if self._identity is not None:
            path = disk_cache.entry(name, (self._identity, structure, shapes, target))
        if found := _loaded(path, device):
            return found

        def flat(*leaves: Any) -> Any:
            return self._function(*jax.tree.unflatten(structure, leaves))

        with collection_paused():
            lowered = jax.jit(flat, keep_unused=True).lower(*shapes)
        if path is not None:
            return _compiled(lowered, options, path)
        text = lowered.as_text()
        if "callback" in text:  # which the text names only by a number
            return _compiled(lowered, options, None)
        key = hashlib.sha256(text.encode()).hexdigest(), repr(target), lowered.out_tree
        if (found := memory_cache.load(key)) is None:
            path = disk_cache.entry(name, key)
            found = _loaded(path, device) or _compiled(lowered, options, path)
            memory_cache.store(key, found)
        return found


def _compiled(lowered: Any, options: dict[str, Any], path: Path | None) -> Any:
    hits = len(_JAX_CACHE_HITS)
    executable = lowered.compile(_accepted(options))
    # What JAX has loaded from its own cache cannot be stored again: it loses its machine code.
    if path is not None and len(_JAX_CACHE_HITS) == hits:
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            disk_cache.store(path, serialize_executable.serialize(executable))
    return executable


def _loaded(path: Path | None, device: Any) -> Any:
    with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):
        if (kept := disk_cache.load(path)) is not None:
            code, arguments, results = kept
            with _loader_quiet():
                return serialize_executable.deserialize_and_load(
                    code, arguments, results, device.client, [device]
                )
    return None


@contextlib.contextmanager
def _loader_quiet() -> Iterator[None]:
    """XLA takes two of its own tuning hints for features that the CPU lacks, and says so at length.

    It writes straight to the file descriptor. Whatever else is written meanwhile is passed on.
    """
    with _LOCK, tempfile.TemporaryFile() as held:
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            os.write(2, b"".join(line for line in held if b"feature +prefer-no-" not in line))


def _note_hit(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _JAX_CACHE_HITS.append(None)


jax.monitoring.register_event_listener(_note_hit)


def compiler_options(well: bool = False, threaded: bool = True) -> dict[str, Any]:
    quick = {} if well else dict(_SOON)
    if jax.config.read("jax_disable_most_optimizations"):
        quick.pop("xla_backend_optimization_level", None)
    return quick | _ALWAYS | ({} if threaded else _UNTHREADED)


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Those of them that this XLA knows."""
    if options == GPU_OPTIONS or _are_known(tuple((_ALWAYS | _SOON | _UNTHREADED).items())):
        return options
    return {name: value for name, value in options.items() if _are_known(((name, value),))}


@cache
def _are_known(options: tuple[tuple[str, Any], ...]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True
