"""The values along one axis of a sweep: a list, `linspace`, `geomspace` or `range`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.messages import shown

MAX_VALUES = 10_000_000
FORMS = ("linspace", "geomspace", "range")


def read_values(spec: Any, key: str) -> Float[np.ndarray, " values"]:
    """The numbers that `spec` stands for: at least one, and no NaN."""
    if not isinstance(spec, Mapping):
        return _numbers(spec, key)
    if len(check_table(spec, key, FORMS)) != 1:
        raise SpecError(key, f"give exactly one of {', '.join(FORMS)}, or a list of numbers.")
    [(form, given)] = spec.items()
    key = dotted(key, form)
    numbers = _numbers(given, key).tolist()
    if not np.isfinite(numbers).all():
        raise SpecError(key, f"expected finite numbers, got {shown(given)}.")
    return _range(numbers, key) if form == "range" else _spaced(form, numbers, key)


def _numbers(spec: Any, key: str) -> np.ndarray:
    if isinstance(spec, range):
        _check_count(len(spec), key)
    # NumPy would turn true into 1, and a list with one string into a list of strings.
    for item in spec if isinstance(spec, list | tuple) else [spec]:
        if not isinstance(item, range) and _array(item).dtype.kind not in "iuf":
            expected = "a number" if item is not spec else "a list of numbers"
            raise SpecError(key, f"expected {expected}, got {shown(item)}.")
    values = _array(spec)
    if values.ndim > 1 or values.dtype == object:
        raise SpecError(key, f"expected a flat list of numbers, got {shown(spec)}.")
    _check_count(values.size, key)
    if np.isnan(values).any():
        raise SpecError(key, "expected a number, got nan.")
    return values.astype(np.float64).reshape(-1)


def _array(value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError:  # Lists of unequal length.
        return np.asarray(None)


def _spaced(form: str, numbers: list[float], key: str) -> np.ndarray:
    if len(numbers) != 3:
        raise SpecError(key, f"expected [first, last, count], got {len(numbers)} numbers.")
    first, last, count = numbers
    if not count.is_integer() or count < 1:
        problem = f"the count in [first, last, count] is {count:g}. Give a whole number from 1 up."
        raise SpecError(key, problem)
    _check_count(int(count), key)
    if form == "linspace":
        return np.linspace(first, last, int(count))
    if np.sign(first) * np.sign(last) <= 0:
        problem = f"cannot reach or cross 0, but runs from {first:g} to {last:g}. Use linspace."
        raise SpecError(key, problem)
    return np.geomspace(first, last, int(count))


def _range(numbers: list[float], key: str) -> np.ndarray:
    if len(numbers) > 3:
        raise SpecError(key, f"expected [start, stop, step], got {len(numbers)} numbers.")
    if not all(number.is_integer() and abs(number) <= 2**53 for number in numbers):
        raise SpecError(key, "expected whole numbers up to 2**53. For others use linspace.")
    if numbers[2:] == [0]:
        raise SpecError(key, "the step cannot be 0.")
    steps = range(*map(int, numbers))
    if not steps:
        raise SpecError(key, f"{steps} is empty. As in Python, the stop is left out.")
    _check_count(len(steps), key)
    return np.arange(steps.start, steps.stop, steps.step).astype(np.float64)


def _check_count(count: int, key: str) -> None:
    if not 1 <= count <= MAX_VALUES:
        raise SpecError(key, f"has {count:,} values. Give from 1 to {MAX_VALUES:,}.")
