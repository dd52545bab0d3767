"""Solve a small call at once in NumPy, for as long as that is quicker than compiling it."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxrel.arrays.host.run import Run, TooLargeError, running_on_host
from jaxrel.arrays.host.values import flushed, lifted
from jaxrel.numerics.precision import real_dtype
from jaxrel.numerics.work import NUMBERS_A_MICROSECOND
from jaxrel.solver.compilation.kernel import expected_work

MOST_POINTS = 64
"""A call with more is compiled."""
_MOST_VALUES = 2**16
_SMALL_SWEEP_MICROSECONDS = 60_000  # compiled
_PATIENCE = 0.4  # as a share of the time to compile
_PATIENCE_TO_COUNT = 0.1
_RENT = 3  # times the time to compile, that all the calls of one formula may take
_FEWER_ROWS = 8  # times, when an array grows too large


@dataclasses.dataclass
class _Account:
    """What one formula has cost this process so far."""

    microseconds: float = 0.0
    is_closed: bool = False
    """Whether it is now compiled, however small the call."""


@lru_cache(maxsize=4096)
def _account(_formula: Hashable) -> _Account:
    return _Account()


def forget_accounts() -> None:
    _account.cache_clear()


def may_interpret() -> bool:
    return os.environ.get("JAXREL_COMPILE") != "always" and real_dtype() == np.float64


def is_small(points: int, values: int) -> bool:
    """Whether a call with that many parameter points, and results in all, is tried on the host."""
    if (whole_sweep := expected_work()) is not None:
        return whole_sweep <= _SMALL_SWEEP_MICROSECONDS and may_interpret()
    return points <= MOST_POINTS and values <= _MOST_VALUES and may_interpret()


def interpreted(
    formula: Hashable, on_block: Callable[[list[Any]], Any], rows: Sequence[np.ndarray]
) -> list[np.ndarray] | None:
    """The leaves of `on_block(rows)`, or None if it should be compiled.

    That is so if one call would take longer than compiling, or if all the calls so far have.
    """
    # The two ways differ in the last bit, so a sweep's choice must not depend on what ran before.
    account = _account(formula) if expected_work() is None else _Account()
    if account.is_closed:
        return None
    try:
        found, run = _in_blocks(on_block, rows)
    except Exception as error:
        # JAX has what is lacking here, or else raises the error that the user should see.
        given_up(error)
        account.is_closed = True
        return None
    account.microseconds += run.microseconds
    account.is_closed = account.microseconds > _RENT * run.microseconds_to_compile
    return found


def compiled_microseconds(
    on_block: Callable[[list[Any]], Any], rows: Sequence[np.ndarray]
) -> float | None:
    """Roughly what its kernel would take. None if a trace would tell that sooner than a run."""
    if may_interpret():
        with contextlib.suppress(Exception), running_on_host(_PATIENCE_TO_COUNT) as run:
            on_block(list(map(_as_given, rows)))
            return run.numbers / NUMBERS_A_MICROSECOND
    return None


def given_up(error: Exception) -> None:
    """A place for tests to learn why a formula was not run on the host."""


def on_the_host(function: Callable[..., Any], *arguments: Any, patience: float = math.inf) -> Any:
    """A function of jaxrel's own, from arrays of NumPy's to others. See `Run.patience`."""
    with running_on_host(patience):
        return jax.tree.map(_as_numpy, function(*jax.tree.map(lifted, arguments)))


def at_once(function: Callable[..., Any], *arguments: Any) -> Any:
    """A small function that may call the user's code, in NumPy. It is compiled if it must be."""
    if real_dtype() == np.float64:
        with contextlib.suppress(Exception):
            return on_the_host(function, *arguments, patience=_PATIENCE)
    with jax.core.eval_context():
        return jax.tree.map(np.asarray, jax.jit(function)(*arguments))


def _in_blocks(
    on_block: Callable[[list[Any]], Any], rows: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], Run]:
    size = len(rows[0])
    while size > 1:
        with contextlib.suppress(TooLargeError):
            return _in_blocks_of(size, on_block, rows)
        size = math.ceil(size / _FEWER_ROWS)
    return _in_blocks_of(1, on_block, rows)


def _in_blocks_of(
    size: int, on_block: Callable[[list[Any]], Any], rows: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], Run]:
    starts, parts = range(0, len(rows[0]), size), []
    with running_on_host(_PATIENCE / len(starts)) as run:
        for _, start in zip(run.turns(), starts, strict=False):
            found = on_block([_as_given(x[start : start + size]) for x in rows])
            parts.append([_as_numpy(x) for x in jax.tree.leaves(found)])
            run.patience = _PATIENCE * min(len(parts) + 1, len(starts)) / len(starts)
    return list(map(np.concatenate, zip(*parts, strict=True))), run


def _as_given(x: np.ndarray) -> Any:
    normal = flushed(x)
    return lifted(x if np.array_equal(x, normal, equal_nan=True) else normal)


def _as_numpy(x: Any) -> np.ndarray:
    return np.asarray(lifted(x).data)
