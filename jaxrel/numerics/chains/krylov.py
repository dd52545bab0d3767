"""Visits to the states of an absorbing chain, by restarted GMRES (Saad and Schultz, 1986).

The system is x = b + P x, where P is a jump of the embedded chain or its transpose. A polynomial
in P preconditions it. Each restart corrects only those residuals that are above their own
state's rounding, so rare states get their digits too.
"""

from collections.abc import Callable

from jax import Array

from jaxrel.arrays import jnp, lax, linalg
from jaxrel.numerics.precision import epsilon, tiny

Jump = Callable[[Array], Array]

_BASIS = 16
_DEGREE = 15  # odd, so that a chain of period 2 gains no second slow mode
JUMPS_A_RESTART = (_BASIS + 1) * _DEGREE


def excess(jump: Jump, b: Array, x: Array, share: float) -> Array:
    """The residuals that are over a `share` of the terms that they balance."""
    residual = b + jump(x) - x
    return jnp.where(jnp.abs(residual) <= share * (jnp.abs(b) + jump(jnp.abs(x))), 0, residual)


def solve(jump: Jump, b: Array, share: float, floor: Array, restarts: Array) -> tuple[Array, Array]:
    """x and the sum of its `excess`, which it tries to bring down to `floor`."""

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        return (jnp.sum(jnp.abs(carry[2])) > floor) & (carry[0] < restarts)

    def restart(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, x, residual = carry
        size = jnp.sum(jnp.abs(residual))
        gain = jnp.maximum(0.01 * floor / size, 100 * epsilon())
        x += size * _correction(jump, residual / size, gain)
        return count + 1, x, excess(jump, b, x, share)

    _, x, residual = lax.while_loop(unfinished, restart, (jnp.zeros(()), jnp.zeros_like(b), b))
    return x, jnp.sum(jnp.abs(residual))


def _correction(jump: Jump, residual: Array, gain: Array) -> Array:
    """One cycle on (1 - P^degree) u = residual, which ends early if it has that `gain`."""

    def unfinished(carry: tuple[Array, ...]) -> Array:
        return (carry[0] < _BASIS) & (gain * jnp.linalg.norm(carry[3]) < 1)

    def extend(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        j, basis, hessenberg, normal = carry
        vector = _repeated(jump, basis[j])
        # Orthogonalising P^degree v, not v less that, avoids most of the cancellation.
        column = basis @ vector
        vector -= column @ basis
        length = jnp.maximum(jnp.linalg.norm(vector), tiny() ** 0.25)
        column = (-column).at[j].add(1).at[j + 1].set(-length)
        # The least residual is 1 over the length of this vector, which is normal to the columns.
        normal = normal.at[j + 1].set(normal @ column / length)
        return j + 1, basis.at[j + 1].set(vector / length), hessenberg.at[:, j].set(column), normal

    length, first = jnp.linalg.norm(residual), jnp.eye(_BASIS + 1)[0]
    basis = jnp.zeros((_BASIS + 1, len(residual))).at[0].set(residual / length)
    start: tuple[Array, ...] = (jnp.zeros((), int), basis, jnp.eye(_BASIS + 1, _BASIS, -1), first)
    _, basis, hessenberg, _ = lax.while_loop(unfinished, extend, start)
    q, r = jnp.linalg.qr(hessenberg)
    u = length * jnp.append(linalg.solve_triangular(r, q[0]), 0.0) @ basis
    return _repeated(lambda x: u + jump(x), jnp.zeros_like(u))


def _repeated(function: Jump, x: Array) -> Array:
    return lax.fori_loop(0, _DEGREE, lambda _, x: function(x), x)
