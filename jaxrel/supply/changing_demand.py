"""The pipeline under a demand rate that changes, by Palm's theorem (Hillestad and Carrillo, 1980).

It is Poisson, with the mean ∫ rate(t - a) P(turnaround > a) da over the ages a from 0 to t.
"""

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime, nested
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import epsilon, max_exponent
from jaxrel.solver.model import Effort

# In typical turnarounds. None is round, so that none falls on a corner.
_AGES = np.array([0.2917, 1.0013, 3.1071, 17.093, 301.07])


def mean_in_pipeline(
    rate: Array | Lifetime, turnaround: Array | Lifetime, t: Array, effort: Effort
) -> Estimate:
    """The mean, by the tanh-sinh rule between corners. A lifetime's hazard is the demand rate."""
    inner, cuts = nested(effort), [jnp.zeros(1)]
    if isinstance(rate, Lifetime):
        cuts.append(t - rate._corners().ravel())
    if isinstance(turnaround, Lifetime):
        cuts += [
            turnaround._corners().ravel(),
            lax.stop_gradient(turnaround._typical()) * _AGES,
        ]
    oldest = t if isinstance(turnaround, Lifetime) else jnp.where(turnaround < t, turnaround, t)
    ages = jnp.concatenate([*cuts, oldest[None]])
    ages = jnp.sort(jnp.where(ages > oldest, oldest, jnp.where(ages >= 0, ages, 0.0)))

    def integrand(node: tuple[Array, Array]) -> Estimate:
        age, time = node
        flow = rate._hazards(time, inner)[0] if isinstance(rate, Lifetime) else rounded(rate, 0)
        if not isinstance(turnaround, Lifetime):
            return Estimate(flow.value + 0 * age, flow.error + 0 * age)
        away = turnaround._snapshot(age, inner)
        error = flow.error * away.reliability + flow.value * away.error
        return Estimate(flow.value * away.reliability, error)

    near, far, weights = _rule(effort.level)
    widths = jnp.diff(ages)[:, None]
    nodes = ages[:-1, None] + widths * near, (t - ages[1:, None]) + widths * far
    found = chunked_map(integrand, tuple(x.ravel() for x in nodes))
    # An empty panel may sit where the rate is infinite.
    value, error = (
        jnp.sum(jnp.where((widths == 0) & ~jnp.isfinite(x), 0.0, widths * weights * x), axis=0)
        for x in (y.reshape(len(widths), -1) for y in found)
    )
    fine, coarse = jnp.sum(value), 2 * jnp.sum(value[::2])
    unseen = value[0] + value[-1] + 64 * epsilon() * fine
    return Estimate(fine, jnp.abs(fine - coarse) + jnp.sum(error) + unseen)


def _rule(level: int) -> tuple[np.ndarray, ...]:
    """Nodes on [0, 1], as distances from each end, and weights."""
    reach = np.arcsinh(max_exponent() / 4 / np.pi)
    x, step = np.linspace(-reach, reach, 128 * 2**level + 1, retstep=True)
    near, far = (1 / (1 + np.exp(side * np.pi * np.sinh(x))) for side in (-1, 1))
    return near, far, step * np.pi * np.cosh(x) * near * far
