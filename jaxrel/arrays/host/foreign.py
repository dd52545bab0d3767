"""Run a user's function, which is written with JAX's own functions, on the host.

It is traced once for each shape, and its steps are then taken one by one.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import jax

from jaxrel.arrays.host import transformations
from jaxrel.arrays.host.primitives import evaluated
from jaxrel.arrays.host.run import RUN, tracing_again
from jaxrel.arrays.host.values import Function, filled, lifted, split, top_order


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
        return jax.tree.unflatten(results, evaluated(closed, leaves))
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
