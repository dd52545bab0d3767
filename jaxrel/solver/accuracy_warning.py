"""The warning for a result that misses the accuracy contract, or that was hardly meant."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

from jaxrel.solver.model import Model

_LIBRARIES = {"jaxrel", "jax", "jaxlib", "equinox", "contextlib", "functools"}
_MUTED: ContextVar[frozenset[str]] = ContextVar("muted", default=frozenset())


class AccuracyWarning(UserWarning):
    """Some values or derivatives still miss the accuracy contract after every refinement.

    It also marks an answer that leaves out part of the model, such as the repairs of redundant
    units in a structure's `reliability`.
    """


def warn(message: str) -> None:
    """It points at the caller's line, however many frames of libraries lie between."""
    if "all" in _MUTED.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, level)


def warn_of_caveat(model: Model, metric: str | None = None) -> None:
    """With no metric, for the model's life up to its first failure."""
    if not _MUTED.get() and (caveat := model._caveat(metric)):
        warn(caveat)


def warn_of_limit(model: Model, metric: str) -> None:
    """A metric with repair is the long run's at an infinite time, and has that one's caveat."""
    if "steady_availability" in model.metrics and not _MUTED.get() and not model._caveat(metric):
        warn_of_caveat(model, "steady_availability")


@contextmanager
def muted(which: Literal["caveats", "all"]) -> Iterator[None]:
    """For jaxrel's own questions. Unlike a filter of warnings, it leaves other threads alone."""
    token = _MUTED.set(_MUTED.get() | {which})
    try:
        yield
    finally:
        _MUTED.reset(token)
