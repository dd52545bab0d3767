"""What happens between two fresh starts, and its present value."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime, nested
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.quadrature.clenshaw_curtis import rule
from jaxrel.numerics.roots import bisect
from jaxrel.solver.model import Effort

_EARLY_DEGREE, _WHOLE_LIFE_DEGREE = 32, 128
_BISECTIONS = 13
_LOG_REACH = 30.0  # of a time over the typical life


class Cycle(NamedTuple):
    """A cycle that no planned replacement cuts short, at some times."""

    lasts: Estimate
    """The chance that it is still going."""
    failures: Estimate
    """The mean number of failures so far."""
    intensity: Estimate
    """The rate of failures if it is still going."""


class Discounted(NamedTuple):
    """The present values of one cycle's events."""

    planned: Estimate
    failures: Estimate
    length: Estimate


def life_at(life: Lifetime, t: Array, effort: Effort) -> tuple[Cycle, Estimate]:
    """One life as a cycle, and its cumulative hazard, at a vector of times above 0."""
    if (formulas := life._formulas()) is not None:
        hazard, total = (rounded(x, 256) for x in formulas._hazard_and_integral(t))
        reliability, unreliability = tails_from_cumulative_hazard(total.value)
        error = reliability * total.error
    else:
        sharp = effort._replace(lower_tail=True, upper_tail=True)
        now, hazard, total = chunked_map(lambda t: life._snapshot_and_hazards(t, sharp), t)
        reliability, unreliability, error = now[:3]
    return Cycle(Estimate(reliability, error), Estimate(unreliability, error), hazard), total


def times_at(life: Lifetime, totals: Array, effort: Effort) -> Array:
    """The times just after the cumulative hazard reaches these values, by bisection."""
    life = lax.stop_gradient(life)
    typical = life._typical()

    def time(place: Array) -> Array:
        # The steps are finest near the typical life.
        return typical * jnp.exp(place * (2 + (_LOG_REACH - 2) * place**4))

    def is_early(place: Array) -> Array:
        return life_at(life, time(place), nested(effort))[1].value < totals

    return time(bisect(is_early, -jnp.ones_like(totals), 1.0, _BISECTIONS)[1])


def by_one_rule(end: Array, function: Callable[[Array], Estimate], scale: Array | None) -> Estimate:
    """The integral from 0 of smooth values of shape (node, curve).

    Without a `scale` it is quick, and meant for a life's first part. With one, it goes on from
    there in log time.
    """
    # A power of the node smooths the fractional one with which failures begin.
    own = rule(_EARLY_DEGREE if scale is None else _WHOLE_LIFE_DEGREE)
    if scale is None:
        t, stretch = end * own.nodes**3, 3 * end * own.nodes**2
    else:
        span = jnp.log1p(end / scale)
        t = scale * jnp.expm1(span * own.nodes**2)
        stretch = 2 * span * own.nodes * (t + scale)
    value, error = (stretch[:, None] * x for x in function(t))
    return Estimate(own.integral(value), own.truncation(value) + own.integral(error))
