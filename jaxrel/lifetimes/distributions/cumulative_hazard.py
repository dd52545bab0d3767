"""A life defined by the user's own formula."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.lifetimes.distributions.elementary import Elementary
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.numerics.precision import epsilon, max_exponent, tiny, vast
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.arguments.user_functions import (
    all_finite,
    call_with,
    checked_params,
    require_callable,
    require_one_number,
    result_shape,
)
from jaxrel.solver.model import Effort


class CumulativeHazard(Elementary):
    """R(t) = exp(-function(t, params)).

    Args:
        function: written with `jax.numpy` for one time t > 0 and one parameter point. It must be
            continuous and must not fall. It may take `params` whole, or one argument for each.
        params: a number, or a list or dict of them. Each broadcasts and can be differentiated.

    Example:
        >>> import jax.numpy as jnp, jaxrel as jr
        >>> def gompertz(t, p):
        ...     return p["rate"] / p["growth"] * jnp.expm1(p["growth"] * t)
        >>> life = jr.CumulativeHazard(gompertz, {"rate": 1e-3, "growth": 0.1})
        >>> print(f"{life.hazard(10):.6e}")
        2.718282e-03
    """

    function: Callable[..., Array] = eqx.field(static=True)
    params: Any

    def __init__(self, function: Callable[..., Array], params: Any = ()) -> None:
        require_callable("function", function)
        self.function, self.params = function, checked_params(params)
        shape_with = partial(
            result_shape, "function", "(t, params)", partial(call_with, function), 0.0
        )
        try:
            shape = shape_with(self.params)
        except ArgumentError as error:
            # The function may mean a vector as its list of parameters, not as a batch of one.
            if getattr(self.params, "ndim", 0) != 1:
                raise
            self.params = tuple(self.params[i, ...] for i in range(len(self.params)))
            try:
                shape = shape_with(self.params)
            except ArgumentError:
                raise error from error.__cause__
        require_one_number("function", shape)

    def _consistent(self) -> Array:
        return all_finite(self.params)

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        def at(t: Array) -> tuple[Array, Array]:
            total, hazard = jax.jvp(
                lambda t: call_with(self.function, t, self.params), (t,), (t * 0 + 1,)
            )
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
        params = jax.lax.stop_gradient(self.params)
        reach = max_exponent() / 2
        final = call_with(self.function, jnp.exp(reach), params)
        target = jnp.where(final < 1.4, final / 2, 0.7)

        def halve(i: Array, log_time: Array) -> Array:
            is_early = call_with(self.function, jnp.exp(log_time), params) < target
            return log_time + jnp.where(is_early, reach, -reach) * 0.5 ** (i + 1)

        return jnp.exp(jax.lax.fori_loop(0, 16, halve, jnp.zeros(())))

    def _tail_index(self) -> Array:
        late = self._typical() * vast()
        index = late * self._hazard_and_integral(late)[0]
        # Rounded, so that an index of exactly 1 or 2 is not taken for a hair more.
        nearest = jnp.round(index)
        index = jnp.where(jnp.abs(index - nearest) < 1e3 * epsilon(), nearest, index)
        return jnp.where(index < 1e3, index, jnp.inf)
