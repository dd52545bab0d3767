"""The mean and variance of a smooth life, from bands of times that each share a grid.

Bands are added above and below the bulk until bounds on what is left are small enough. A band
costs about as much as four single times, so this is the quick way, tried before `quadrature`.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate, select
from jaxrel.numerics.precision import epsilon, vast
from jaxrel.numerics.quadrature.clenshaw_curtis import ClenshawCurtis, rule
from jaxrel.numerics.quadrature.moments import Moment
from jaxrel.numerics.transforms.grid import BAND_RATIO
from jaxrel.numerics.transforms.inversion import Band

_DEGREES = (40, 112)  # for each of the band grids
_MAX_BANDS = 64

Curves = Float[Array, " curve"]


class _March(NamedTuple):
    """Integrals over the bands so far, which cover the times from `start` to `end`."""

    start: Array
    end: Array
    failed_at_start: Curves
    left_at_end: Curves
    integrals: Float[Array, "2 curve"]
    """The integrals of R and t R."""
    truncation: Float[Array, "2 curve"]
    noise: Float[Array, "3 curve"]
    """The integrals of the error in R, times 1, t and t²."""
    bands: Array
    upwards: Array
    done: Array


def march(
    problem: Moment,
    reliability: Callable[[Band], Estimate],
    ceiling: Callable[[Array], Array],
    level: int,
) -> Estimate:
    """Integrate a reliability of shape (node, curve), all of whose curves are under `ceiling`."""
    order, curves, typical, tail_index, skip, _ = problem
    unit = lax.stop_gradient(typical)
    nodes, band = _band(level)
    tolerance = max(1e-9 / 100**level, 10 * epsilon())
    exists = tail_index > order

    # The ceiling also covers a distant bump, such as a rare long life, that R does not yet show.
    steps = 2.0 ** np.arange(int(math.log2(vast()) / 2))
    ceilings = lax.stop_gradient(vmap(ceiling)(unit * steps))
    beyond_steps = ceilings[-1] * steps[-1] ** order * jnp.maximum(order / (tail_index - order), 1)

    def totals(state: _March) -> tuple[Curves, Curves, Curves, Curves]:
        """The moment, and its errors: within the bands, before them and after them."""
        lost = state.start * jnp.abs(state.failed_at_start) / 2
        mean = state.integrals[0] + state.start - lost
        widths = np.float64(2**order - 1) * steps**order * (2 * steps > state.end)
        later = jnp.minimum(ceilings[:, None], state.left_at_end) * widths[:, None]
        after = jnp.sum(later, axis=0) + beyond_steps
        if order == 1:
            return mean, state.truncation[0] + state.noise[0], lost, after
        variance = 2 * state.integrals[1] + state.start * (state.start - lost) - mean**2
        # The noise counts by its distance from the mean, which Cauchy-Schwarz bounds.
        spread = state.noise[2] - 2 * mean * state.noise[1] + mean**2 * state.noise[0]
        noise = jnp.sqrt(state.noise[0]) * jnp.sqrt(jnp.abs(spread))
        within = 2 * (state.truncation[1] + mean * state.truncation[0] + noise)
        return variance, within + 16 * epsilon() * mean**2, 2 * (mean + state.start) * lost, after

    def advance(state: _March) -> _March:
        span = jnp.where(state.upwards, BAND_RATIO * state.end, state.start)
        t = (span * band.times)[:, None]
        value, error = reliability(Band(unit * span * band.times, unit * span, band.inverter))
        levers = math.log(BAND_RATIO) * jnp.stack([t, t**2, t**3])
        state = state._replace(
            start=jnp.minimum(state.start, span / BAND_RATIO),
            end=jnp.maximum(state.end, span),
            failed_at_start=jnp.where(
                state.upwards & (state.bands > 0), state.failed_at_start, 1 - value[0]
            ),
            left_at_end=jnp.where(state.upwards, value[-1] + error[-1], state.left_at_end),
            integrals=state.integrals + nodes.integral(levers[:2] * value),
            truncation=state.truncation + nodes.truncation(levers[:2] * value),
            noise=state.noise + nodes.integral(levers * error),
            bands=state.bands + 1,
        )
        moment, within, before, after = lax.stop_gradient(totals(state))
        enough = jnp.maximum(tolerance * jnp.abs(moment), within / 100)
        upwards, downwards = jnp.any(after > enough), jnp.any(before > enough)
        done = ~(upwards | downwards) | (state.bands == _MAX_BANDS)
        return state._replace(upwards=upwards, done=done)

    zeros, half = jnp.zeros((3, curves)), jnp.full((), 0.5)
    none_yet = (jnp.zeros((), int), jnp.ones((), bool), skip | ~exists)
    state = _March(half, half, zeros[0], zeros[0], zeros[:2], zeros[:2], zeros, *none_yet)
    moment, *errors = totals(lax.while_loop(lambda m: ~m.done, advance, state))
    found = Estimate(moment * unit**order, sum(errors) * unit**order)
    return select(exists, found, Estimate(jnp.full((), jnp.inf), jnp.zeros(())))


@cache
def _band(level: int) -> tuple[ClenshawCurtis, Band]:
    """A quadrature rule in log time, and its nodes as a band of span 1."""
    nodes = rule(_DEGREES[level])
    return nodes, Band.of(BAND_RATIO ** (nodes.nodes - 1), level)
