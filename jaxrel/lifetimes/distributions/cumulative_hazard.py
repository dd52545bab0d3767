"""A life defined by the user's own formula."""

from collections.abc import Callable
from typing import Any, ClassVar

from jax import Array

from jaxrel.lifetimes.distributions.base import Distribution
from jaxrel.solver.arguments.checks import NON_NEGATIVE, ArgumentError, Domain, Numbers
from jaxrel.solver.functions.params import (
    all_finite,
    call_with,
    checked_params,
)
from jaxrel.solver.functions.user_function import UserFunction, checked_corners, with_named


class CumulativeHazard(Distribution):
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

    def corner_times(self) -> Array:
        """The times at which the function branches, and any that were named."""
        return with_named([self._function.corners(self.params)], self.corners)

    def _consistent(self) -> Array:
        return all_finite(self.params)

    def cumulative_hazard_formula(self, t: Array) -> Array:
        """The function, at its parameters."""
        return self._function(t, self.params)
