"""A chain's rates as a generator matrix, dense or sparse, checked entry by entry."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from jaxrel.numerics.precision import epsilon, real_dtype
from jaxrel.solver.arguments.checks import FINITE, ArgumentError, checked, is_traced, require
from jaxrel.solver.functions.params import (
    call_with,
)
from jaxrel.solver.functions.user_function import UserFunction
from jaxrel.systems.markov.states import checked_size
from jaxrel.systems.markov.transitions import Transitions

_RATE = "a finite rate, 0 or more, as it is off the diagonal"


def is_sparse(generator: Any) -> bool:
    return sparse.issparse(generator) or type(generator).__name__ in ("BCOO", "BCSR")


def dense_generator(generator: Any) -> Any:
    slack = _slack(generator)
    matrix = checked("generator", generator, FINITE)
    _require_square(matrix.shape[-2:], matrix.shape)
    if is_traced(matrix):
        return matrix
    diagonal, ones = np.diagonal(matrix, axis1=-2, axis2=-1), np.ones(matrix.shape[-1])
    # Large batches are checked in few passes; the slow ones only find the entry to blame.
    if np.count_nonzero(matrix < 0) > np.count_nonzero(diagonal < 0):
        require("generator", matrix, (matrix >= 0) | (np.diag(ones) > 0), _RATE)
    sums = matrix @ ones
    if np.all(abs(sums) <= -_tolerance() * diagonal):
        return matrix
    _require_balance([x.sum(axis) for axis in (-1, -2) for x in (matrix, abs(matrix))], slack)
    # The rates off the diagonal are what counts, so coarsely rounded sums are made exact.
    return matrix - np.diag(ones) * sums[..., None]


def traced_generator(function: Callable[..., Any], params: Any, corners: Any) -> UserFunction:
    traced = UserFunction("generator", "(t, params)", function, (None, params), call_with, corners)
    _require_square(traced.trace.shape, traced.trace.shape)
    return traced


def balances(matrix: Any) -> Any:
    return (abs(matrix.sum(-1)) <= _tolerance() * abs(matrix).sum(-1)).all()


def _tolerance() -> float:
    return max(1e-9, 8 * epsilon())


def sparse_generator(generator: Any) -> tuple[Transitions, int]:
    """The transitions and the number of states. Entries in the same place add."""
    _require_square(generator.shape, generator.shape)
    size = checked_size("generator", generator.shape[0])
    if sparse.issparse(generator):
        matrix = sparse.coo_array(generator)
        rows, columns, values = matrix.row, matrix.col, matrix.data
    else:
        matrix = generator.to_bcoo() if hasattr(generator, "to_bcoo") else generator
        if is_traced(matrix.indices) or matrix.n_sparse != 2:
            problem = "generator must have two sparse axes, and only its data may be traced."
            raise ArgumentError("generator", problem)
        (rows, columns), values = np.asarray(matrix.indices).T, matrix.data
    inside = (rows < size) & (columns < size)  # JAX pads with entries beyond the edge
    kept = inside & (rows != columns)
    if not is_traced(values):
        values = np.asarray(values)
        _check_entries(rows[inside], columns[inside], values[inside], size)
        kept &= values > 0
    return Transitions.of_numbers(
        rows[kept], columns[kept], values[kept].astype(real_dtype())
    ), size


def _check_entries(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int) -> None:
    if values.dtype.kind not in "iuf":
        raise ArgumentError("generator", f"generator holds {values.dtype}, but must hold rates.")
    bad = ~np.isfinite(values) | ((values < 0) & (rows != columns))
    if bad.any():
        first = np.argmax(bad)
        entry = f"generator[{rows[first]}, {columns[first]}]"
        raise ArgumentError("generator", f"{entry} is {values[first]:.12g}, but must be {_RATE}.")
    sums = [np.bincount(at, x, size) for at in (rows, columns) for x in (values, abs(values))]
    _require_balance(sums, _slack(values))


def _slack(generator: Any) -> float:
    return 1e-6 if getattr(generator, "dtype", None) == np.float32 else _tolerance()


def _require_square(last_two: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if len(last_two) != 2 or last_two[0] != last_two[1] or not last_two[0]:
        raise ArgumentError("generator", f"generator has shape {shape}, but must be square.")


def _require_balance(sums: list[Any], slack: float) -> None:
    rows, row_sizes, columns, column_sizes = sums
    allowed = "0: the diagonal holds minus the sum of the row's other rates"
    if np.all(abs(columns) <= slack * column_sizes):
        allowed = (
            "0. The columns do sum to 0, so give the transpose: [i, j] is the rate from i to j"
        )
    require("generator", rows, abs(rows) <= slack * row_sizes, allowed, "the sum of row generator")
