"""The warning for a result that misses the accuracy contract."""

import inspect
import warnings

_LIBRARIES = {"jaxrel", "jax", "jaxlib", "equinox", "contextlib", "functools"}


class AccuracyWarning(UserWarning):
    """Some values or derivatives still miss the accuracy contract after every refinement."""


def warn(message: str) -> None:
    """It points at the caller's line, however many frames of libraries lie between."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, level)
