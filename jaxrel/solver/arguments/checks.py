"""What values an argument may take, and the error when it takes another."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxrel.arrays import HostArray, jnp, lax
from jaxrel.memory import require_memory
from jaxrel.numerics.precision import epsilon, real_dtype

Numbers = ArrayLike | Sequence[Any]
"""A number, or a list or array of them."""

_BYTES_IN_A_LIST = 40
_STAND_INS = (jax.core.Tracer, HostArray)
_DEFERRED = ContextVar("deferred", default=False)


class ArgumentError(ValueError):
    """A bad argument. The message names it, its value and what is allowed."""

    def __init__(self, argument: str, message: str) -> None:
        super().__init__(argument, message)
        self.argument = argument

    def __str__(self) -> str:
        return str(self.args[1])


class Domain(NamedTuple):
    """The values allowed. `contains` must work on NumPy and on JAX arrays."""

    description: str
    contains: Callable[[Any], Any]
    whole: bool = False


FINITE = Domain("a finite number", lambda x: abs(x) < np.inf)
POSITIVE = Domain("a finite number above 0", lambda x: (x > 0) & (x < np.inf))
NON_NEGATIVE = Domain("a finite number, 0 or more", lambda x: (x >= 0) & (x < np.inf))
PROBABILITY = Domain("a probability, from 0 to 1", lambda x: (x >= 0) & (x <= 1))
TARGET_RELIABILITY = Domain("a reliability above 0 and below 1", lambda x: (x > 0) & (x < 1))
TIME = Domain("a time, 0 or more", lambda x: x >= 0)


def count(least: int, most: int = 10**9) -> Domain:
    """The whole numbers in a range."""
    return Domain(
        f"a whole number from {least:,} to {most:,}",
        lambda x: (x >= least) & (x <= most) & (x // 1 == x),
        whole=True,
    )


def is_traced(*values: Any) -> bool:
    """Whether any number in `values` is only a stand-in, as under `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, _STAND_INS) for leaf in jax.tree.leaves(values))


def known(value: Any) -> Any:
    """A pytree with its numbers in NumPy, which `grad` allows. None under `jit` or `vmap`."""
    if is_traced(value):
        value = lax.stop_gradient(value)
    return None if is_traced(value) else jax.tree.map(np.asarray, value)


def checked(name: str, value: Any, domain: Domain) -> Any:
    """`value` as an array. A traced one cannot be checked yet: the kernel makes it NaN if bad."""
    if type(value) is float and not domain.whole and domain.contains(value):
        array = np.array(value, real_dtype())
        array.flags.writeable = False
        return array
    if is_traced(value):
        # Under `grad`, even a conversion that changes nothing takes a millisecond.
        if getattr(value, "dtype", None) == real_dtype() and not getattr(value, "weak_type", True):
            return value
        traced = jnp.asarray(value)
        keep_whole = domain.whole and jnp.issubdtype(traced.dtype, jnp.integer)
        return traced if keep_whole else traced.astype(real_dtype())
    numbers = _as_numbers(name, value, domain)
    with np.errstate(invalid="ignore"):
        require(name, numbers, domain.contains(numbers), domain.description)
    numbers = numbers.astype(int if domain.whole else real_dtype())
    numbers.flags.writeable = False
    return numbers


@contextmanager
def rules_deferred() -> Iterator[None]:
    """Build models as if their numbers were traced, so that `_valid` can judge each point."""
    token = _DEFERRED.set(True)
    try:
        yield
    finally:
        _DEFERRED.reset(token)


def require(name: str, values: Any, holds: Any, allowed: str, subject: str = "") -> None:
    """Raise for the first of `values` for which `holds` is false, unless that is not known yet."""
    if _DEFERRED.get() or is_traced(values, holds) or np.all(holds):
        return
    holds = np.asarray(holds)
    index = np.unravel_index(np.argmin(holds), holds.shape)
    where = subject or name
    if np.ndim(values):
        where += f"[{', '.join(map(str, index))}]"
    value = np.broadcast_to(values, holds.shape)[index]
    raise ArgumentError(name, f"{where} is {value:.12g}, but must be {allowed}.")


def _as_numbers(name: str, value: Any, domain: Domain) -> np.ndarray:
    if isinstance(value, range):
        # NumPy makes a list of it first.
        require_memory(f"The {len(value):,} values of {name}", _BYTES_IN_A_LIST * len(value))
    try:
        array = np.asarray(value)
    except ValueError:
        problem = f"{name} has rows of unequal length: {shortened(value)}. Give a regular array."
        raise ArgumentError(name, problem) from None
    if array.dtype == object and all(
        type(x) in (int, float) or isinstance(x, np.number) for x in array.flat
    ):
        # Whole numbers past 64 bits.
        with suppress(OverflowError, TypeError):
            array = array.astype(float)
    has_flag = isinstance(value, list | tuple) and bool in map(type, np.asarray(value, object).flat)
    if array.dtype.kind not in "iuf" or has_flag or np.ma.is_masked(value):
        raise ArgumentError(
            name, f"{name} is {shortened(value)}, but must be {domain.description}."
        )
    return array


def shortened(value: Any) -> str:
    """A value as it fits in a one-line message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def as_vector(name: str, value: Any) -> Any:
    """A list that holds arrays, as one array with the list's axis last."""
    if not isinstance(value, list | tuple):
        return value
    if not any(isinstance(entry, np.ndarray | jax.Array | HostArray) for entry in value):
        return value
    xp = jnp if is_traced(value) else np
    try:
        return xp.stack(xp.broadcast_arrays(*map(xp.asarray, value)), axis=-1)
    except (ValueError, TypeError):
        shapes = ", ".join(str(np.shape(entry)) for entry in value)
        problem = f"{name} has entries of shapes {shapes}, but they must broadcast."
        raise ArgumentError(name, problem) from None


def totals_one(chances: Any) -> Any:
    """Whether chances add up to 1 along their last axis, as nearly as typed decimals can."""
    return abs(chances.sum(axis=-1) - 1) <= max(1e-9, 100 * epsilon())


def require_total_of_one(name: str, chances: Any) -> None:
    require(name, chances.sum(axis=-1), totals_one(chances), "1", f"the sum of {name}")
