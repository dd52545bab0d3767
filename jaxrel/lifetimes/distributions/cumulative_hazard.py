"""A life defined by the user's own formula."""

from collections.abc import Callable
from typing import Any, ClassVar

from jax import Array

from jaxrel.arrays import jnp, jvp, lax
from jaxrel.lifetimes.distributions.elementary import Elementary
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.numerics.precision import epsilon, max_exponent, tiny, vast
from jaxrel.solver.arguments.checks import NON_NEGATIVE, ArgumentError, Domain, Numbers
from jaxrel.solver.functions.params import (
    all_finite,
    call_with,
    checked_params,
)
from jaxrel.solver.functions.user_function import UserFunction, checked_corners, with_named
from jaxrel.solver.model import Effort


class CumulativeHazard(Elementary):
    """R(t) = exp(-function(t, params)).

    Args:
        function: written with `jax.numpy` for one time t > 0 and one parameter point. It must be
            continuous and must not fall. It may take `params` whole, or one argument for each.
        params: a number, or a list or dict of them. Each broadcasts and can be differentiated.
        corners: the times at which the hazard jumps or bends, along a last axis. They are needed
            only if the function branches on something that is not linear in t.

    Example:
        >>> import jax.numpy as jnp, jaxrel as jr
        >>> def gompertz(t, p):
        ...     return p["rate"] / p["growth"] * jnp.expm1(p["growth"] * t)
        >>> life = jr.CumulativeHazard(gompertz, {"rate": 1e-3, "growth": 0.1})
        >>> print(f"{life.hazard(10):.6e}")
        2.718282e-03
    """

    _function: UserFunction
    params: Any
    corners: Array | None
    domains: ClassVar[dict[str, Domain]] = {"corners": NON_NEGATIVE}
    event_dims: ClassVar[dict[str, int]] = {"corners": 1}

    def __init__(
        self, function: Callable[..., Array], params: Any = (), corners: Numbers | None = None
    ) -> None:
        self.params, self.corners = checked_params(params), checked_corners(corners)

        def traced() -> UserFunction:
            arguments = None, self.params
            return UserFunction("function", "(t, params)", function, arguments, call_with, corners)

        try:
            self._function = traced()
        except ArgumentError as error:
            # The function may mean a vector as its list of parameters, not as a batch of one.
            if getattr(self.params, "ndim", 0) != 1:
                raise
            self.params = tuple(self.params[i, ...] for i in range(len(self.params)))
            try:
                self._function = traced()
            except ArgumentError:
                raise error from error.__cause__
        self._function.require_one_number()

    @property
    def function(self) -> Callable[..., Array]:
        return self._function.given

    def _corners(self) -> Array:
        return with_named([self._function.corners(self.params)], self.corners)

    def _consistent(self) -> Array:
        return all_finite(self.params)

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        cornered = self._corners().size > 0

        def total_at(t: Array) -> Array:
            return self._function(t, self.params)

        def at(t: Array) -> tuple[Array, Array]:
            total, hazard = jvp(total_at, (t,), (t * 0 + 1,))
            if cornered:  # on a corner, the hazard is the one just after it
                hazard = jvp(total_at, (t * (1 + 4 * epsilon()),), (t * 0 + 1,))[1]
            # A formula like exp(t) - 1 may dip a rounding below 0; more than that is no hazard.
            slack = 1e3 * epsilon() * (1 + jnp.abs(total))
            impossible = jnp.where((total < -slack) | (hazard * t < -slack), jnp.nan, 1.0)
            return tuple(jnp.where(x < 0, 0.0, x) * impossible for x in (hazard, total))  # type: ignore[return-value]

        return jnp.vectorize(at)(t)

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        # A search for a chance that is never reached would run on until the formula overflows.
        never = p > self._never_ending(effort).unavailability
        return select(
            never, rounded(jnp.inf), super()._quantile(jnp.where(never, tiny(), p), effort)
        )

    def _typical(self) -> Array:
        """The median of the failures that happen, by bisection in log time."""
        function, params = lax.stop_gradient((self._function, self.params))
        reach = max_exponent() / 2
        final = function(jnp.exp(reach), params)
        target = jnp.where(final < 1.4, final / 2, 0.7)

        def halve(i: Array, log_time: Array) -> Array:
            is_early = function(jnp.exp(log_time), params) < target
            return log_time + jnp.where(is_early, reach, -reach) * 0.5 ** (i + 1)

        return jnp.exp(lax.fori_loop(0, 16, halve, jnp.zeros(())))

    def _tail_index(self) -> Array:
        late = self._typical() * vast()
        index = late * self._hazard_and_integral(late)[0]
        # Rounded, so that an index of exactly 1 or 2 is not taken for a hair more.
        nearest = jnp.round(index)
        index = jnp.where(jnp.abs(index - nearest) < 1e3 * epsilon(), nearest, index)
        return jnp.where(index < 1e3, index, jnp.inf)
