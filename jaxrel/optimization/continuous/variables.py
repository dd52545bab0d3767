"""Scaling of named, bounded variables to the unit cube, and calls that pass them by name."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.messages import suggestion
from jaxrel.solver.arguments.checks import (
    FINITE,
    ArgumentError,
    checked,
    is_traced,
    require,
    shortened,
)

_LOG_FROM = 100  # a positive range wider than this ratio is searched on a log scale


class VariableBounds(NamedTuple):
    """Bounds, flattened and joined in the order of `shapes`."""

    shapes: dict[str, tuple[int, ...]]
    low: Any
    high: Any
    whole: np.ndarray

    @staticmethod
    def of(
        bounds: Mapping[str, tuple[Any, Any]], integers: Collection[str] = ()
    ) -> "VariableBounds":
        xp = jnp if is_traced(dict(bounds)) else np
        pairs = {name: xp.broadcast_arrays(*pair) for name, pair in bounds.items()}
        low, high = (xp.concatenate([x[i].ravel() for x in pairs.values()]) for i in range(2))
        whole = [np.full(x.size, name in integers) for name, (x, _) in pairs.items()]
        shapes = {name: x.shape for name, (x, _) in pairs.items()}
        return VariableBounds(shapes, low, high, np.concatenate(whole))

    def values(self, place: Any) -> dict[str, Array]:
        """The variables at a point of the cube. Its faces give the bounds exactly."""
        logs, low, high = self._scale()
        inside = low + place * (high - low)
        flat = jnp.where(logs, jnp.exp(jnp.where(logs, inside, 0.0)), inside)
        exact = jnp.where(place >= 1, self.high, jnp.clip(flat, self.low, self.high))
        exact = jnp.where(place <= 0, self.low, exact)
        return self.named(_with_value(flat, exact))

    def named(self, flat: Array) -> dict[str, Array]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        pieces = zip(self.shapes.items(), jnp.split(flat, ends[:-1]), strict=True)
        return {name: piece.reshape(shape) for (name, shape), piece in pieces}

    def place(self, values: Mapping[str, Any]) -> Array:
        """The reverse of `values`."""
        logs, low, high = self._scale()
        flat = jnp.concatenate(
            [jnp.broadcast_to(values[name], shape).ravel() for name, shape in self.shapes.items()]
        )
        inside = jnp.where(logs, jnp.log(jnp.where(logs, flat, 1.0)), flat)
        return jnp.clip((inside - low) / jnp.where(high > low, high - low, 1.0), 0, 1)

    def _scale(self) -> tuple[Array, Array, Array]:
        logs = (self.low > 0) & (self.high > _LOG_FROM * self.low) & ~self.whole
        low, high = (jnp.where(logs, jnp.log(jnp.where(logs, x, 1.0)), x) for x in self[1:3])
        return logs, low, high


def _with_value(differentiable: Array, value: Array) -> Array:
    fixed = jax.lax.stop_gradient
    return fixed(value) + (differentiable - fixed(differentiable))


def checked_bounds(argument: str, bounds: Any) -> dict[str, tuple[Any, Any]]:
    """Pairs of finite numbers or arrays. A function in place of one is left as it is."""
    if not isinstance(bounds, Mapping) or not bounds:
        example = 'name each variable\'s range, as in {"scale": (100, 5000)}'
        raise ArgumentError(argument, f"{argument} is {shortened(bounds)}, but must {example}.")
    pairs = {}
    for name, pair in bounds.items():
        where = f"{argument}[{name!r}]"
        if not isinstance(name, str) or not isinstance(pair, list | tuple) or len(pair) != 2:
            problem = f"{where} is {shortened(pair)}, but must be a pair (low, high) under a name."
            raise ArgumentError(argument, problem)
        low, high = (x if callable(x) else checked(where, x, FINITE) for x in pair)
        if not callable(low) and not callable(high):
            try:
                ordered = low <= high
            except (ValueError, TypeError):
                problem = f"{where} has shapes {low.shape} and {high.shape}, which must broadcast."
                raise ArgumentError(argument, problem) from None
            require(argument, low, ordered, "at most the upper one", f"the lower end of {where}")
        pairs[name] = low, high
    return pairs


def by_name(argument: str, function: Any, known: Collection[str]) -> Callable[[Mapping], Any]:
    """`function` as one of a dict, from which it gets the entries that its arguments name."""
    if not callable(function):
        problem = f"{argument} is {shortened(function)}, but must be a function."
        raise ArgumentError(argument, problem)
    parameters = inspect.signature(function).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return lambda values: function(**values)
    for parameter in parameters:
        if parameter.name not in known and parameter.default is parameter.empty:
            hint = suggestion(parameter.name, known) if known else "Nothing is given to it."
            problem = f"{argument} takes {parameter.name!r}, which has no value. {hint}"
            raise ArgumentError(argument, problem)
    names = [parameter.name for parameter in parameters if parameter.name in known]
    return lambda values: function(**{name: values[name] for name in names})
