"""Power series cut off at a fixed degree. Coefficients run along the first axis."""

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import custom_jvp, jnp, lax
from jaxrel.numerics.loops import power

Series = Float[Array, "degree ..."]

_UNROLLED_TERMS = 9
_ALL_FROM = 4  # past one coefficient in this many, the whole product is as quick


def one_like(series: Series) -> Series:
    """The series 1."""
    return jnp.zeros_like(series).at[0].set(1.0)


def product(first: Series, second: Series, degree: Array | None = None) -> Series:
    """The product of two series. It is a direct sum, so positive terms keep all their digits.

    Given a `degree`, the later coefficients may be too small, which saves their work.
    """
    size = len(first)
    padded = jnp.concatenate([jnp.zeros_like(second), second])
    if size <= _UNROLLED_TERMS:
        terms = [first[i] * padded[size - i : 2 * size - i] for i in range(size)]
        return sum(terms[1:], terms[0])

    def add_term(i: Array, total: Series) -> Series:
        return total + first[i] * lax.dynamic_slice_in_dim(padded, size - i, size)

    if degree is not None:
        return lax.fori_loop(0, degree + 1, add_term, jnp.zeros_like(first * second))
    return lax.fori_loop(0, size, add_term, jnp.zeros_like(first * second), unroll=4)


def truncated_power(series: Series, exponent: Array) -> Series:
    """A series to a whole power."""
    return power(product, series, exponent, one_like(series), True)


def coefficients(first: Series, second: Series, degrees: Array | None) -> Array:
    """Some coefficients of the product, with the axes of `degrees` first. None is all of them."""
    size = len(first)
    if degrees is None:
        return product(first, second)
    if degrees.size * _ALL_FROM > size:
        return product(first, second)[degrees]
    places = degrees.reshape(1, -1) - np.arange(size)[:, None]
    used = (places >= 0).reshape(*places.shape, *[1] * (second.ndim - 1))
    terms = jnp.where(used, first[:, None] * second[jnp.maximum(places, 0)], 0.0)
    found = sum(terms[1:], terms[0]) if size <= _UNROLLED_TERMS else jnp.sum(terms, axis=0)
    return found.reshape(degrees.shape + found.shape[1:])


@custom_jvp
def next_power(series: Series, one_less: Series, exponent: Array, degrees: Array | None) -> Array:
    """`coefficients` of a series to a power, from the power before, times any fixed series.

    The derivative of the power before is then not needed.
    """
    return coefficients(series, one_less, degrees)


@next_power.defjvp
def _next_power_jvp(primals: tuple[Array, ...], dots: tuple[Array, ...]) -> tuple[Array, Array]:
    _, one_less, exponent, degrees = primals
    return next_power(*primals), exponent * coefficients(dots[0], one_less, degrees)


def add_counts(
    first: tuple[Series, Series], second: tuple[Series, Series]
) -> tuple[Series, Series]:
    """P(N = k) and P(N > k) for the sum of two independent counts, from the same of each."""
    (exactly, beyond), (other_exactly, other_beyond) = first, second
    return product(exactly, other_exactly), beyond + product(exactly, other_beyond)


def repeat_count(exactly: Series, beyond: Series, times: Array) -> tuple[Series, Series]:
    """P(N = k) and P(N > k) for the sum of `times` independent copies of a count."""
    return power(
        add_counts, (exactly, beyond), times, (one_like(exactly), jnp.zeros_like(beyond)), True
    )
