"""Elementary functions that keep their digits, and those of their derivatives, near 0."""

import math

import numpy as np
from jax import Array

from jaxrel.arrays import custom_jvp, jnp, lax, on_host
from jaxrel.numerics.fusion import once

_SERIES_BELOW = 0.01
_SERIES_TERMS = 9


@custom_jvp
def quotient(top: Array, bottom: Array) -> Array:
    """top / bottom. JAX's own derivative squares `bottom`, which overflows for a small one."""
    return top / bottom


@quotient.defjvp
def _quotient_jvp(primals: tuple[Array, Array], dots: tuple[Array, Array]) -> tuple[Array, Array]:
    value = quotient(*primals)
    return value, quotient(dots[0] - value * dots[1], primals[1])


@custom_jvp
def log(x: Array) -> Array:
    """The logarithm, with a second derivative that does not overflow for a tiny x."""
    return jnp.log(x)


@log.defjvp
def _log_jvp(primals: tuple[Array], dots: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), quotient(dots[0], primals[0])


@custom_jvp
def log1p(x: Array) -> Array:
    """The log of 1 + x, with a second derivative that does not overflow for a vast x."""
    return jnp.log1p(x)


@log1p.defjvp
def _log1p_jvp(primals: tuple[Array], dots: tuple[Array]) -> tuple[Array, Array]:
    return log1p(*primals), quotient(dots[0], 1 + primals[0])


def mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, for x >= 0."""
    series = jnp.ones_like(x)
    for n in range(_SERIES_TERMS, 1, -1):
        series = 1 - x * series * (1 / n)
    return jnp.where(x < _SERIES_BELOW, series, -jnp.expm1(-x) / x)


def gentle_log(bend: Array, log_x: Array) -> Array:
    """log(1 + bend * x) / bend, which is x at a bend of 0. x itself may be too large to hold."""
    x = jnp.exp(log_x)
    series = jnp.zeros_like(x)
    for n in range(_SERIES_TERMS, 0, -1):
        series = 1 / n - bend * x * series
    direct = jnp.logaddexp(0.0, jnp.log(bend) + log_x) / bend
    return jnp.where(bend * x < _SERIES_BELOW, x * series, direct)


def log_weighted_sum(weights: Array, logs: Array) -> Array:
    """log Σ weights * exp(logs). A weight may be 0."""
    largest = lax.stop_gradient(jnp.max(logs))
    return largest + jnp.log(jnp.sum(weights * jnp.exp(logs - largest)))


@custom_jvp
def quick_log(x: Array) -> Array:
    """`jnp.log` to within two roundings. XLA's own is a call for each number on CPU."""
    if on_host() or x.dtype != np.float64:
        return jnp.log(x)
    found = log_of_positive(x)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return once(jnp.where((x > 0) & (x < jnp.inf), found, special))


@quick_log.defjvp
def _quick_log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return quick_log(*primals), tangents[0] / primals[0]


def log_of_positive(x: Array) -> Array:
    """`quick_log` in a kernel, with no derivative, for numbers that are finite and above 0."""
    if x.dtype != np.float64:
        return jnp.log(x)
    # x = 2^exponent (1 + f), with 1 + f between the roots of 1/2 and of 2.
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    f = lax.bitcast_convert_type(bits - (exponent << 52), np.float64) - 1
    s = f / (2 + f)
    series = jnp.full_like(s, 2 / 21)
    for n in range(19, 1, -2):
        series = 2 / n + s * s * series
    return exponent.astype(np.int32) * math.log(2) + (f - s * (f - s * s * series))


@custom_jvp
def scaled_exp(x: Array, factor: Array) -> Array:
    """factor * exp(x) in float64, in two thirds of the time of XLA's own exponential.

    x is held between -700 and 700.
    """
    x = jnp.clip(x, -700.0, 700.0)
    if on_host():
        return factor * jnp.exp(x)
    # x = n log 2 + r. Adding 2^52 leaves the exponent of 2^n in the last bits.
    n = jnp.round(x * (1 / math.log(2)))
    r = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10
    bits = lax.bitcast_convert_type(n + (2.0**52 + 1023), np.int64) << 52
    # The Padé approximant of degree 5.
    square = r * r
    odd = r * (1 / 2 + square * (1 / 72 + square * (1 / 30240)))
    even = 1 + square * (1 / 9 + square * (1 / 1008))
    return factor * lax.bitcast_convert_type(bits, np.float64) * (even + odd) / (even - odd)


@scaled_exp.defjvp
def _scaled_exp_jvp(primals: tuple[Array, Array], dots: tuple[Array, Array]) -> tuple[Array, Array]:
    (x, factor), (x_dot, factor_dot) = primals, dots
    power = scaled_exp(x, jnp.ones(()))
    return power * factor, power * (factor * x_dot + factor_dot)
