"""Arrays on the host: NumPy's with hidden axes for `vmap`, and pairs of them for `jvp`."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxrel.arrays.host.run import MOST_NUMBERS, UnsupportedError, current

Function = Callable[..., Any]

_SMALLEST = np.finfo(np.float64).tiny
_SCALARS = frozenset({float, int, bool, complex})


class Value:
    """What a formula sees as an array. `library.py` gives it its operators and methods."""

    __slots__ = ()
    __array_priority__ = 100
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return functools.reduce(int.__mul__, self.shape, 1)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of an array with no axes")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))  # type: ignore[index]

    # Either would lose the hidden axes or the derivative without a word.
    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise UnsupportedError("conversion to NumPy")

    def __bool__(self) -> bool:
        raise UnsupportedError("conversion to bool")


class Batched(Value):
    """The first `depth` axes of `data` are hidden: one for each `vmap`, from the outermost in.

    A hidden axis has a length of 1, or is left out at the end, if the value does not vary along it.
    """

    __slots__ = ("data", "depth", "shape")

    def __init__(self, data: Any, depth: int = 0) -> None:
        self.data, self.depth, self.shape = data, depth, data.shape[depth:]

    @property
    def dtype(self) -> np.dtype:  # type: ignore[override]
        return self.data.dtype

    @property
    def batch(self) -> tuple[int, ...]:
        return self.data.shape[: self.depth]

    def deepened(self, depth: int, ndim: int = 0) -> np.ndarray:
        """The data with that many hidden axes, and at least that many others."""
        extra = depth - self.depth + max(ndim - len(self.shape), 0)
        return self.data.reshape(self.batch + (1,) * extra + self.shape) if extra else self.data


class Dual(Value):
    """A value and its derivative. Either may be a `Dual` of a lower `order`: of an outer `jvp`."""

    __slots__ = ("order", "primal", "shape", "tangent")

    def __init__(self, primal: Any, tangent: Any, order: int) -> None:
        self.primal, self.tangent, self.order, self.shape = primal, tangent, order, primal.shape

    @property
    def dtype(self) -> np.dtype:  # type: ignore[override]
        return self.primal.dtype


def lifted(x: Any) -> Any:
    """A number or an array as a `Value`."""
    if isinstance(x, Value):
        return x
    data = np.asarray(x)
    if data.dtype.kind not in "biufc":
        raise UnsupportedError(f"an array of {data.dtype}")
    return Batched(data)


def plain(x: Any) -> Any:
    """A value without its derivatives."""
    while type(x) is Dual:
        x = x.primal
    return x


def zeros_like(x: Any) -> Batched:
    return Batched(np.zeros(np.shape(x), x.dtype if isinstance(x, Value) else np.result_type(x)))


def made(data: Any, depth: int) -> Batched:
    """The result of one step, counted."""
    run = current()
    run.steps += 1
    run.numbers += data.size
    if run.underflowed:
        # XLA has no subnormal numbers, and formulas count on that: those have too few digits.
        run.underflowed = False
        data = flushed(data)
    return Batched(data, depth)


def flushed(data: Any) -> Any:
    return data * (np.abs(data) >= _SMALLEST) if data.dtype.kind == "f" else data


def broadcasting(function: Function, *arguments: Any) -> Batched:
    """Apply a function of NumPy's that works number by number. Most of a run is spent here."""
    depth = ndim = 0
    for x in arguments:
        if (kind := type(x)) is Batched:
            if x.depth > depth:
                depth = x.depth
            if len(x.shape) > ndim:
                ndim = len(x.shape)
        elif kind not in _SCALARS and x.ndim > ndim:
            ndim = x.ndim
    arrays, most, axes = [], 1, depth + ndim
    for x in arguments:
        if type(x) is Batched:
            data = x.data
            if x.depth and data.ndim < axes:
                data = data.reshape(data.shape[: x.depth] + (1,) * (axes - data.ndim) + x.shape)
            most *= data.size
            arrays.append(data)
        else:
            arrays.append(x)
    if most > MOST_NUMBERS and len({np.shape(x) for x in arrays} - {()}) > 1:
        current().require_room(np.broadcast(*arrays).shape)
    return made(function(*arrays), depth)


def top_order(arguments: Sequence[Any]) -> int:
    order = 0
    for x in arguments:
        if type(x) is Dual and x.order > order:
            order = x.order
    return order


def split(arguments: Sequence[Any], order: int) -> tuple[list[Any], list[Any]]:
    """The values, and their derivatives in the `jvp` of this order. None is an exact 0."""
    moves = [type(x) is Dual and x.order == order for x in arguments]
    pairs = list(zip(arguments, moves, strict=True))
    return [x.primal if m else x for x, m in pairs], [x.tangent if m else None for x, m in pairs]


def filled(primals: Sequence[Any], tangents: Sequence[Any]) -> list[Any]:
    return [zeros_like(x) if dot is None else dot for x, dot in zip(primals, tangents, strict=True)]


def linear(function: Function) -> Function:
    """Give derivatives to a function that is linear in its first argument."""

    @functools.wraps(function)
    def applied(x: Any, *settings: Any, **options: Any) -> Any:
        if type(x) is Dual:
            parts = (applied(part, *settings, **options) for part in (x.primal, x.tangent))
            return Dual(*parts, x.order)  # type: ignore[call-arg]
        return function(lifted(x), *settings, **options)

    return applied


def jointly_linear(function: Function) -> Function:
    """Give derivatives to a function that is linear in the whole list that it takes first."""

    @functools.wraps(function)
    def applied(arrays: Sequence[Any], *settings: Any, **options: Any) -> Any:
        if not (order := top_order(arrays)):
            return function([lifted(x) for x in arrays], *settings, **options)
        primals, tangents = split(arrays, order)
        parts = (applied(x, *settings, **options) for x in (primals, filled(primals, tangents)))
        return Dual(*parts, order)  # type: ignore[call-arg]

    return applied
