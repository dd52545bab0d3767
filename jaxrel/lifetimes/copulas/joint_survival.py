"""Three dependent lives defined by the user's own formula."""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, jvp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Estimate, Snapshot, rise, select
from jaxrel.numerics.precision import epsilon, max_exponent, tiny, vast
from jaxrel.numerics.roots import bisect_log_time
from jaxrel.solver.arguments.checks import NON_NEGATIVE, Domain, Numbers
from jaxrel.solver.functions.params import (
    all_finite,
    call_with,
    checked_params,
)
from jaxrel.solver.functions.user_function import UserFunction, checked_corners, with_named
from jaxrel.solver.model import Effort, Model

_CELL = 1e-5  # the relative width to which the second life is known when the third is drawn


class JointSurvival(Model):
    """P(first > a, second > b, spare > c) = function(a, b, c, params).

    Args:
        function: written with `jax.numpy` for three times above 0 and one parameter point. It must
            be continuous, and tend to 1 at (0, 0, 0). It may take `params` whole, or one argument
            for each.
        params: a number, or a list or dict of them. Each broadcasts and can be differentiated.
        corners: the times at which it bends, as for `CumulativeHazard`.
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
        arguments, signature = (None, None, None, self.params), "(a, b, c, params)"
        self._function = UserFunction("function", signature, function, arguments, _call, corners)
        self._function.require_one_number("three times")

    @property
    def function(self) -> Callable[..., Array]:
        return self._function.given

    def _corners(self) -> Array:
        """The corners of a system's terms, in which one, two or all three times run together."""
        together = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]
        return with_named([self._function.corners(self.params, x) for x in together], self.corners)

    def _consistent(self) -> Array:
        return all_finite(self.params)

    def _at(self, times: Float[Array, "3"]) -> Array:
        # At 0 itself a power such as t^0.7 would make every derivative NaN.
        chance = self._function(*(times + 1 / vast()), self.params)
        # Where nothing is left, a formula's derivative is often 0 times infinity.
        return jnp.where(chance == 0, 0.0, chance)

    def _estimate(self, times: Float[Array, "3"]) -> Estimate:
        chance = self._at(times)
        return Estimate(chance, _ulps(chance) * epsilon() * jnp.abs(chance))

    def _draw(self, key: Array) -> Array:
        """Each life in turn, from its law given the earlier ones."""

        def given_first(a: Array, b: Array, c: Array) -> Array:
            return -jvp(lambda a: self._at(jnp.stack([a, b, c])), (a,), (a,))[1]

        def given_both(a: Array, b: Array, c: Array) -> Array:
            # A difference, and no derivative, as the two may fail at the very same time.
            return given_first(a, b * (1 - _CELL), c) - given_first(a, b * (1 + _CELL), c)

        levels, zero = jax.random.uniform(key, (3,)), jnp.zeros(())
        a = _fall_time(lambda t: self._at(jnp.stack([t, zero, zero])), levels[0])
        b = _fall_time(lambda t: given_first(a, t, zero), levels[1])
        return jnp.stack([a, b, _fall_time(partial(given_both, a, b), levels[2])])


