"""The base for lives whose cumulative hazard has a formula: the built-in families, and users'."""

from functools import partial
from typing import Any, ClassVar

from jax import Array

from jaxrel.arrays import foreign_call, jnp, jvp, lax
from jaxrel.lifetimes.base import Lifetime, refuse_redefinition
from jaxrel.lifetimes.distributions import inspection
from jaxrel.lifetimes.interface import Formulas
from jaxrel.lifetimes.tails import UNDERFLOW, tails_from_cumulative_hazard
from jaxrel.numerics.estimate import (
    Estimate,
    Snapshot,
    cumulative_hazard_of,
    from_zero,
    rounded,
    select,
)
from jaxrel.numerics.precision import epsilon, max_exponent, tiny, vast
from jaxrel.numerics.roots import bisect_log_time
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Sampled
from jaxrel.solver.model import Effort, Model
from jaxrel.solver.overrides import is_built_in


class Distribution(Lifetime):
    """The base of a new kind of life: R(t) = exp(-cumulative_hazard_formula(t)).

    A subclass declares its fields with `parameter`, and writes `cumulative_hazard_formula` with
    `jax.numpy`. The other methods below are optional. Each sees one parameter point and one time,
    and is for jaxrel to call: ask a life for its `cumulative_hazard`, not for the formula.

    Set `scale_parameter` to the name of a parameter that only stretches the time axis, if there is
    one. A sweep then solves a pool once for all its values.

    Example:
        >>> import jax, jax.numpy as jnp, jaxrel as jr
        >>> class Lomax(jr.Distribution):
        ...     scale: jax.Array = jr.parameter(above=0)
        ...     def cumulative_hazard_formula(self, t):
        ...         return 3 * jnp.log1p(t / self.scale)
        >>> print(f"{Lomax(scale=100).mean():.4f}")
        50.0000
    """

    scale_parameter: ClassVar[str | None] = None
    _protocol: ClassVar[tuple[str, ...]] = (
        "cumulative_hazard_formula",
        "hazard_formula",
        "inverse_cumulative_hazard",
        "corner_times",
        "typical_life",
        "tail_index",
    )

    def cumulative_hazard_formula(self, t: Array) -> Array:
        """Minus the log of the reliability at t > 0. It must be continuous and must not fall."""
        return self._hazard_and_integral(t)[1]

    def hazard_formula(self, t: Array) -> Array:
        """The hazard at t > 0. By default JAX differentiates `cumulative_hazard_formula`."""
        # On a corner, the hazard is the one just after it.
        after = t * (1 + 4 * epsilon()) if self._corners().size else t
        return jvp(partial(self._asked, "cumulative_hazard_formula"), (after,), (t * 0 + 1,))[1]

    def inverse_cumulative_hazard(self, total: Array) -> Array:
        """The first time at which the cumulative hazard reaches `total`, or infinity if none.

        Without it, quantiles, random lives and equivalent ages are found by a search.
        """
        raise NotImplementedError(f"{type(self).__name__} has no inverse_cumulative_hazard.")

    def corner_times(self) -> Array:
        """The times at which the hazard jumps or bends. By default, where the formula branches."""
        return inspection.corners_of(self) if self._has_users_formula() else super()._corners()

    def typical_life(self) -> Array:
        """A time in the bulk of the life, to start searches from. By default, about the median."""
        total = partial(lax.stop_gradient(self)._asked, "cumulative_hazard_formula")
        reach = max_exponent() / 2
        final = total(jnp.exp(reach))
        # If some units never fail, the median is that of those that do.
        target = jnp.where(final < 1.4, final / 2, 0.7)
        return jnp.exp(bisect_log_time(lambda time: total(time) < target, reach, 16))

    def tail_index(self) -> Array:
        """The a for which R(t) ends like t^-a: infinite for a light tail, 0 if R stays above 0.

        By default it is read from the hazard at a very late time.
        """
        late = self._typical() * vast()
        index = late * self._hazard_and_integral(late)[0]
        # Rounded, so that an index of exactly 1 or 2 is not taken for a hair more.
        nearest = jnp.round(index)
        index = jnp.where(jnp.abs(index - nearest) < 1e3 * epsilon(), nearest, index)
        return jnp.where(index < 1e3, index, jnp.inf)

    def __check_init__(self) -> None:
        if is_built_in(type(self)):
            return
        if not (
            self._defines("cumulative_hazard_formula") or self._defines("_hazard_and_integral")
        ):
            raise TypeError(
                f"{type(self).__name__} must define cumulative_hazard_formula(self, t)."
            )
        if self._has_users_formula():
            Model.__check_init__(self)
            inspection.check_formulas(self)

    def _asked(self, name: str, *arguments: Array) -> Any:
        """One of the public methods. A user's is written with JAX's own functions."""
        method = getattr(type(self), name)
        if method.__module__.partition(".")[0] == "jaxrel":
            return method(self, *arguments)
        return foreign_call(method, self, *arguments)

    def _defines(self, name: str) -> bool:
        return getattr(type(self), name) is not getattr(Distribution, name)

    def _has_users_formula(self) -> bool:
        return self._is_users("cumulative_hazard_formula")

    def _is_users(self, name: str) -> bool:
        return not is_built_in(next(x for x in type(self).__mro__ if name in vars(x)))

    def _caveat(self, metric: str | None) -> str | None:
        unnamed = self._has_users_formula() and not self._defines("corner_times")
        return (inspection.unseen_corners(self) if unnamed else None) or super()._caveat(metric)

    def _formulas(self) -> Formulas:
        return self

    def _typical(self) -> Array:
        return jnp.asarray(self._asked("typical_life"), float)

    def _tail_index(self) -> Array:
        return jnp.asarray(self._asked("tail_index"), float)

    def _corners(self) -> Array:
        return jnp.ravel(jnp.asarray(self._asked("corner_times"), float))

    def _age_at(self, total: Array) -> Array | None:
        if not self._defines("inverse_cumulative_hazard"):
            return None
        return jnp.vectorize(partial(self._asked, "inverse_cumulative_hazard"))(total)

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        """The hazard and the cumulative hazard at an array of times, all above 0."""

        def at(t: Array) -> tuple[Array, Array]:
            hazard = self._asked("hazard_formula", t)
            total = self._asked("cumulative_hazard_formula", t)
            # A formula like exp(t) - 1 may dip a rounding below 0; more than that is no hazard.
            slack = 1e3 * epsilon() * (1 + jnp.abs(total))
            impossible = jnp.where((total < -slack) | (hazard * t < -slack), jnp.nan, 1.0)
            return tuple(jnp.where(x < 0, 0.0, x) * impossible for x in (hazard, total))  # type: ignore[return-value]

        return jnp.vectorize(at)(t)

    def _curves(self, t: Array) -> tuple[Array, Array, Array]:
        """Reliability, unreliability and density."""
        hazard, total = self._hazard_and_integral(t)
        reliability, unreliability = tails_from_cumulative_hazard(total)
        return reliability, unreliability, jnp.where(total > UNDERFLOW, 0.0, hazard * reliability)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return from_zero(lambda t: Snapshot.exact(*self._curves(t), t), t, self._typical())

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        now = self._snapshot(t, effort)
        at_zero = now.density / now.reliability, cumulative_hazard_of(*now[:2])
        hazard, total = select(t == 0, at_zero, self._hazard_and_integral(t))
        return rounded(hazard, 1e4), rounded(total, 1e4)

    def _final_hazard(self) -> Array:
        late = lax.stop_gradient(self._typical()) * vast()
        hazard, later = self._hazard_and_integral(
            jnp.stack([late**0.5 * self._typical() ** 0.5, late])
        )[0]
        level = jnp.abs(later - hazard) < 1e-9 * hazard
        return jnp.where(level, later, jnp.where(later < hazard, 0.0, jnp.inf))

    def _sampled(self, span: Array, grid: Grid, effort: Effort) -> Sampled:
        if self._corners().size:
            return super()._sampled(span, grid, effort)
        return Sampled(grid, *self._curves(span * grid.nodes)[:2])

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        # A search for a chance that is never reached would run on until the formula overflows.
        never = p > self._never_ending(effort).unavailability
        p = jnp.where(never, tiny(), p)
        target = -jnp.log1p(-p)
        if (age := self._age_at(target)) is None:
            return select(never, rounded(jnp.inf), super()._quantile(p, effort))
        # The inverse is not taken on trust: its error is how far it misses.
        hazard, total = self._hazard_and_integral(age)
        miss = (jnp.abs(total - target) + 16 * epsilon() * target) / hazard
        return select(never, rounded(jnp.inf), Estimate(age, rounded(age).error + miss))


class Family(Distribution):
    """A built-in distribution. Its formulas take arrays of times, and need no guards."""

    _unimodal: ClassVar[bool] = False
    """Whether the family's own hazard is smooth and turns at most once."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        names = "cumulative_hazard_formula", "hazard_formula"
        refuse_redefinition(cls, Family, names, "jaxrel.Distribution")

    def tail_index(self) -> Array:
        """The a for which R(t) ends like t^-a. It is infinite, since the tail is light."""
        return jnp.full((), jnp.inf)

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        return self.hazard_formula(t), self.cumulative_hazard_formula(t)

    def _is_unimodal(self) -> bool:
        return self._unimodal and not self._is_users("_hazard_and_integral")

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        return Lifetime._quantile(self, p, effort)
