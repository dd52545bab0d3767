"""Call a function that the user has written, and check it when the model is built."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.arguments.checks import FINITE, ArgumentError, checked, shortened


def checked_params(params: Any) -> Any:
    if isinstance(params, dict):
        return {key: checked_params(value) for key, value in params.items()}
    if isinstance(params, list | tuple):
        return tuple(map(checked_params, params))
    return checked("params", params, FINITE)


def call_with(function: Callable[..., Array], t: Array, params: Any) -> Array:
    """Pass `params` whole if the function takes just that, and spread out if not."""
    try:
        names = list(inspect.signature(function).parameters)[1:]
    except ValueError:
        names = []
    if isinstance(params, dict) and set(params) <= set(names):
        total = function(t, **params)
    elif isinstance(params, tuple) and (len(names) != 1 or _is_variadic(function)):
        total = function(t, *params)
    else:
        total = function(t, params)
    return jnp.asarray(total, real_dtype())


def _is_variadic(function: Callable[..., Array]) -> bool:
    kinds = [parameter.kind for parameter in inspect.signature(function).parameters.values()]
    return inspect.Parameter.VAR_POSITIONAL in kinds


def all_finite(params: Any) -> Array:
    return jnp.all(jnp.array([FINITE.contains(leaf) for leaf in jax.tree.leaves(params)], bool))


def require_callable(name: str, function: Any) -> None:
    if not callable(function):
        problem = f"{name} is {shortened(function)}, but must be a Python function."
        raise ArgumentError(name, problem)


def result_shape(name: str, signature: str, call: Callable[..., Any], *arguments: Any) -> tuple:
    """The shape that `call` returns if every leaf of `arguments` is one traced number."""
    scalars = jax.tree.map(lambda _: jax.ShapeDtypeStruct((), real_dtype()), arguments)
    try:
        return np.shape(jax.eval_shape(lambda *x: call(*x), *scalars))
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        problem = f"{name} must take {signature} and use jax.numpy, but calling it raised {reason}"
        raise ArgumentError(name, problem) from error


def require_one_number(name: str, shape: tuple, at: str = "one time") -> None:
    if shape != ():
        problem = f"{name} returns shape {shape} for {at}, but must return one number."
        raise ArgumentError(name, problem)
