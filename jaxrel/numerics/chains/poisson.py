"""Poisson probabilities and tails, for the number of jumps of a uniformised chain."""

from jax import Array

from jaxrel.arrays import custom_jvp, jnp, lax
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, max_exponent, tiny
from jaxrel.numerics.special import gamma_log_density, gamma_tails


def exactly(count: Array, mean: Array) -> Array:
    """P(N = count), for a mean above 0."""
    return jnp.exp(gamma_log_density(count + 1, mean))


@custom_jvp
def at_least(count: Array, mean: Array) -> tuple[Array, Array]:
    """P(N >= count) and its complement. Unlike `gamma_tails`, it allows reverse mode."""
    tails = gamma_tails(count, mean)
    return tails.unreliability, tails.reliability


@at_least.defjvp
def _at_least_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    change = exactly(primals[0] - 1, primals[1]) * tangents[1]
    return at_least(*primals), (change, -change)


def excess(count: Array, mean: Array) -> Array:
    """The mean of max(N - count, 0)."""
    return (mean - count) * at_least(count, mean)[0] + mean * exactly(count - 1, mean)


def thinned(count: Array, mean: Array, loss: Array) -> tuple[Estimate, Estimate]:
    """P(N >= count), split into what outlasts a chance `loss` at each later jump and the rest."""
    (whole, short), (rest, rest_short) = at_least(count, mean), at_least(count, mean * (1 - loss))

    def log(chance: Array, complement: Array) -> Array:
        near_one = jnp.log1p(-jnp.minimum(complement, 0.5))
        return jnp.where(complement < 0.5, near_one, jnp.log(jnp.maximum(chance, tiny() ** 0.5)))

    exponent = -mean * loss - count * jnp.log1p(-loss) + log(rest, rest_short) - log(whole, short)
    # Rounding can leave it above 0 for a loss of 0, where its derivative must still count.
    exponent -= lax.stop_gradient(jnp.maximum(exponent, 0.0))
    exponent = jnp.maximum(exponent, -2 * max_exponent())
    kept, lost = whole * jnp.exp(exponent), -whole * jnp.expm1(exponent)
    doubt = 1e3 * epsilon() * (short + rest_short + count * loss) * kept
    doubt = jnp.where(rest > tiny() ** 0.5, doubt, whole)
    return Estimate(kept, doubt), Estimate(lost, doubt)
