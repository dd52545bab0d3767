"""How kernels are compiled: soon for a little work, and well for a lot."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import jax
import numpy as np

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
_EXPECTED: ContextVar[float | None] = ContextVar("expected", default=None)


@contextmanager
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

    def __init__(self, function: Callable[..., Any], threaded: bool) -> None:
        self._soon = _Jitted(function, compiler_options(False, threaded))
        self._well = _Jitted(function, compiler_options(True, threaded))
        self._first_work: float | None = None
        self._is_large = False

    def for_work(self, microseconds: float) -> Callable[..., Any]:
        """For calls that have about that much work in all."""
        if not _accepted(_SOON):
            return self._well
        if (expected := _EXPECTED.get()) is not None:
            return self._well if expected > _MUCH_WORK else self._soon
        self._is_large |= microseconds > max(_MUCH_WORK, _GROWTH * (self._first_work or 0))
        self._first_work = self._first_work or microseconds
        return self._well if self._is_large else self._soon


class _Jitted:
    """Only one thread compiles it for each device and shape."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.jitted = jax.jit(function, compiler_options=options)
        self._ready: set[Any] = set()
        self._compiling: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        leaves, structure = jax.tree.flatten(arguments)
        key = device, structure, *map(np.shape, leaves)
        if key not in self._ready:
            with self._compiling.setdefault(key, threading.Lock()):
                if key not in self._ready:
                    found = self.jitted(*arguments)
                    self._ready.add(key)
                    return found
        return self.jitted(*arguments)


@cache
def compiler_options(well: bool = False, threaded: bool = True) -> dict[str, Any]:
    """Those of them that this XLA knows."""
    return _accepted(_ALWAYS | (_WELL if well else _SOON) | ({} if threaded else _UNTHREADED))


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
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
