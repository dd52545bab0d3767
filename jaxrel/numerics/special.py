"""Special functions that keep their digits in both tails and have every derivative.

JAX's own incomplete gamma function is slow and has no second derivative in its shape, and its
`log_ndtr` is good to only nine digits far out.
"""

import math
from typing import NamedTuple

from jax import Array

from jaxrel.arrays import jnp, lax, special

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_MAX_GAMMA_TERMS = 300_000  # enough for a shape of 1e9
_NORMAL_SERIES_FROM = 12.0
# Riemann's ζ(2) to ζ(9). Importing SciPy for them would add a tenth of a second to every start.
_ZETAS = (
    1.6449340668482264,
    1.2020569031595942,
    1.0823232337111381,
    1.03692775514337,
    1.0173430619844492,
    1.008349277381923,
    1.0040773561979444,
    1.0020083928260821,
)


class GammaTails(NamedTuple):
    """The gamma distribution with unit scale at one point."""

    reliability: Array
    unreliability: Array
    density: Array
    hazard: Array
    cumulative_hazard: Array


def gamma_tails(shape: Array, x: Array) -> GammaTails:
    """The gamma distribution's tails, for x > 0.

    They come from the power series below the mean, and Legendre's continued fraction above it.
    """
    shape, x = jnp.broadcast_arrays(shape, x)
    early = x < shape + 3
    below, above = jnp.where(early, x, 0.0), jnp.where(early, shape + 3, x)

    # The number of terms is fixed beforehand: at a whole shape the fraction's value stops
    # changing long before its derivative does.
    terms = 45 + jnp.minimum(9 * jnp.sqrt(shape), 40 / jnp.abs(jnp.log(x / (shape + 1))))
    too_slow = terms > _MAX_GAMMA_TERMS
    last = jnp.max(jnp.where(terms <= _MAX_GAMMA_TERMS, terms, 0)).astype(int)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        n, series, rest = carry
        rest = n * (n - shape) / (above - shape + 2 * n + 1 - rest)
        return n - 1, 1 + series * below / (shape + n), rest

    start = (last, jnp.ones_like(x), jnp.zeros_like(x))
    _, series, rest = lax.while_loop(lambda carry: carry[0] > 0, step, start)

    log_density = gamma_log_density(shape, x) + jnp.where(too_slow, jnp.nan, 0.0)
    density = jnp.exp(log_density)
    late_hazard = (above - shape + 1 - rest) / above
    lower, upper = density * x * series / shape, density / late_hazard
    return GammaTails(
        reliability=jnp.where(early, 1 - lower, upper),
        unreliability=jnp.where(early, lower, 1 - upper),
        density=density,
        hazard=jnp.where(early, density / (1 - lower), late_hazard),
        cumulative_hazard=jnp.where(early, -jnp.log1p(-lower), jnp.log(late_hazard) - log_density),
    )


def gamma_log_density(shape: Array, x: Array) -> Array:
    direct = (shape - 1) * jnp.log(x) - x - special.gammaln(shape)
    # For a large shape those three terms cancel; Stirling's series removes what they share.
    excess = (x - shape) / shape
    log_ratio = jnp.where(excess > -0.5, jnp.log1p(excess), jnp.log(x / shape))
    inverse = 1 / shape**2
    stirling = 1 / 12 - inverse * (
        1 / 360 - inverse * (1 / 1260 - inverse * (1 / 1680 - inverse / 1188))
    )
    centred = shape * (log_ratio - excess) - log_ratio - jnp.log(shape) / 2 - stirling / shape
    return jnp.where(shape < 16, direct, centred - _LOG_ROOT_TWO_PI)


def normal_tail(z: Array) -> Array:
    """The chance that a standard normal variable exceeds z."""
    return special.erfc(z / math.sqrt(2)) / 2


def normal_hazard(z: Array) -> Array:
    """The standard normal density over its upper tail."""
    series = jnp.ones_like(z)
    for odd in range(35, 0, -2):
        series = 1 - odd * series / z**2
    direct = jnp.exp(-z * z / 2 - _LOG_ROOT_TWO_PI) / normal_tail(z)
    return jnp.where(z < _NORMAL_SERIES_FROM, direct, z / series)


def normal_cumulative_hazard(z: Array) -> Array:
    """Minus the log of the standard normal's upper tail."""
    upper = z * z / 2 + _LOG_ROOT_TWO_PI + jnp.log(normal_hazard(z))
    return jnp.where(z < 0, -jnp.log1p(-normal_tail(-z)), upper)


def normal_excess_moments(z: Array) -> tuple[Array, Array]:
    """Mean and variance of the amount by which a standard normal variable exceeds z, if it does."""
    hazard = normal_hazard(z)
    # Far out, hazard - z cancels; Laplace's continued fraction gives the difference itself.
    far = jnp.maximum(z, 2.0)
    rest = lax.fori_loop(0, 80, lambda i, rest: (81 - i) / (far + rest), jnp.zeros_like(z))
    mean = jnp.where(z < 3, hazard - z, 1 / (far + rest))
    return mean, jnp.where(z < 3, 1 - hazard * mean, mean * (rest - mean))


def log_gamma_curvature(x: Array) -> Array:
    """log Γ(1 + 2x) - 2 log Γ(1 + x), which cancels as x nears 0."""
    series = sum(zeta * (2**n - 2) / n * (-x) ** n for n, zeta in enumerate(_ZETAS, 2))
    return jnp.where(
        jnp.abs(x) < 0.01, series, special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x)
    )
