"""The total of many copies of a count that may be large, by FFT.

An FFT is good to a rounding of its largest term. So the count is first tilted, until the totals
that matter are the largest. Chernoff's bound limits what the FFT folds back.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate, better, select
from jaxrel.numerics.precision import epsilon, max_exponent, tiny
from jaxrel.numerics.roots import bisect
from jaxrel.numerics.stable import quick_log
from jaxrel.numerics.transforms.pairs import ComplexPair
from jaxrel.numerics.transforms.renewals import raised

_DAMPING, _PROBE = 6.0, 44.0  # tilts over the whole FFT: down for the sum, and up for its bound
_GENTLEST, _REACH, _STEPS = 0.01, 9.0, 8  # of the search for a tilt, in arcsinh(tilt / _GENTLEST)


class Total(NamedTuple):
    exactly: Estimate
    """The chance of each total. Those past the degree are not to be used."""
    at_most: Array
    """The same, of the raised chances and with the noise."""
    beyond: Estimate
    """The chance of a total past the degree, with no one count past it."""


def long_power(
    chances: Float[Array, "row count"], copies: Array, degree: Array, lower_tail: bool, padding: int
) -> Total:
    """The total of `copies` counts, for the chance that it and one more count come to `degree`.

    The first row has the count's chances. A second may have them raised by their errors. With
    `lower_tail`, a small chance of passing the degree keeps its digits. The FFT is `padding` times
    as long as a row: 2 will do unless the total's spread is over an eighth of that row.
    """
    size = chances.shape[-1]
    length, counts = padding * (size - 1), np.arange(size)
    chances = jnp.where(counts <= degree, chances, 0.0)
    logs = quick_log(jnp.maximum(lax.stop_gradient(chances[-1]), tiny()))
    logs = jnp.where(counts <= degree, logs, -jnp.inf)

    def tilted(tilt: Array) -> tuple[Array, Array]:
        """The log of the chances' sum under a tilt, and their mean count."""
        largest = jnp.max(logs + tilt * counts)
        terms = jnp.exp(logs + tilt * counts - largest)
        whole, weighted = jnp.matmul(terms, np.vander(counts * 1.0, 2, True), precision="highest")
        return largest + jnp.log(whole), weighted / whole

    def as_tilt(x: Array) -> Array:
        return _GENTLEST * (jnp.exp(x) - jnp.exp(-x)) / 2

    def is_low(x: Array) -> Array:
        return (copies + 1) * tilted(as_tilt(x))[1] <= degree

    def under(tilt: Array) -> Total:
        probe, tilt = tilt + _PROBE / length, tilt - _DAMPING / length
        log_size, log_probed = vmap(tilted)(jnp.stack([tilt, probe]))[0]
        weights = jnp.exp(jnp.minimum(tilt * counts - log_size, max_exponent()))
        spectra = jnp.fft.rfft(jnp.pad(chances * weights, ((0, 0), (0, length - size))))
        powers = raised(ComplexPair.of(spectra), copies, is_count=True)
        found, totals = jnp.fft.irfft(lax.complex(*powers)), np.arange(length)

        # Roundings in the spectrum are independent, so they spread evenly over the totals.
        spread = jnp.max(jnp.abs(lax.stop_gradient(found[-1])))
        rounding = epsilon() * (8 + copies) * spread
        log_scale = copies * log_size - tilt * totals
        log_folded = copies * log_probed - probe * totals - _PROBE - _DAMPING
        scale = jnp.exp(jnp.minimum(log_scale, max_exponent()))
        noise = rounding * scale + jnp.exp(jnp.minimum(log_folded, 0.0))
        found, noise = jnp.where(noise < 1, found * scale, 0.0), jnp.minimum(noise, 1.0)

        past = jnp.where(totals > degree, jnp.stack([found[0], noise]), 0.0).sum(axis=1)
        rest = jnp.exp(jnp.minimum(copies * log_probed - probe * length, 0.0))
        beyond = Estimate(past[0], past[1] + jnp.where(probe > 0, rest, 1.0))
        exactly = Estimate(found[0, :size], noise[:size])
        return Total(exactly, jnp.abs(found[-1, :size]) + 2 * noise[:size], beyond)

    low, high = bisect(is_low, jnp.zeros(()) - _REACH, _REACH, _STEPS)
    saddle = as_tilt((low + high) / 2)
    if not lower_tail:
        return under(jnp.minimum(saddle, 0.0))
    both = vmap(under)(jnp.stack([jnp.minimum(saddle, 0.0), jnp.maximum(saddle, 0.0)]))
    plain, steep = (jax.tree.map(lambda x, i=i: x[i], both) for i in range(2))
    exactly, at_most = select(steep.exactly.error < plain.exactly.error, steep[:2], plain[:2])
    return Total(exactly, at_most, better(plain.beyond, steep.beyond))
