"""Keep XLA from computing one value many times."""

from typing import TypeVar

import jax

from jaxrel.arrays import jnp, on_host

T = TypeVar("T")


def once(values: T) -> T:
    """These values, and their derivatives, as the results of a division by 1.

    XLA copies any run of cheap operations into every loop that uses its result, however long the
    run. That costs time, both to compile and to run. It does not copy a division, and on CPU it
    drops `optimization_barrier` before it fuses loops.
    """
    if on_host():
        return values
    return jax.tree.map(lambda x: x / jnp.where(x == x, 1.0, 2.0).astype(x.dtype), values)
