"""The host's twin of each of JAX's functions, by name, and of an array's operators and methods."""

from typing import Any

import numpy as np

from jaxrel.arrays.host import elementwise, indexing, reductions, shapes, transformations
from jaxrel.arrays.host.elementwise import stepwise
from jaxrel.arrays.host.indexing import Place, rearranged
from jaxrel.arrays.host.values import Batched, Function, Value, lifted


def _named(module: Any, names: str) -> dict[str, Function]:
    return {name: getattr(module, name) for name in names.split()}


def _constant(function: Function) -> Function:
    return lambda *arguments, **options: Batched(function(*arguments, **options))


def _asarray(x: Any, dtype: Any = None) -> Any:
    return shapes.array(x) if dtype is None else elementwise.astype(shapes.array(x), dtype)


def _full(shape: Any, value: Any, dtype: Any = None) -> Any:
    return shapes.broadcast_to(_asarray(value, dtype), shape)


def _full_like(x: Any, value: Any, dtype: Any = None) -> Any:
    return _full(np.shape(x), value, dtype or lifted(x).dtype)


def _linspace(start: Any, end: Any, count: int) -> Any:
    share = np.linspace(0, 1, count)
    return lifted(start) * (1 - share) + lifted(end) * share


def _triangle(x: Any, k: int = 0) -> Any:
    return elementwise.where(np.tri(x.shape[-2], x.shape[-1], k, bool), x, x.dtype.type(0))


def _diagonal_matrix(x: Any, k: int = 0) -> Any:
    if np.ndim(x) == 2:
        return rearranged(np.diag)(x, k)
    return shapes.append(lifted(x).dtype.type(0), x)[np.diag(np.arange(1, len(x) + 1), k)]


def _kron(x: Any, y: Any) -> Any:
    blocks = lifted(x)[:, None, :, None] * lifted(y)[:, None, :]
    return blocks.reshape(len(x) * len(y), -1)


def _nonzero(x: Any, size: int) -> tuple[Any]:
    places = reductions.argsort(x == 0)[:size]  # type: ignore[index]
    return (elementwise.where(x[places] != 0, places, 0),)


def _running_sum(x: Any, axis: int = 0, reverse: bool = False) -> Any:
    way = indexing.along(axis, x.ndim, slice(None, None, -1 if reverse else 1))
    return reductions.cumsum(x[way], axis)[way]


def _segment_sum(x: Any, segments: Any, count: int, indices_are_sorted: bool = False) -> Any:
    inside = elementwise.where(lifted(segments) < 0, count, segments)
    return _full((count, *np.shape(x)[1:]), 0, x.dtype).at[inside].add(x)


def _log_of_sum(logs: Any) -> Any:
    largest = transformations.stop_gradient(_largest(logs))
    largest = elementwise.where(abs(largest) < np.inf, largest, 0.0)
    return largest + elementwise.log(reductions.total(elementwise.exp(logs - largest)))


_largest, _least = reductions.extreme(np.maximum), reductions.extreme(np.minimum)
_STEPWISE = "isinf isnan isfinite floor ceil round sign nextafter logical_and logical_or"

