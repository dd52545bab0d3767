"""Take the steps of a traced function on the host. One that is not listed here is refused."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.extend.core import jaxprs_in_params

from jaxrel.arrays.host import elementwise, reductions, shapes
from jaxrel.arrays.host.library import LAX, NUMPY
from jaxrel.arrays.host.run import UnsupportedError
from jaxrel.arrays.host.values import Function, lifted

_CALLS = {
    "jit",
    "pjit",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
}
_IN_NUMPY = {
    **{
        name: name
        for name in [
            "exp",
            "exp2",
            "expm1",
            "log",
            "log1p",
            "sqrt",
            "cbrt",
            "square",
            "sin",
            "cos",
            "tan",
        ]
    },
    **{
        name: name
        for name in ["sinh", "cosh", "tanh", "abs", "sign", "floor", "ceil", "add", "nextafter"]
    },
    **{f"a{name}": f"arc{name}" for name in ["sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"]},
    **{name: f"bitwise_{name}" for name in ("and", "or", "xor", "not")},
    **{"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"},
    **{"eq": "equal", "ne": "not_equal", "max": "maximum", "min": "minimum", "neg": "negative"},
    **{"add_any": "add", "sub": "subtract", "mul": "multiply", "pow": "float_power"},
    **{"is_finite": "isfinite", "rem": "fmod"},
}
_IN_SCIPY = {
    **{"erf": "erf", "erf_inv": "erfinv", "logistic": "expit"},
    **{"digamma": "digamma", "igamma": "gammainc", "igammac": "gammaincc"},
}


def evaluated(function: Any, arguments: Sequence[Any]) -> list[Any]:
    """The results of a jaxpr, for values with no derivatives."""
    jaxpr = getattr(function, "jaxpr", function)
    known = dict(zip(jaxpr.constvars, map(lifted, getattr(function, "consts", ())), strict=True))
    known.update(zip(jaxpr.invars, arguments, strict=True))

    def value(x: Any) -> Any:
        return lifted(np.asarray(x.val, x.aval.dtype)) if hasattr(x, "val") else known[x]

    for step in jaxpr.eqns:
        name, inputs = step.primitive.name, list(map(value, step.invars))
        if name in _CALLS:
            inner = step.params.get("jaxpr") or step.params.get("call_jaxpr")
            found = evaluated(inner or next(jaxprs_in_params(step.params)), inputs)
        elif name in _STEPS:
            found = _STEPS[name](*inputs, **step.params)
            found = found if step.primitive.multiple_results else [found]
        else:
            raise UnsupportedError(name)
        for variable, x in zip(step.outvars, found, strict=True):
            if x.shape != variable.aval.shape or x.dtype != variable.aval.dtype:
                raise UnsupportedError(f"{name} for {variable.aval}")
            known[variable] = x
    return list(map(value, jaxpr.outvars))


def _without_settings(function: Function) -> Function:
    return lambda *arguments, **_: function(*arguments)


def _broadcast(x: Any, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    lengths = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return shapes.broadcast_to(x.reshape([lengths.get(i, 1) for i in range(len(shape))]), shape)


def _sliced(x: Any, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _window(x: Any, *starts: Any, slice_sizes: Any) -> Any:
    for axis, (start, size) in enumerate(zip(starts, slice_sizes, strict=True)):
        x = LAX["dynamic_slice_in_dim"](x, elementwise.maximum(start, 0), size, axis)
    return x


def _contracted(x: Any, y: Any, dimension_numbers: Any, **_: Any) -> Any:
    if dimension_numbers[1][0]:
        raise UnsupportedError("a batch of products")
    return reductions.tensordot(x, y, dimension_numbers[0])


def _reshaped(x: Any, new_sizes: Any, dimensions: Any, **_: Any) -> Any:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _rows(places: Any, dropped: Any, indexed: Any) -> Any:
    """The places of a gather or a scatter, if it takes whole entries along the first axis."""
    if tuple(dropped) != (0,) or tuple(indexed) != (0,):
        raise UnsupportedError("an index into other axes than the first")
    return places[..., 0]


def _gathered(x: Any, places: Any, dimension_numbers: Any, mode: Any, **_: Any) -> Any:
    offsets, dropped, indexed, *_batch = dimension_numbers
    rows = _rows(places, dropped, indexed)
    if mode.name == "FILL_OR_DROP" or any(axis < rows.ndim for axis in offsets):
        raise UnsupportedError("this kind of gather")
    return x.at[rows].get("clip", wrap_negative_indices=False)


def _scattered(
    how: str, x: Any, places: Any, new: Any, dimension_numbers: Any, mode: Any, **_: Any
) -> Any:
    windows, dropped, indexed, *_batch = dimension_numbers
    rows = _rows(places, dropped, indexed)
    if (
        mode.name == "CLIP"
        or new.shape != rows.shape + x.shape[1:]
        or any(axis < rows.ndim for axis in windows)
    ):
        raise UnsupportedError("this kind of scatter")
    return getattr(x.at[elementwise.where(rows < 0, len(x), rows)], how)(new)


def _padded(x: Any, fill: Any, padding_config: Any) -> Any:
    if any(between or min(ends) < 0 for *ends, between in padding_config):
        raise UnsupportedError("this kind of padding")
    return shapes.pad(x, [ends for *ends, _ in padding_config], constant_values=fill)


def _chosen(index: Any, *operands: Any, branches: Any, **others: Any) -> Any:
    if others.get("branches_platforms"):
        raise UnsupportedError("a branch for each platform")
    return LAX["switch"](index, [partial(evaluated, x, operands) for x in branches])


def _reduction(name: str) -> Function:
    return lambda x, axes, **_: NUMPY[name](x, axes)


_STEPS: dict[str, Function] = {
    **{k: _without_settings(elementwise.stepwise(getattr(np, x))) for k, x in _IN_NUMPY.items()},
    **{
        k: _without_settings(elementwise.stepwise(elementwise.of_scipy(x)))
        for k, x in _IN_SCIPY.items()
    },
    **{f"reduce_{name}": _reduction(name) for name in ("sum", "prod", "max", "min")},
    **dict.fromkeys(("stop_gradient", "copy", "copy_p"), _without_settings(lambda x: x)),
    "reduce_and": _reduction("all"),
    "reduce_or": _reduction("any"),
    "div": _without_settings(elementwise.divide),
    "erfc": elementwise.erfc,
    "lgamma": elementwise.gammaln,
    "one_minus_square": lambda x, **_: (1 - x) * (1 + x),
    "rsqrt": _without_settings(LAX["rsqrt"]),
    "integer_pow": lambda x, y: x**y,
    "clamp": lambda low, x, high: elementwise.clip(x, low, high),
    "select_n": lambda i, *x: elementwise.select([i == n for n in range(1, len(x))], x[1:], x[0]),
    "convert_element_type": lambda x, new_dtype, **_: x.astype(new_dtype),
    "broadcast_in_dim": _broadcast,
    "reshape": _reshaped,
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "slice": _sliced,
    "dynamic_slice": _window,
    "rev": lambda x, dimensions: x[
        tuple(np.s_[:: -1 if i in dimensions else 1] for i in range(x.ndim))
    ],
    "concatenate": lambda *x, dimension: shapes.concatenate(x, dimension),
    "stack": lambda *x, axis: shapes.stack(x, axis),
    "unstack": lambda x, axis: list(shapes.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis: NUMPY["split"](x, np.cumsum(sizes)[:-1], axis),
    "iota": lambda dtype, shape, dimension, **_: lifted(np.indices(shape, dtype)[dimension]),
    "cumsum": LAX["cumsum"],
    "gather": _gathered,
    "scatter": partial(_scattered, "set"),
    "scatter-add": partial(_scattered, "add"),
    "pad": _padded,
    "cond": _chosen,
    "dot_general": _contracted,
}
