"""The array functions in which formulas are written.

They are JAX's. Within `running_on_host` the same calls run at once in NumPy instead, so that a
small call waits for neither a trace nor a compiler.
"""

from typing import TYPE_CHECKING

from jaxrel.arrays.dispatch import on_host
from jaxrel.arrays.host.foreign import foreign_call
from jaxrel.arrays.host.run import tracing_again
from jaxrel.arrays.host.values import Value as HostArray

if TYPE_CHECKING:
    import jax.numpy as jnp
    from jax import (
        checkpoint,
        custom_jvp,
        eval_shape,
        grad,
        jit,
        jvp,
        lax,
        ops,
        value_and_grad,
        vmap,
    )
    from jax.scipy import linalg, special
else:
    from jaxrel.arrays.dispatch import (
        checkpoint,
        custom_jvp,
        eval_shape,
        grad,
        jit,
        jnp,
        jvp,
        lax,
        linalg,
        ops,
        special,
        value_and_grad,
        vmap,
    )

__all__ = [
    "HostArray",
    "checkpoint",
    "custom_jvp",
    "eval_shape",
    "foreign_call",
    "grad",
    "jit",
    "jnp",
    "jvp",
    "lax",
    "linalg",
    "on_host",
    "ops",
    "special",
    "tracing_again",
    "value_and_grad",
    "vmap",
]
