"""Arithmetic and logic, on numbers or on arrays of samples."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Operation = tuple[Callable[..., Any], tuple[int, ...]]
"""A function, and how many arguments it takes, if that is fixed."""


def _chained(function: Callable[[Any, Any], Any]) -> Operation:
    return lambda *values: reduce(function, values), ()


def _logical(function: Callable[[Any, Any], Any]) -> Operation:
    return lambda *values: reduce(function, [value != 0 for value in values]), ()


_UNARY = {
    "neg": np.negative,
    "not": np.logical_not,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    **{name: getattr(np, name) for name in ("cos", "cosh", "sin", "sinh", "tan", "tanh")},
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "sqrt", "ceil", "floor")},
}
_BINARY = {
    # As in SCRAM, it is the remainder of whole numbers, with the sign of the first.
    "mod": lambda top, bottom: np.fmod(np.trunc(top), np.trunc(bottom)),
    "pow": np.power,
    "eq": np.equal,
    "df": np.not_equal,
    "lt": np.less,
    "gt": np.greater,
    "leq": np.less_equal,
    "geq": np.greater_equal,
}
OPERATIONS: dict[str, Operation] = {
    **{name: (function, (1,)) for name, function in _UNARY.items()},
    **{name: (function, (2,)) for name, function in _BINARY.items()},
    "pi": (lambda: np.pi, (0,)),
    "add": _chained(np.add),
    "sub": _chained(np.subtract),
    "mul": _chained(np.multiply),
    "div": _chained(np.divide),
    "min": _chained(np.minimum),
    "max": _chained(np.maximum),
    "mean": (lambda *values: sum(values) / len(values), ()),
    "and": _logical(np.logical_and),
    "or": _logical(np.logical_or),
}
