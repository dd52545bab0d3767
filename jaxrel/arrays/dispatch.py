"""Send each call to JAX or, during a run on the host, to its twin in NumPy."""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxrel.arrays.host import library, transformations
from jaxrel.arrays.host.run import RUN, UnsupportedError

_ABOUT_TYPES = {"issubdtype", "finfo", "iinfo"}


def on_host() -> bool:
    """Whether formulas are now being run in NumPy, rather than traced."""
    return RUN.get() is not None


def _either(name: str, in_jax: Callable[..., Any], twin: Any) -> Callable[..., Any]:
    def either(*arguments: Any, **options: Any) -> Any:
        if RUN.get() is None:
            return in_jax(*arguments, **options)
        if twin is None:
            raise UnsupportedError(name)
        return twin(*arguments, **options)

    either.__name__ = either.__qualname__ = name
    return either


class _Namespace:
    """One of JAX's modules. Its constants and types are JAX's own."""

    def __init__(self, module: str, twins: Mapping[str, Any]) -> None:
        self._module, self._twins = module, twins

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        found, twin = getattr(importlib.import_module(self._module), name), self._twins.get(name)
        if isinstance(twin, Mapping):
            found = _Namespace(found.__name__, twin)
        elif callable(found) and not isinstance(found, type) and name not in _ABOUT_TYPES:
            found = _either(f"{self._module}.{name}", found, twin)
        setattr(self, name, found)
        return found


def _transformation(name: str) -> Callable[..., Any]:
    """The choice waits for the transformed function's call, which may be long after."""

    def transform(function: Callable[..., Any], *settings: Any, **options: Any) -> Any:
        def transformed(*arguments: Any, **named: Any) -> Any:
            chosen = getattr(transformations if on_host() else jax, name)
            return chosen(function, *settings, **options)(*arguments, **named)

        return transformed

    return transform


class jit:
    """`jax.jit`, which on the host is the function itself."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function = function
        self._jitted = jax.jit(function, **options)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return (self.function if on_host() else self._jitted)(*arguments, **named)

    def trace(self, *arguments: Any, **named: Any) -> Any:
        return self._jitted.trace(*arguments, **named)

    def eval_shape(self, *arguments: Any) -> Any:
        return self._jitted.eval_shape(*arguments)


class custom_jvp:
    """`jax.custom_jvp`, whose rule the host follows too."""

    def __init__(self, function: Callable[..., Any], nondiff_argnums: tuple[int, ...] = ()) -> None:
        functools.update_wrapper(self, function)
        self._function, self._fixed = function, nondiff_argnums
        self._in_jax = jax.custom_jvp(function, nondiff_argnums)

    def defjvp(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        self._rule = rule
        return self._in_jax.defjvp(rule)

    def __call__(self, *arguments: Any) -> Any:
        if not on_host():
            return self._in_jax(*arguments)
        return transformations.by_rule(self._function, self._rule, self._fixed, arguments)


jnp = _Namespace("jax.numpy", library.NUMPY)
lax = _Namespace("jax.lax", library.LAX)
ops = _Namespace("jax.ops", library.OPS)
special = _Namespace("jax.scipy.special", library.SPECIAL)
linalg = _Namespace("jax.scipy.linalg", {})

vmap, grad, value_and_grad, checkpoint = map(
    _transformation, ("vmap", "grad", "value_and_grad", "checkpoint")
)
jvp = _either("jvp", jax.jvp, transformations.jvp)
eval_shape = _either("eval_shape", jax.eval_shape, transformations.eval_shape)
