"""How kernels are compiled: soon for a little work, and well for a lot."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from jaxrel.solver.chunks import on_accelerator
from jaxrel.solver.compilation.compiler import compiler_options
from jaxrel.solver.compilation.program import Program
from jaxrel.solver.compilation.versions import HAS_OLD_GENERATOR

# In microseconds. Without the old generator, most kernels gain nothing from being compiled well.
_MUCH_WORK = 150_000 if HAS_OLD_GENERATOR else 5_000_000
_GROWTH = 4
_EXPECTED: ContextVar[float | None] = ContextVar("expected", default=None)


@contextlib.contextmanager
def expecting(microseconds: float) -> Iterator[None]:
    """Choose by this much work alone, whatever ran before: the two ways differ in the last bit."""
    token = _EXPECTED.set(microseconds)
    try:
        yield
    finally:
        _EXPECTED.reset(token)


def expected_work() -> float | None:
    """In microseconds, if the caller has said how much there is in all."""
    return _EXPECTED.get()


class Kernel:
    """A function, to be compiled in either way.

    The quick way leaves more loops unvectorised. It serves until a call is both large and far
    larger than the first, so that like calls never recompile.
    """

    def __init__(self, function: Callable[..., Any], identity: Any, threaded: bool) -> None:
        self._soon, self._well = (
            Program(function, identity, compiler_options(well, threaded)) for well in (False, True)
        )
        self.function = function
        self._first_work: float | None = None
        self._is_large = False

    def for_work(self, microseconds: float) -> Callable[..., Any]:
        """For calls that have about that much work in all."""
        if on_accelerator():
            return self._well
        if (expected := _EXPECTED.get()) is not None:
            return self._well if expected > _MUCH_WORK else self._soon
        self._is_large |= microseconds > max(_MUCH_WORK, _GROWTH * (self._first_work or 0))
        self._first_work = self._first_work or microseconds
        return self._well if self._is_large else self._soon
