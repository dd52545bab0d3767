"""One run of a formula on the host, and a count of its work beside that of compiling it.

Work is counted and never timed, so that a call takes the same way on every machine and every day.
"""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

MOST_NUMBERS = 2**23
"""In one array."""
_MICROSECONDS_A_STEP = 10.0
_NUMBERS_A_MICROSECOND = 500.0
_MICROSECONDS_TO_COMPILE = 100_000.0
_TO_COMPILE_A_STEP = 3_000.0


class UnsupportedError(Exception):
    """The formula uses something that only JAX has."""


class TooLongError(Exception):
    """Compiling the formula would be quicker than going on."""


class TooLargeError(Exception):
    """An array would have more than `MOST_NUMBERS`."""


class Run:
    __slots__ = ("batches", "numbers", "orders", "patience", "repeated", "steps", "underflowed")

    def __init__(self, patience: float) -> None:
        self.patience = patience
        """The share of the time to compile after which it gives up."""
        self.steps = self.numbers = 0
        self.repeated = 0
        """The steps in later turns of loops, which a compiler would not see again."""
        self.batches = self.orders = 0
        """How many calls of `vmap` and of `jvp` are under way."""
        self.underflowed = False

    @property
    def microseconds(self) -> float:
        """Roughly what it has taken so far."""
        return self.steps * _MICROSECONDS_A_STEP + self.numbers / _NUMBERS_A_MICROSECOND

    @property
    def microseconds_to_compile(self) -> float:
        return _MICROSECONDS_TO_COMPILE + (self.steps - self.repeated) * _TO_COMPILE_A_STEP

    def turns(self) -> Iterator[int]:
        """Count the turns of a loop, for as long as that is worth it."""
        yield 0
        distinct, turn = self.steps - self.repeated, 0
        while True:
            self.repeated = self.steps - distinct
            if self.microseconds > self.patience * self.microseconds_to_compile:
                raise TooLongError
            yield (turn := turn + 1)

    def require_room(self, shape: tuple[int, ...]) -> None:
        if self.patience < math.inf and math.prod(shape) > MOST_NUMBERS:
            raise TooLargeError

    def _note_underflow(self, *_: Any) -> None:
        self.underflowed = True


RUN: ContextVar[Run | None] = ContextVar("run", default=None)
current: Any = RUN.get


@contextlib.contextmanager
def running_on_host(patience: float = math.inf) -> Iterator[Run]:
    """Within it, `jaxrel.arrays` computes in NumPy. See `Run.patience`."""
    token = RUN.set(run := Run(patience))
    try:
        with np.errstate(all="ignore", under="call", call=run._note_underflow):
            yield run
    finally:
        RUN.reset(token)


@contextlib.contextmanager
def tracing_again() -> Iterator[None]:
    """Within it, `jaxrel.arrays` is JAX, even in the course of a run."""
    token = RUN.set(None)
    try:
        yield
    finally:
        RUN.reset(token)
