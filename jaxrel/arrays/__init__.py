"""The array functions in which formulas are written: JAX's, which can also run at once in NumPy."""

import jax.numpy as jnp
from jax import checkpoint, custom_jvp, eval_shape, grad, jit, jvp, lax, ops, value_and_grad, vmap
from jax.scipy import linalg, special

__all__ = [
    "checkpoint",
    "custom_jvp",
    "eval_shape",
    "grad",
    "jit",
    "jnp",
    "jvp",
    "lax",
    "linalg",
    "ops",
    "special",
    "value_and_grad",
    "vmap",
]
