"""Compile a function once: for this process, and for later ones."""

import contextlib
import threading
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from jaxrel.memory import without_collection
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.chunks import default_device, is_tracing
from jaxrel.solver.compilation import compiler, crash_guard, disk_cache, executables, memory_cache
from jaxrel.solver.compilation.constants import with_own_constants
from jaxrel.solver.compilation.fingerprint import fingerprint
from jaxrel.solver.notice import compiling


class Program:
    """Like `jax.jit`, but it keeps what it compiles on disk, and one thread alone compiles.

    `identity` is all that decides the function's trace. With it, a later process or another
    program need not even trace. Without, or if it holds the user's code, the trace is the key.
    A function that has an identity although it calls the user's code must say so, by `foreign`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        identity: Any = None,
        options: Any = None,
        foreign: bool = False,
    ) -> None:
        self._function, self._identity, self._foreign = function, identity, foreign
        self._options = compiler.compiler_options() if options is None else options
        self._held_as: dict[Hashable, Hashable] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if is_tracing():
            return self._function(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [x if isinstance(x, jax.Array) else np.asarray(x) for x in leaves]
        call = default_device(), real_dtype(), structure, *((x.shape, x.dtype) for x in leaves)
        if (executable := memory_cache.load(self._held_as.get(call))) is None:
            with self._lock:
                if (executable := memory_cache.load(self._held_as.get(call))) is None:
                    with compiling():
                        key, executable = self._build(structure, leaves)
                    self._held_as[call] = key or object()
                    memory_cache.store(self._held_as[call], executable)
        return executable(*leaves)

    def _build(self, structure: Any, leaves: list[Any]) -> tuple[str | None, Callable[..., Any]]:
        """The kernel's key, if it has one, and the kernel."""
        device, name = default_device(), getattr(self._function, "__name__", "program")
        shapes = [jax.ShapeDtypeStruct(x.shape, jax.typeof(x).dtype) for x in leaves]
        options = self._options if device.platform == "cpu" else compiler.GPU_OPTIONS
        target = device.client.platform_version, device.device_kind, device.id, real_dtype()
        call = shapes, target, options, disk_cache.settings()

        def flat(*leaves: Any) -> Any:
            return self._function(*jax.tree.unflatten(structure, leaves))

        key = None if self._identity is None else fingerprint(self._identity, structure, call)
        if key and (found := _kept(name, key, device)):
            return key, found
        trace = compiler.traced(flat, shapes)
        foreign, results = self._foreign or not key, jax.tree.structure(trace.out_info)
        if not key:
            key = fingerprint(trace.jaxpr, results, call)
            if key and (found := _kept(name, key, device)):
                return key, found
        if foreign and key:
            own = jaxpr_as_fun(with_own_constants(trace.jaxpr))
            trace = compiler.traced(lambda *x: jax.tree.unflatten(results, own(*x)), shapes)
        with without_collection():
            lowered = trace.lower()
        executable = compiler.compiled(lowered, options)
        if (path := _entry(name, key)) and (kernel := executables.packed(executable)):
            disk_cache.store(path, kernel)
        return key, executable


def _kept(name: str, key: str, device: Any) -> Callable[..., Any] | None:
    if (found := memory_cache.load(key)) is None and (path := _entry(name, key)):
        # Whatever stops a kernel from loading, compiling it again is the remedy.
        with contextlib.suppress(Exception), crash_guard.running(path):
            if kernel := disk_cache.load(path):
                return partial(_run_loaded, executables.unpacked(kernel, device), path)
    return found


def _entry(name: str, key: str | None) -> Path | None:
    path = disk_cache.entry(name, key)
    return None if path is None or crash_guard.is_barred(path) else path


def _run_loaded(executable: Any, path: Path, *leaves: Any) -> Any:
    with crash_guard.running(path):
        return jax.block_until_ready(executable(*leaves))
