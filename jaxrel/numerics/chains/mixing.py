"""How many jumps a uniformised chain needs before its derivatives have settled too.

A value can settle long before its derivative does, most plainly at a rate of 0. But once k jumps
have levelled a random vector they level any, and a derivative after 2k jumps is a sum of terms
that each have k such jumps on one side or the other.
"""

from typing import Any

import jax
from jax import Array

from jaxrel.arrays import custom_jvp, jnp, lax, ops
from jaxrel.numerics.chains.sparsity import TRANSIENT, UNREACHED, Jumps
from jaxrel.numerics.precision import epsilon, tiny

_JUMPS_A_CHECK = 16


@custom_jvp
def is_differentiated(values: Any) -> Array:
    """1 if a derivative is being taken through any of the values, else 0."""
    return jnp.zeros(())


@is_differentiated.defjvp
def _is_differentiated_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return jnp.ones(()), jnp.zeros(())


def jumps_to_mix(jumps: Jumps, classes: Array, class_count: int, most: Array) -> Array:
    """The jumps until the start is forgotten, but for the closed class.

    Infinite if that takes over `most`.

    If the jumps can leave the states, this is given that they have not.
    """
    jumps, most = lax.stop_gradient((jumps, most))
    if class_count == 1:
        classes = jnp.where(classes == UNREACHED, UNREACHED, 0)
    level = 1e4 * epsilon()

    def mixed(probe: Array, alive: Array, passing: Array) -> Array:
        counts = jnp.where(alive > tiny(), classes, UNREACHED)
        ratio = probe / alive
        spread = ops.segment_max(ratio, counts, class_count)
        spread -= ops.segment_min(ratio, counts, class_count)
        left = jnp.max(jnp.stack([passing, alive]), axis=1, where=classes != UNREACHED, initial=0)
        return ((jnp.max(spread) < level) & (left[0] < level)) | (left[1] < level**2)

    def advance(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        vectors = lax.fori_loop(0, _JUMPS_A_CHECK, lambda _, x: jumps.backward(x), carry[1])
        return carry[0] + _JUMPS_A_CHECK, vectors

    probe = jax.random.uniform(jax.random.key(0), classes.shape, jumps.stay.dtype)
    vectors = jnp.stack([probe, jnp.ones_like(probe), classes == TRANSIENT], axis=1)
    done, vectors = lax.while_loop(
        lambda carry: ~mixed(*carry[1].T) & (carry[0] < most), advance, (jnp.zeros(()), vectors)
    )
    return jnp.where(mixed(*vectors.T), done, jnp.inf)
