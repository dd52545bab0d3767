"""Run a user's function, which is written with JAX's own functions, on the host.

It is traced once for each shape, and its steps are then taken one by one.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from jaxrel.arrays.host import elementwise, reductions, shapes, transformations
from jaxrel.arrays.host.library import LAX, NUMPY
from jaxrel.arrays.host.run import RUN, UnsupportedError, tracing_again
from jaxrel.arrays.host.values import Function, filled, lifted, split, top_order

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


def foreign_call(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, for pytrees of arrays. Equal functions must compute the same."""
    if RUN.get() is None:
        return function(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    return _called(function, structure, (), [lifted(x) for x in leaves])


def forget_traces() -> None:
    _traced.cache_clear()


def _called(function: Any, structure: Any, moved: tuple[Any, ...], leaves: list[Any]) -> Any:
    """`moved` says, for each derivative already taken, in which of the leaves."""
    if not (order := top_order(leaves)):
        closed, results = _traced(function, structure, moved, *((x.shape, x.dtype) for x in leaves))
        return jax.tree.unflatten(results, _evaluated(closed, leaves))
    # JAX takes the derivative, so that the user's own rules hold.
    primals, tangents = split(leaves, order)
    moving = tuple(i for i, dot in enumerate(tangents) if dot is not None)
    dots = filled(primals, tangents)
    found = _called(function, structure, (*moved, moving), primals + [dots[i] for i in moving])
    return jax.tree.map(lambda x, dot: transformations.paired(x, dot, order), *found)


@lru_cache(maxsize=256)
def _traced(function: Hashable, structure: Any, moved: tuple[Any, ...], *types: Any) -> Any:
    def flat(*leaves: Any) -> Any:
        return jax.tree.map(jax.numpy.asarray, function(*jax.tree.unflatten(structure, leaves)))  # type: ignore[operator]

    for moving in moved:
        flat = _with_derivative(flat, moving)
    with tracing_again():
        like = [jax.ShapeDtypeStruct(*each) for each in types]
        closed, results = jax.make_jaxpr(flat, return_shape=True)(*like)
    return closed, jax.tree.structure(results)


def _with_derivative(function: Function, moving: Sequence[int]) -> Function:
    def both(*leaves: Any) -> Any:
        primals, tangents = leaves[: -len(moving)], leaves[-len(moving) :]

        def of_moving(*given: Any) -> Any:
            replaced = dict(zip(moving, given, strict=True))
            return function(*(replaced.get(i, x) for i, x in enumerate(primals)))

        found, slopes = jax.jvp(of_moving, tuple(primals[i] for i in moving), tangents)
        return found, jax.tree.map(
            lambda x, dot: x if dot.dtype == jax.dtypes.float0 else dot, found, slopes
        )

    return both


def _evaluated(function: Any, arguments: Sequence[Any]) -> list[Any]:
    jaxpr = getattr(function, "jaxpr", function)
    known = dict(zip(jaxpr.constvars, map(lifted, getattr(function, "consts", ())), strict=True))
    known.update(zip(jaxpr.invars, arguments, strict=True))

    def value(x: Any) -> Any:
        return lifted(np.asarray(x.val, x.aval.dtype)) if hasattr(x, "val") else known[x]

    for step in jaxpr.eqns:
        name, inputs = step.primitive.name, list(map(value, step.invars))
        if name in _CALLS:
            inner = step.params.get("jaxpr") or step.params.get("call_jaxpr")
            found = _evaluated(inner or next(jaxprs_in_params(step.params)), inputs)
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
    "dot_general": _contracted,
}
