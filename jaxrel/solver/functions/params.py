"""The `params` of a function that the user has written: their check, and how they are passed."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.arguments.checks import FINITE, checked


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
