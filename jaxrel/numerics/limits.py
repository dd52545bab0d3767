"""The limit from the right of a rate whose formula is 0 times infinity at the time itself."""

from collections.abc import Callable

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Estimate, first_instant, rounded, select

_STEPS = np.array([0.0, 1.0, 16.0, 256.0, 4096.0])


def just_after(rate: Callable[[Array], Estimate], t: Array, typical: Array) -> Estimate:
    """`rate(t)` or, if that has no finite error, the limit of its values a little later.

    In that case `rate(t)` must leave out the undefined terms. Just after t they go as a power of
    the time since, so Aitken's extrapolation finds where they start.
    """
    # Whole steps in the last digit, so that the later times are exact.
    known = lax.stop_gradient(jnp.where(t < jnp.inf, t, 1.0))
    last_digits = 16 * (jnp.nextafter(known, jnp.inf) - known)
    times = t + _STEPS * jnp.where(t > 0, last_digits, first_instant(typical))

    def unsettled(carry: tuple[Array, Estimate]) -> Array:
        return (carry[0] < len(_STEPS)) & (carry[1].error[0] == jnp.inf)

    def probe(carry: tuple[Array, Estimate]) -> tuple[Array, Estimate]:
        i, found = carry
        value, error = rate(times[i])
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        return i + 1, Estimate(found.value.at[i].set(value), found.error.at[i].set(error))

    start = Estimate(jnp.zeros(len(_STEPS)), jnp.full(len(_STEPS), jnp.inf))
    _, (values, errors) = lax.while_loop(unsettled, probe, (jnp.zeros((), int), start))
    limit = _extrapolated(values[0], values[1:], jnp.max(errors[1:]))
    use_limit = (errors[0] == jnp.inf) & (limit.error < jnp.inf)
    return select(use_limit, limit, Estimate(values[0], errors[0]))


def _extrapolated(defined: Array, later: Array, noise: Array) -> Estimate:
    steps = jnp.diff(later)
    growth = steps[1:] / steps[:-1]
    near, far = later[:2] - steps[:2] / (growth - 1)
    spread = jnp.abs(near - far) + noise * (1 + 4 / (growth[0] - 1) ** 2)
    found = Estimate(near, jnp.where(spread <= 1e-6 * near, spread, jnp.inf))

    undefined = later - defined
    powers = jnp.log(undefined[1:] / undefined[:-1]) / np.log(16)
    one_rising_power = (powers[0] > 0.01) & (jnp.ptp(powers) < 0.01 * powers[0])
    vanishes = one_rising_power | (jnp.abs(undefined[0]) <= 1e-12 * defined)
    diverges = jnp.all(steps < -1e3 * noise) & jnp.all(growth < 0.999)
    found = select(vanishes & (noise < jnp.inf), Estimate(defined, noise), found)
    found = select(diverges, rounded(jnp.inf), found)
    drift = jnp.max(jnp.abs(steps)) + noise
    return select(drift <= 1e-9 * later[0], Estimate(later[0], drift), found)