class JointTerms(Lifetime):
    """A life whose reliability is a sum of values of a joint survival function, with signs."""

    joint: JointSurvival

    @abc.abstractmethod
    def _terms(self, t: Array) -> tuple[np.ndarray, Float[Array, "term 3"]]:
        """The signs, and the times at which the function is taken."""

    def _after_zero(self, t: Array) -> Snapshot:
        signs = self._terms(t)[0]
        values, slopes = jvp(
            lambda t: vmap(self.joint._at)(self._terms(t)[1]), (t,), (jnp.ones_like(t),)
        )
        reliability, density = jnp.sum(signs * values), -jnp.sum(signs * slopes)
        # The terms cancel, so the error is that of the terms, however small their sum.
        error = epsilon() * jnp.sum(_ulps(values) * jnp.abs(values) + 16 * t * jnp.abs(slopes))
        error += jnp.abs(1 - self.joint._at(jnp.zeros(3))) * jnp.abs(reliability)
        density_error = 8 * epsilon() * jnp.sum(_ulps(values) * jnp.abs(slopes))
        # Far out, a step in a formula's derivative can underflow before its value does.
        stalled = jnp.any(
            (values > 0) & (values < 1e-12) & (slopes == 0) & (values > 1e-9 * reliability)
        )
        density_error = jnp.where(stalled, jnp.inf, density_error)
        return Snapshot(reliability, 1 - reliability, error, density, density_error).clipped()

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        typical = self._typical()
        instants = typical * vast() ** np.array([-0.8, -0.4])
        both = vmap(self._after_zero)(jnp.where(t == 0, instants, t))
        now, (density, later) = jax.tree.map(lambda x: x[0], both), both.density
        level = jnp.abs(density - later) <= 1e-7 * density + jnp.sum(both.density_error)
        blurred = now.density_error > 1e-6 * (density + 1 / typical)
        density_error = jnp.where(blurred, jnp.inf, jnp.where(level, now.density_error, 0.0))
        density = jnp.where(level, density, jnp.where(density > later, jnp.inf, 0.0))
        failed, error = rise(t, density), jnp.where(now.error < 1e-9, 0.0, now.error)
        start = Snapshot(1 - failed, failed, error, density, density_error)
        return select(t == 0, start, now)

    def _corners(self) -> Array:
        return self.joint._corners()

    def _typical(self) -> Array:
        fixed = lax.stop_gradient(self)

        def reliability(t: Array) -> Array:
            signs, times = fixed._terms(t)
            return jnp.sum(signs * vmap(fixed.joint._at)(times))

        never = jnp.nan_to_num(reliability(jnp.asarray(vast())))
        return _fall_time(reliability, (1 + never) / 2, steps=14)

    def _late_hazards(self, points: int) -> tuple[Array, Array, Array]:
        """The last two of some ever later times at which R still has digits, and the hazard there.

        Also whether nothing at all is left at the last time.
        """
        times = self._typical() * np.exp(np.geomspace(0.1, np.log(vast()), points))
        late = vmap(self._after_zero)(times)
        known = (late.reliability > 1e6 * late.error + tiny()) & (late.density_error < jnp.inf)
        last = jnp.max(jnp.where(known, np.arange(points), 1)) - np.array([1, 0])
        gone = ~(late.reliability[-1] + late.error[-1] > tiny())
        return times[last], (late.density / late.reliability)[last], gone

    def _tail_index(self) -> Array:
        times, hazards, gone = self._late_hazards(8)
        index = times[1] * hazards[1]
        whole = jnp.abs(index - jnp.round(index)) < 1e-9
        return jnp.where(gone, jnp.inf, jnp.where(whole, jnp.round(index), index))

    def _final_hazard(self) -> Array:
        """NaN if the hazard is still creeping when R underflows."""
        times, hazards, gone = self._late_hazards(128)
        trend = jnp.log(hazards[1] / hazards[0]) / jnp.log(times[1] / times[0])
        limit = jnp.select([jnp.abs(trend) < 1e-8, trend > 0.05], [hazards[1], jnp.inf], jnp.nan)
        return jnp.where(~gone | (trend < -0.05), 0.0, limit)


class Marginal(JointTerms):
    """One of the three lives alone."""

    member: int = eqx.field(static=True)

    def _terms(self, t: Array) -> tuple[np.ndarray, Array]:
        return np.ones(1), jnp.zeros((1, 3)).at[0, self.member].set(t)


def _call(function: Callable[..., Array], a: Array, b: Array, c: Array, params: Any) -> Array:
    return call_with(partial(function, a, b), c, params)


def _ulps(chance: Array) -> Array:
    return 16 * (1 + jnp.abs(jnp.log(jnp.maximum(chance, tiny()))))


def _fall_time(curve: Callable[[Array], Array], share: Array, steps: int = 56) -> Array:
    """When a falling curve reaches a share of its value at 0, by bisection in log time."""
    reach, target = max_exponent() / 3, share * curve(jnp.zeros(()))
    log_time = bisect_log_time(lambda time: curve(time) > target, reach, steps)
    return jnp.where(log_time > reach * (1 - 1e-9), jnp.inf, jnp.exp(log_time))
