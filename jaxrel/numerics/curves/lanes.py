"""Run a function of one point with the batch as the last axis of every array.

`vmap` puts the batch first. A stencil then gathers single numbers; with the batch last it loads
whole vectors, which on a CPU is several times faster.
"""

from collections.abc import Callable
from typing import Any

import jax

from jaxrel.arrays import jnp, on_host

LANES = 16
"""The fewest points at once for which XLA vectorises such loops."""


def in_lanes(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` sees arrays with a last axis of lanes, which the innermost `vmap` fills."""

    def alone(*arguments: Any) -> Any:
        results = function(*jax.tree.map(lambda x: x[..., None], arguments))
        return jax.tree.map(lambda x: x[..., 0], results)

    if on_host():
        return alone(*jax.tree.map(jnp.asarray, arguments))
    one = jax.custom_batching.custom_vmap(alone)

    @one.def_vmap
    def many(size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
        def last(x: Any, mapped: bool) -> Any:
            return jnp.moveaxis(x if mapped else jnp.broadcast_to(x, (size, *x.shape)), 0, -1)

        results = function(*jax.tree.map(last, arguments, tuple(batched)))
        return (
            jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results),
            jax.tree.map(lambda _: True, results),
        )

    return one(*jax.tree.map(jnp.asarray, arguments))
