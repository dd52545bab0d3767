"""Values that carry their own error estimates."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxrel.arrays import custom_jvp, jnp, lax
from jaxrel.numerics.precision import epsilon, tiny, vast

T = TypeVar("T")


class Estimate(NamedTuple):
    """A value and an estimate of its absolute error."""

    value: Array
    error: Array


def rounded(value: ArrayLike, ulps: ArrayLike = 16) -> Estimate:
    """A value from a closed form, wrong only by rounding."""
    value = jnp.asarray(value)
    return Estimate(value, jnp.where(jnp.isinf(value), 0.0, ulps * epsilon() * jnp.abs(value)))


def select(condition: ArrayLike, chosen: T, otherwise: T) -> T:
    """`jnp.where` over two like pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def better(first: Estimate, second: Estimate) -> Estimate:
    """Whichever of two estimates has the smaller error; a NaN never wins."""
    first_fails = jnp.isnan(first.value + first.error)
    return select((second.error < first.error) | first_fails, second, first)


class Snapshot(NamedTuple):
    """A distribution at one time.

    `error` belongs to the smaller of the two probabilities, which keeps its digits however small
    it is. The larger is its complement, so it has the same error and one more rounding.
    """

    reliability: Array
    unreliability: Array
    error: Array
    density: Array
    density_error: Array

    @staticmethod
    def exact(reliability: Array, unreliability: Array, density: Array, t: Array) -> "Snapshot":
        """A snapshot from closed forms, which err by rounding, in the result and in the time."""
        small = jnp.minimum(jnp.abs(reliability), jnp.abs(unreliability))
        # exp(x) has a relative error of x roundings.
        ulps = 32 * (1 + jnp.abs(jnp.log(jnp.maximum(small, tiny()))))
        error = epsilon() * (ulps * small + 64 * t * jnp.abs(density))
        return Snapshot(
            reliability, unreliability, error, density, rounded(density, 8 * ulps).error
        )

    @staticmethod
    def certain(failed: ArrayLike) -> "Snapshot":
        """A unit that has surely failed, or surely not."""
        unreliability = jnp.asarray(failed, float)
        zero = jnp.zeros_like(unreliability)
        return Snapshot(1 - unreliability, unreliability, zero, zero, zero)

    @staticmethod
    def of_tail(tail: Estimate, slope: Estimate, is_upper: ArrayLike) -> "Snapshot":
        """A snapshot from the reliability or the unreliability, and the slope of that."""
        return Snapshot(
            jnp.where(is_upper, tail.value, 1 - tail.value),
            jnp.where(is_upper, 1 - tail.value, tail.value),
            tail.error,
            jnp.where(is_upper, -slope.value, slope.value),
            slope.error,
        )

    @staticmethod
    def reconciled(reliability: Estimate, unreliability: Estimate, density: Estimate) -> "Snapshot":
        """A snapshot from separate estimates of the two tails: the better, and its complement."""
        upper, lower = (
            Estimate(tail.value, tail.error + epsilon() * jnp.abs(tail.value))
            for tail in (reliability, unreliability)
        )
        from_upper = (upper.error < lower.error) | jnp.isnan(lower.value)
        return Snapshot(
            jnp.where(from_upper, upper.value, 1 - lower.value),
            jnp.where(from_upper, 1 - upper.value, lower.value),
            jnp.where(from_upper, upper.error, lower.error),
            *density,
        )

    def improved(self, other: "Snapshot") -> "Snapshot":
        """The better parts of two estimates of the same distribution."""
        use_other = (other.error < self.error) | jnp.isnan(self.reliability + self.error)
        density = better(Estimate(*self[3:]), Estimate(*other[3:]))
        return Snapshot(*select(use_other, other[:3], self[:3]), *density)

    def hazards(self) -> tuple[Estimate, Estimate]:
        """The hazard and its integral."""
        hazard = self.density / self.reliability
        share = self.error / (self.reliability - jnp.minimum(self.error, self.reliability))
        spread = jnp.where((self.error > 0) & ~jnp.isinf(hazard), hazard * share, 0.0)
        spread = jnp.where(jnp.isinf(share), jnp.inf, spread)
        return (
            Estimate(hazard, self.density_error / self.reliability + spread),
            Estimate(cumulative_hazard_of(self.reliability, self.unreliability), share),
        )

    def clipped(self) -> "Snapshot":
        """The snapshot, with noise beyond the possible range cut off and counted as error."""
        return Snapshot(
            _clip(self.reliability, 1.0),
            _clip(self.unreliability, 1.0),
            jnp.maximum(self.error, -jnp.minimum(self.reliability, self.unreliability)),
            _clip(self.density, jnp.inf),
            jnp.maximum(self.density_error, -self.density),
        )


class Uptime(NamedTuple):
    """The chances of being up and of being down. As in `Snapshot`, `error` is the smaller's."""

    availability: Array
    unavailability: Array
    error: Array


def cumulative_hazard_of(reliability: Array, unreliability: Array) -> Array:
    return jnp.where(unreliability < 0.5, -jnp.log1p(-unreliability), -jnp.log(reliability))


def _clip(value: Array, high: float) -> Array:
    # jnp.clip would halve the derivative of a value that is exactly on the edge.
    return jnp.where(value < 0, 0.0, jnp.where(value > high, high, value))


def first_instant(typical: Array) -> Array:
    """A time so early that only the leading power of a distribution function is left."""
    return lax.stop_gradient(typical) / vast()


def from_zero(at: Callable[[Array], Snapshot], t: Array, typical: Array) -> Snapshot:
    """Extend a distribution that can be computed only for t > 0 to t = 0, by its limit."""
    at_zero = t == 0
    instant = first_instant(typical)
    early = at(jnp.where(at_zero, instant + t, t))

    # F(t) is c t^power near 0, and the power alone decides the density there.
    power = instant * early.density / jnp.maximum(early.unreliability, tiny())
    has_atom = (power < epsilon() ** 0.5) & (early.unreliability > epsilon() ** 2)
    vanishes = ~has_atom & ((power > 1 + epsilon() ** 0.5) | (early.unreliability < tiny()))
    diverges = ~has_atom & ~vanishes & (power < 1 - epsilon() ** 0.5)
    density = early.density - jnp.where(vanishes, lax.stop_gradient(early.density), 0.0)
    density = jnp.where(diverges, jnp.inf, density)
    failed = jnp.where(has_atom, early.unreliability, rise(t, density))
    # With no density to go by, a chance that is not yet 0 may be an atom.
    unknown = jnp.isnan(power) & (early.unreliability > epsilon() ** 2)
    limit = Snapshot(
        1 - failed,
        failed,
        jnp.where(has_atom, early.error, jnp.where(unknown, jnp.inf, 0.0)),
        density,
        jnp.where(vanishes | diverges, 0.0, early.density_error),
    )
    return select(at_zero, limit, early)


@custom_jvp
def rise(t: Array, slope: Array) -> Array:
    """slope * t at t = 0, where an infinite slope must not spoil derivatives in parameters."""
    return jnp.where(t == 0, 0.0, slope * t)


@rise.defjvp
def _rise_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (t, slope), (t_dot, slope_dot) = primals, tangents
    return rise(t, slope), jnp.where(t_dot == 0, rise(t, slope_dot), slope * t_dot)