NUMPY: dict[str, Any] = {
    **_named(elementwise, "add subtract multiply divide power maximum minimum fmin fmax clip"),
    **_named(elementwise, "exp expm1 log log1p log2 logaddexp sqrt sin cos arccos arcsinh ldexp"),
    **_named(elementwise, "real imag conj where select nan_to_num polyval"),
    **{name: stepwise(function) for name, function in _named(np, _STEPWISE).items()},
    **_named(shapes, "reshape transpose moveaxis swapaxes ravel squeeze expand_dims"),
    **_named(shapes, "broadcast_to broadcast_arrays stack hstack append pad"),
    **{name: rearranged(x) for name, x in _named(np, "tile repeat roll split diagonal").items()},
    **_named(reductions, "mean cumsum diff sort argsort matmul tensordot einsum interp"),
    **{name: _constant(x) for name, x in _named(np, "zeros ones arange eye tri").items()},
    "abs": elementwise.absolute,
    "divmod": lambda x, y: (elementwise.floor_divide(x, y), elementwise.remainder(x, y)),
    "array": _asarray,
    "asarray": _asarray,
    "full": _full,
    "full_like": _full_like,
    "zeros_like": lambda x, dtype=None: _full_like(x, 0, dtype),
    "ones_like": lambda x, dtype=None: _full_like(x, 1, dtype),
    "linspace": _linspace,
    "shape": np.shape,
    "result_type": lambda *x: np.result_type(*(y.dtype if isinstance(y, Value) else y for y in x)),
    "concatenate": lambda arrays, axis=0: shapes.concatenate(list(arrays), axis),
    "vstack": lambda arrays: shapes.concatenate([shapes.at_least(x, 2) for x in arrays]),
    "column_stack": lambda arrays: shapes.hstack([shapes.at_least(x.T, 2).T for x in arrays]),
    "block": lambda rows: shapes.concatenate([shapes.hstack(row) for row in rows]),
    "atleast_1d": lambda x: shapes.at_least(x, 1),
    "take_along_axis": indexing.take_along_axis,
    "tril": _triangle,
    "diag": _diagonal_matrix,
    "sum": reductions.total,
    "prod": reductions.product,
    "max": _largest,
    "min": _least,
    "ptp": lambda x, axis=None: _largest(x, axis) - _least(x, axis),
    "all": reductions.logical(np.logical_and),
    "any": reductions.logical(np.logical_or),
    "argmax": reductions.place_of(np.argmax),
    "argmin": reductions.place_of(np.argmin),
    "count_nonzero": lambda x: reductions.total(lifted(x) != 0),
    "nonzero": _nonzero,
    "vdot": lambda x, y: reductions.total(elementwise.conj(shapes.ravel(x)) * shapes.ravel(y)),
    "outer": lambda x, y: shapes.ravel(x)[:, None] * shapes.ravel(y),
    "kron": _kron,
    "vectorize": transformations.vectorize,
    "fft": _named(reductions, "rfft irfft"),
    "linalg": {"solve": reductions.solve},
}
LAX: dict[str, Any] = {
    **_named(transformations, "stop_gradient while_loop fori_loop scan switch"),
    **_named(indexing, "dynamic_slice_in_dim dynamic_update_slice_in_dim"),
    "map": transformations.in_turn,
    "cumsum": _running_sum,
    "top_k": reductions.top_k,
    "clz": elementwise.leading_zeros,
    "rsqrt": lambda x: 1 / elementwise.sqrt(x),
    "complex": lambda x, y: x + 1j * y,
}
OPS = {"segment_sum": _segment_sum}
SPECIAL = _named(elementwise, "gammaln erfc ndtri") | {"logsumexp": _log_of_sum}


def _reflected(function: Function) -> Function:
    return lambda x, other: function(other, x)


def _spread(function: Function) -> Function:
    """For a method that takes a shape or axes either as a tuple or one by one."""
    return lambda x, *each: function(x, *each) if len(each) < 2 else function(x, each)


def _give_methods() -> None:
    binary = {
        "add": elementwise.add,
        "sub": elementwise.subtract,
        "mul": elementwise.multiply,
        "truediv": elementwise.divide,
        "floordiv": elementwise.floor_divide,
        "mod": elementwise.remainder,
        "pow": elementwise.power,
        "matmul": reductions.matmul,
        "and": stepwise(np.bitwise_and),
        "or": stepwise(np.bitwise_or),
        "xor": stepwise(np.bitwise_xor),
        "lshift": stepwise(np.left_shift),
        "rshift": stepwise(np.right_shift),
    }
    compare = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
    compare |= {"eq": np.equal, "ne": np.not_equal}
    shared = "sum prod mean max min all any argmax argmin cumsum clip ravel squeeze swapaxes conj"
    methods: dict[str, Any] = {
        **{f"__{name}__": function for name, function in binary.items()},
        **{f"__r{name}__": _reflected(function) for name, function in binary.items()},
        **{f"__{name}__": stepwise(function) for name, function in compare.items()},
        **{name: NUMPY[name] for name in shared.split()},
        "__neg__": elementwise.negative,
        "__abs__": elementwise.absolute,
        "__invert__": stepwise(np.invert),
        "__getitem__": indexing.read,
        "astype": elementwise.astype,
        "reshape": _spread(shapes.reshape),
        "transpose": _spread(shapes.transpose),
        "T": property(shapes.transpose),
        "real": property(elementwise.real),
        "imag": property(elementwise.imag),
        "at": property(Place),
    }
    for name, method in methods.items():
        setattr(Value, name, method)


_give_methods()
