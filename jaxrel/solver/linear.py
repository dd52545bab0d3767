"""The linear map from a table's tangents to its results', refined only where it is used.

Six digits in the derivative of a tiny tail cost far more than the value does. They count for
nothing in the gradient of a sum over many times, so reverse mode waits for the weights to refine.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.derivatives import Solution

_GIVING: ContextVar[str | None] = ContextVar("giving", default=None)


class Directions(NamedTuple):
    """Which components of a solution belong to each tangent."""

    sizes: tuple[int, ...]
    last_is_argument: bool

    def apply(self, slopes: Any, dots: Sequence[Array]) -> Array:
        """`slopes` has axes (point, argument, width, direction, component)."""
        change, start = jnp.zeros_like(slopes[..., 0, :]), 0
        for i, (dot, size) in enumerate(zip(dots, self.sizes, strict=True)):
            dot = dot.reshape(len(dot), dot.shape[1] if self._is_argument(i) else 1, 1, size, 1)
            change += jnp.sum(slopes[..., start : start + size, :] * dot, axis=-2)
            start += size
        return change

    def pull_back(self, slopes: np.ndarray, weights: np.ndarray, shapes: Sequence[tuple]) -> list:
        """The transpose, in NumPy, for one component."""
        gradients, start = [], 0
        for i, (shape, size) in enumerate(zip(shapes, self.sizes, strict=True)):
            kept = "pad" if self._is_argument(i) else "pd"
            own = np.einsum(
                f"pawd,paw->{kept}", slopes[..., start : start + size, 0], weights[..., 0]
            )
            gradients.append((own if shape[0] == len(own) else own.sum(axis=0)).reshape(shape))
            start += size
        return gradients

    def _is_argument(self, i: int) -> bool:
        return self.last_is_argument and i == len(self.sizes) - 1


class Deferred:
    """Derivatives that `sharpened` refines: for some weights on the results or, with None, any."""

    def __init__(
        self, layout: Directions, like: Any, sharpened: Callable[[np.ndarray | None], Solution]
    ) -> None:
        self.layout, self.like, self._sharpened = layout, like, sharpened
        self._for_any: Solution | None = None

    def __call__(self, dots: Sequence[Array]) -> Array:
        return _deferred.bind(*dots, derivatives=self)

    def slopes(self, weights: np.ndarray | None = None) -> np.ndarray:
        return self.solution(weights).value[..., 1:, None]

    def solution(self, weights: np.ndarray | None = None) -> Solution:
        if weights is None and self._for_any is None:
            self._for_any = self._sharpened(None)
        return self._sharpened(weights) if self._for_any is None else self._for_any


@contextlib.contextmanager
def giving(field: Literal["slope_error", "slope_allowed"]) -> Iterator[None]:
    """Within it, a linearised model gives this of each derivative in place of the derivative.

    So errors take the same way as the derivatives do, from a user's paths to the results' shape.
    """
    token = _GIVING.set(field)
    try:
        yield
    finally:
        _GIVING.reset(token)


def opposing(x: Any) -> Any:
    """`x` itself, where a result falls as it rises. Within `giving`, its errors then still add."""
    return _opposing.bind(x) if is_traced(x) else x


def _forward(*dots: Array, derivatives: Deferred) -> Array:
    if (field := _GIVING.get()) is not None:
        # Where one direction is not moved, its error does not count, even if it is infinite.
        sizes = np.minimum(
            getattr(derivatives.solution(), field), np.finfo(derivatives.like.dtype).max
        )
        return derivatives.layout.apply(sizes[..., None], [jnp.abs(dot) for dot in dots])
    return derivatives.layout.apply(derivatives.slopes(), dots)


def _backward(weights: Any, *dots: Any, derivatives: Deferred) -> list[Any]:
    unknown = [ad.is_undefined_primal(dot) for dot in dots]
    shapes = [(dot.aval if x else dot).shape for dot, x in zip(dots, unknown, strict=True)]
    if isinstance(weights, ad.Zero):
        return [None] * len(dots)
    if is_traced(weights):
        like = [jax.ShapeDtypeStruct(shape, weights.dtype) for shape in shapes]
        found = jax.linear_transpose(lambda *x: _forward(*x, derivatives=derivatives), *like)(
            weights
        )
    else:
        weights = np.asarray(weights)
        with np.errstate(all="ignore"):
            found = jax.device_put(
                derivatives.layout.pull_back(derivatives.slopes(weights[..., 0]), weights, shapes)
            )
    return [gradient if x else None for gradient, x in zip(found, unknown, strict=True)]


def _batched(
    dots: Sequence[Array], axes: Sequence[Any], derivatives: Deferred
) -> tuple[Array, int]:
    return jax.vmap(lambda *x: _forward(*x, derivatives=derivatives), tuple(axes))(*dots), 0


_deferred = Primitive("jaxrel_derivatives")
_deferred.def_impl(_forward)
_deferred.def_abstract_eval(lambda *_, derivatives: jax.typeof(derivatives.like))
ad.deflinear2(_deferred, _backward)
batching.primitive_batchers[_deferred] = _batched
mlir.register_lowering(_deferred, mlir.lower_fun(_forward, multiple_results=False))

_opposing = Primitive("jaxrel_opposing")
_opposing.def_impl(lambda x: x if _GIVING.get() is None else -x)
_opposing.def_abstract_eval(lambda x: x)
ad.deflinear2(_opposing, lambda weights, _: [weights])
batching.defvectorized(_opposing)
mlir.register_lowering(_opposing, lambda _, x: [x])
