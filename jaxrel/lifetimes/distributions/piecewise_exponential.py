"""A life whose hazard is constant between some times."""

from typing import ClassVar

from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.distributions.base import Family
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    Domain,
    Numbers,
    as_vector,
    require,
)
from jaxrel.solver.model import Effort


class PiecewiseExponential(Family):
    """The hazard is `rates[0]` until `times[0]`, then `rates[1]`, and so on.

    Args:
        times: at which the rate changes, in rising order along the last axis.
        rates: one more than there are times. The last goes on for ever.

    Example:
        >>> import jaxrel as jr
        >>> life = jr.PiecewiseExponential(times=[500], rates=[1e-3, 2e-3])
        >>> print(life.cumulative_hazard([400, 1000]))
        [0.4 1.5]
    """

    times: Array
    rates: Array
    domains: ClassVar[dict[str, Domain]] = {"times": NON_NEGATIVE, "rates": NON_NEGATIVE}
    event_dims: ClassVar[dict[str, int]] = {"times": 1, "rates": 1}

    def __init__(self, *, times: Numbers, rates: Numbers) -> None:
        self._set(times=as_vector("times", times), rates=as_vector("rates", rates))
        if not self.times.ndim:
            self.times = self.times[None]
        if self.rates.shape[-1:] != (pieces := self.times.shape[-1] + 1,):
            needed = f"{pieces} entries along its last axis, one more than times has"
            raise ArgumentError(
                "rates", f"rates has shape {self.rates.shape}, but must have {needed}."
            )
        gaps = self.times[..., 1:] - self.times[..., :-1]
        require("times", gaps, gaps >= 0, "0 or more, as times must rise", "the gap after times")

    def _consistent(self) -> Array:
        return jnp.all(jnp.diff(self.times) >= 0)

    def _starts_and_totals(self) -> tuple[Array, Array]:
        """When each piece starts, and the cumulative hazard then."""
        starts = jnp.append(0.0, self.times)
        return starts, jnp.append(0.0, jnp.cumsum(self.rates[:-1] * jnp.diff(starts)))

    def cumulative_hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[1]

    def hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[0]

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        starts, totals = self._starts_and_totals()
        piece = jnp.sum(jnp.asarray(t)[..., None] >= self.times, axis=-1)
        rate = jnp.asarray(self.rates)[piece]
        return rate, totals[piece] + rate * (t - starts[piece])

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        (starts, totals), total = self._starts_and_totals(), -jnp.log1p(-p)
        piece = jnp.sum(totals < total) - 1
        rate = self.rates[piece]
        time = starts[piece] + (total - totals[piece]) / rate
        found = Estimate(time, rounded(time).error + rounded(total / rate, 64).error)
        return select(rate > 0, found, rounded(jnp.inf))

    def typical_life(self) -> Array:
        """The median of the failures that happen."""
        life = lax.stop_gradient(self)
        ever = jnp.where(life.rates[-1] > 0, 1.0, -jnp.expm1(-life._starts_and_totals()[1][-1]))
        return jnp.where(ever > 0, life._quantile(ever / 2, Effort()).value, 1.0)

    def tail_index(self) -> Array:
        return jnp.where(self.rates[-1] > 0, jnp.inf, 0.0)

    def _final_hazard(self) -> Array:
        return self.rates[-1]

    def _support(self) -> tuple[Array, Array]:
        starts = jnp.append(0.0, self.times)
        lasts = jnp.append(self.times, jnp.inf) > starts
        return jnp.min(jnp.where(lasts & (self.rates > 0), starts, jnp.inf)), jnp.full((), jnp.inf)

    def corner_times(self) -> Array:
        return self.times

    def _wears(self) -> Array:
        return jnp.all(jnp.diff(self.rates) >= 0)
