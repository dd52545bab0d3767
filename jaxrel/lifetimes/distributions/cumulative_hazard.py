"""A life defined by the user's own formula."""

import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.distributions.elementary import Elementary
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.numerics.precision import epsilon, max_exponent, real_dtype, tiny, vast
from jaxrel.solver.checks import FINITE, ArgumentError, checked, shortened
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
        if not callable(function):
            problem = f"function is {shortened(function)}, but must be a Python function."
            raise ArgumentError("function", problem)
        self.function, self.params = function, checked_params(params)
        try:
            shape = result_shape(function, self.params)
        except Exception as error:
            # The function may mean a vector as its list of parameters, not as a batch of one.
            if getattr(self.params, "ndim", 0) != 1:
                raise ArgumentError("function", failure_message(error)) from error
            self.params = tuple(self.params[i, ...] for i in range(len(self.params)))
            try:
                shape = result_shape(function, self.params)
            except Exception:
                raise ArgumentError("function", failure_message(error)) from error
        if shape != ():
            problem = f"function returns shape {shape} for one time, but must return one number."
            raise ArgumentError("function", problem)

    def _consistent(self) -> Array:
        finite = [FINITE.contains(leaf) for leaf in jax.tree.leaves(self.params)]
        return jnp.all(jnp.array(finite, bool))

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

    def _cost(self, effort: Effort) -> float:
        return 0.5


def checked_params(params: Any) -> Any:
    if isinstance(params, dict):
        return {key: checked_params(value) for key, value in params.items()}
    if isinstance(params, list | tuple):
        return tuple(map(checked_params, params))
    return checked("params", params, FINITE)


def call_with(function: Callable[..., Array], t: Array, params: Any) -> Array:
    """Pass `params` whole if the function takes just that, and spread out if not."""
    try:
        names = list(inspect.signature(function).parameters)[1:]
    except ValueError:
        names = []
    if isinstance(params, dict) and set(params) <= set(names):
        total = function(t, **params)
    elif isinstance(params, tuple) and (len(names) != 1 or _is_variadic(function)):
        total = function(t, *params)
    else:
        total = function(t, params)
    return jnp.asarray(total, real_dtype())


def _is_variadic(function: Callable[..., Array]) -> bool:
    kinds = [parameter.kind for parameter in inspect.signature(function).parameters.values()]
    return inspect.Parameter.VAR_POSITIONAL in kinds


def result_shape(function: Callable[..., Array], params: Any) -> tuple[int, ...]:
    scalar = jax.ShapeDtypeStruct((), real_dtype())
    one_point = jax.tree.map(lambda _: scalar, params)
    return np.shape(jax.eval_shape(lambda t, p: call_with(function, t, p), scalar, one_point))


def failure_message(error: Exception, name: str = "function") -> str:
    reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    return f"{name} must take (t, params) and use jax.numpy, but calling it raised {reason}"
