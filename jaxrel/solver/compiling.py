"""How kernels are compiled: soon for a little work, and well for a lot."""

import contextlib
import hashlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxrel.numerics.precision import real_dtype
from jaxrel.solver import kernel_cache
from jaxrel.solver.chunks import default_device, is_tracing

# Moving code out of a loop would run it even where `loops.when` skips the loop.
_ALWAYS = {"xla_disable_hlo_passes": "while-loop-invariant-code-motion"}
_SOON = {"xla_cpu_use_fusion_emitters": False}
_WELL = {"xla_cpu_prefer_vector_width": 512}
# Where each core has a thread of ours, XLA's own threads only get in the way.
_UNTHREADED = {
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}

_MUCH_WORK = 30_000  # microseconds
_GROWTH = 8
_MOST_PROGRAMS = 64
_BY_TEXT: dict[Any, Any] = {}
_BY_TEXT_LOCK = threading.Lock()
_JAX_CACHE_HITS: list[None] = []
_EXPECTED: ContextVar[float | None] = ContextVar("expected", default=None)


@contextlib.contextmanager
def expecting(microseconds: float) -> Iterator[None]:
    """Choose by this much work alone, whatever ran before: the two ways differ in the last bit."""
    token = _EXPECTED.set(microseconds)
    try:
        yield
    finally:
        _EXPECTED.reset(token)


class Kernel:
    """A function, to be compiled in either way.

    XLA's older CPU code generator compiles sooner, but leaves many loops unvectorised. It serves
    until a call is both large and far larger than the first, so that like calls never recompile.
    """

    def __init__(self, function: Callable[..., Any], identity: Any, threaded: bool) -> None:
        self._soon, self._well = (
            Program(function, identity, compiler_options(well, threaded)) for well in (False, True)
        )
        self._first_work: float | None = None
        self._is_large = False

    def for_work(self, microseconds: float) -> Callable[..., Any]:
        """For calls that have about that much work in all."""
        if (expected := _EXPECTED.get()) is not None:
            return self._well if expected > _MUCH_WORK else self._soon
        self._is_large |= microseconds > max(_MUCH_WORK, _GROWTH * (self._first_work or 0))
        self._first_work = self._first_work or microseconds
        return self._well if self._is_large else self._soon


class Program:
    """Like `jax.jit`, but it keeps what it compiles on disk, and one thread alone compiles.

    `identity` is what decides the function's trace. With it, a later process need not even trace.
    Without, or if it holds the user's code, the traced program is itself the key.
    """

    def __init__(
        self, function: Callable[..., Any], identity: Any = None, options: Any = None
    ) -> None:
        self._function, self._identity = function, identity
        self._options = compiler_options() if options is None else options
        self._executables: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        if is_tracing():
            return self._function(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [x if isinstance(x, jax.Array) else np.asarray(x) for x in leaves]
        key = default_device(), real_dtype(), structure, *((x.shape, x.dtype) for x in leaves)
        if key not in self._executables:
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._executables:
                    self._executables[key] = self._build(structure, leaves)
        return self._executables[key](*leaves)

    def _build(self, structure: Any, leaves: list[Any]) -> Any:
        device, name = default_device(), getattr(self._function, "__name__", "program")
        shapes = [jax.ShapeDtypeStruct(x.shape, jax.typeof(x).dtype) for x in leaves]
        target = device.client.platform_version, device.device_kind, device.id, self._options
        path = None
        if self._identity is not None:
            path = kernel_cache.entry(name, (self._identity, structure, shapes, target))
        if found := _loaded(path, device):
            return found

        def flat(*leaves: Any) -> Any:
            return self._function(*jax.tree.unflatten(structure, leaves))

        lowered = jax.jit(flat, keep_unused=True).lower(*shapes)
        if path is not None:
            return _compiled(lowered, self._options, path)
        text = lowered.as_text()
        if "callback" in text:  # which the text names only by a number
            return _compiled(lowered, self._options, None)
        key = hashlib.sha256(text.encode()).hexdigest(), repr(target), lowered.out_tree
        if (found := _BY_TEXT.get(key)) is None:
            path = kernel_cache.entry(name, key)
            found = _loaded(path, device) or _compiled(lowered, self._options, path)
            with _BY_TEXT_LOCK:
                _BY_TEXT[key] = found
                if len(_BY_TEXT) > _MOST_PROGRAMS:
                    del _BY_TEXT[next(iter(_BY_TEXT))]
        return found


def _compiled(lowered: Any, options: dict[str, Any], path: Path | None) -> Any:
    hits = len(_JAX_CACHE_HITS)
    executable = lowered.compile(_accepted(options))
    # What JAX has loaded from its own cache cannot be stored again: it loses its machine code.
    if path is not None and len(_JAX_CACHE_HITS) == hits:
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            code, *trees = serialize_executable.serialize(executable)
            # On loading, XLA would report these two tuning hints as features that the CPU lacks.
            for hint in (b"prefer-no-gather", b"prefer-no-scatter"):
                code = code.replace(b"+" + hint, b"-" + hint)
            kernel_cache.store(path, (code, *trees))
    return executable


def _loaded(path: Path | None, device: Any) -> Any:
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        if (kept := kernel_cache.load(path)) is not None:
            code, arguments, results = kept
            return serialize_executable.deserialize_and_load(
                code, arguments, results, device.client, [device]
            )
    return None


def _note_hit(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _JAX_CACHE_HITS.append(None)


jax.monitoring.register_event_listener(_note_hit)


def compiler_options(well: bool = False, threaded: bool = True) -> dict[str, Any]:
    return _ALWAYS | (_WELL if well else _SOON) | ({} if threaded else _UNTHREADED)


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Those of them that this XLA knows."""
    if _are_known(tuple((_WELL | _SOON | _UNTHREADED).items())):
        return options
    return {name: value for name, value in options.items() if _are_known(((name, value),))}


@cache
def _are_known(options: tuple[tuple[str, Any], ...]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True
