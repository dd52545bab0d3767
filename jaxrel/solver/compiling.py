"""How kernels are compiled: soon for a little work, and well for a lot."""

import threading
from collections.abc import Callable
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


class Kernel:
    """A jitted function that only one thread compiles.

    XLA's older CPU code generator compiles sooner, but leaves many loops unvectorised. It serves
    until a call is both large and far larger than the first, so that like calls never recompile.
    """

    def __init__(self, function: Callable[..., Any], threaded: bool) -> None:
        self._function, self._threaded, self._lock = function, threaded, threading.Lock()
        self._first_work: float | None = None
        self._is_final = False
        self._ready: set[Any] = set()
        self._compiling: dict[Any, threading.Lock] = {}

    def expect(self, microseconds: float) -> None:
        """Say how much work the next calls have in all."""
        with self._lock:
            first = self._first_work
            worthwhile = microseconds > max(_MUCH_WORK, _GROWTH * (first or 0))
            if first is None or (worthwhile and not self._is_final):
                self._first_work, self._is_final = microseconds, worthwhile or not _accepted(_SOON)
                options = compiler_options(self._is_final, self._threaded)
                self.jitted = jax.jit(self._function, compiler_options=options)
                self._ready = set()

    def __call__(self, *arguments: Any) -> Any:
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        key = device, *map(np.shape, jax.tree.leaves(arguments))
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
    return dict(filter(_is_known, options.items()))


@cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True
