"""The life that is left in a unit that has already survived to some age."""

from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.distributions.elementary import tails_from_cumulative_hazard
from jaxrel.lifetimes.distributions.uniform import Box
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.metrics import LIFETIME_METRICS
from jaxrel.numerics.estimate import Estimate, Snapshot, better, rounded, select
from jaxrel.numerics.loops import when
from jaxrel.numerics.precision import epsilon, real_dtype
from jaxrel.solver.arguments.checks import NON_NEGATIVE, Domain, Numbers, is_traced, require
from jaxrel.solver.evaluation import run
from jaxrel.solver.model import Effort, Metric, Reach
from jaxrel.solver.table import Table
from jaxrel.solver.task import DEFAULT_TOLERANCE

_SHORT = 0.02  # of the age: a stretch over which the hazard is integrated directly
_SIMPSON = np.array([[1, 4, 1], [3, 0, 3]]) / 6  # and the trapezoid rule, to compare it with
_BOOLE = np.array([[7, 32, 12, 32, 7], [15, 0, 60, 0, 15]]) / 90  # and Simpson's
_LEAST_SURVIVAL = 1e-30  # for which curves reach far enough
_REJECTIONS = 32
_LAST_FAILURE = Metric(
    None, None, lambda life, _, __: rounded(life._support()[1], 0), lambda xp, *_: xp.inf
)


class Aged(Lifetime):
    """What is left of `life` in a unit that still works at `age`: R(age + t) / R(age).

    Example:
        >>> import jaxrel as jr
        >>> left = jr.Aged(jr.Weibull(shape=3, scale=40), age=30)
        >>> print(f"{left.reliability(10.5):.6f} {left.mean():.4f}")
        0.540049 13.0167
    """

    life: Lifetime
    age: Array
    domains: ClassVar[dict[str, Domain]] = {"age": NON_NEGATIVE}

    # A curve of the whole life has too few nodes in the stretch that is left.
    metrics: ClassVar[dict[str, Metric]] = LIFETIME_METRICS | {
        name: LIFETIME_METRICS[name].without("curves") for name in ("mean", "variance", "quantile")
    }

    def __init__(self, life: Lifetime, age: Numbers) -> None:
        self.life = checked_life("life", life)
        self._set(age=age)
        self.__check_init__()
        require_survivable("age", self.life, self.age)

    @classmethod
    def _of(cls, life: Lifetime, age: Array) -> Self:
        """Unchecked, for one point. A negative age leaves the life whole, with any atom at 0."""
        aged = object.__new__(cls)
        object.__setattr__(aged, "life", life)
        object.__setattr__(aged, "age", age)
        return aged

    def _consistent(self) -> Array:
        return self.age < self.life._support()[1]

    def _start(self) -> Array:
        return jnp.where(self.age < 0, 0.0, self.age)

    def _ages_after(self, t: Array) -> Array:
        """Rounding must not take an age to the other side of a corner."""
        ages, corners = self._start() + t, self.life._corners()
        if not corners.size:
            return ages
        passed = t[:, None] >= corners - self._start()
        earliest = jnp.max(jnp.where(passed, corners, 0.0), axis=1)
        latest = jnp.min(jnp.where(passed, jnp.inf, corners * (1 - 8 * epsilon())), axis=1)
        return ages + lax.stop_gradient(jnp.maximum(jnp.minimum(ages, latest), earliest) - ages)

    def _left(self, t: Array, effort: Effort) -> tuple[Snapshot, Estimate, Estimate]:
        """The distribution, its hazard and the hazard's integral."""
        rules = _SIMPSON if self.life._methods().exact else _BOOLE
        ages = self._ages_after(t * np.linspace(0, 1, rules.shape[1]))
        effort = effort._replace(lower_tail=True, upper_tail=True)
        whole, hazards, totals = vmap(lambda x: self.life._snapshot_and_hazards(x, effort))(ages)
        then, before = select(
            self.age < 0, (Snapshot.certain(0), rounded(0.0)), _entry((whole, totals), 0)
        )
        now, hazard, after = _entry((whole, hazards, totals), -1)

        # A short stretch would lose its digits in the difference of two integrals.
        blur = jnp.where((self.age > 0) & (hazard.value < jnp.inf), ages[-1] * hazard.value, 0.0)
        error = jnp.where(t > 0, before.error + after.error + epsilon() * blur, 0.0)
        fine, coarse = t * jnp.sum(rules * hazards.value, axis=1)
        noise = t * jnp.sum(rules[0] * hazards.error)
        corners = self.life._corners() - self.age
        smooth = (t <= _SHORT * self.age) & ~jnp.any((corners > 0) & (corners <= t))
        total = better(
            Estimate(after.value - before.value, error),
            Estimate(fine, jnp.where(smooth, jnp.abs(fine - coarse) + noise, jnp.inf)),
        )
        left = _from_hazards(hazard, total).improved(_given_survival(now, then))
        return left.clipped(), hazard, total

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return self._left(t, effort)[0]

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        return self._left(t, effort)[1:]

    def _snapshot_and_hazards(
        self, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate]:
        return self._left(t, effort)

    def _mean(self, effort: Effort) -> Estimate:
        return self.life._mean_residual_life(self.age, effort)

    def _mean_residual_life(self, t: Array, effort: Effort) -> Estimate:
        return self.life._mean_residual_life(self._ages_after(t[None])[0], effort)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        reach = reach.for_parts()
        until = reach.until + lax.stop_gradient(self._start())
        further = reach._replace(until=until, rest=reach.rest * _LEAST_SURVIVAL)
        return self._with(life=self.life._tabulated(further, effort))

    def _draw(self, key: Array) -> Array:
        """By the life's own rules, unless too few units reach the age."""

        def draw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return carry[0] + 1, self.life._draw(jax.random.fold_in(key, carry[0])) - self.age

        _, left = lax.while_loop(
            lambda carry: (carry[0] <= _REJECTIONS) & (carry[1] <= 0),
            draw,
            (jnp.ones((), int), jnp.zeros(())),
        )
        return when(left <= 0, lambda: Lifetime._draw(self, jax.random.fold_in(key, 0)), left)

    def _typical(self) -> Array:
        life, age = lax.stop_gradient((self.life, self._start()))
        typical = life._typical()
        if life._methods().exact:
            # The older the unit, the more its present hazard decides what is left.
            hazard, total = life._hazards(age, Effort())
            share = jnp.expm1(-total.value) ** 2
            left = 1 / ((1 - share) / typical + jnp.where(age > 0, share * hazard.value, 0.0))
            typical = jnp.where((left > 0) & (left < jnp.inf), left, typical)
        else:
            typical *= typical / (typical + age)
        return jnp.minimum(typical, life._support()[1] - age)

    def _tail_index(self) -> Array:
        return self.life._tail_index()

    def _from_now(self, ages: Array) -> Array:
        return jnp.where(ages > self._start(), ages - self._start(), 0.0)

    def _support(self) -> tuple[Array, Array]:
        return jax.tree.map(self._from_now, self.life._support())

    def _corners(self) -> Array:
        return self._from_now(self.life._corners())

    def _final_hazard(self) -> Array:
        return self.life._final_hazard()

    def _wears(self) -> Array:
        return self.life._wears()

    def _expansion(self, split: bool) -> Expansion:
        unit = FailureFreeTime.of(self.life)
        if not unit.may_wait:
            return Expansion.smooth(self)
        body = Aged._of(unit.body, self.age - unit.wait)
        if unit.is_fixed:
            rest = Expansion.instant()
        elif isinstance(unit.body, Box):
            rest = Box(unit.body.width - body._start())._expansion(split)
        else:
            rest = Expansion.smooth(body)
        return rest.delayed(self._from_now(unit.wait))


def require_survivable(name: str, life: Lifetime, ages: Any, own_axes: int = 0) -> None:
    """Raise for an age by which `life` has surely ended. The last `own_axes` are not batch axes."""
    if is_traced(life, ages) or type(life)._support is Lifetime._support:
        return
    table = Table.of(life, share=False)
    ends, _ = run(life, _LAST_FAILURE, table, np.zeros((1, 1), real_dtype()), DEFAULT_TOLERANCE)
    ends = ends.reshape(life.batch_shape + (1,) * own_axes)
    if not is_traced(ends):
        last = f"{ends.item():.12g}" if ends.size == 1 else "the end of the life"
        require(name, ages, ages < ends, f"below {last}, by when every unit has failed")


def _entry(tree: Any, index: int) -> Any:
    return jax.tree.map(lambda x: x[index], tree)


def _from_hazards(hazard: Estimate, total: Estimate) -> Snapshot:
    """This keeps its digits however few units reach the age."""
    reliability, unreliability = tails_from_cumulative_hazard(total.value)
    share = jnp.where(total.error < 1, total.error * (1 + total.error), jnp.inf)
    error = reliability * share + 4 * epsilon() * jnp.minimum(reliability, unreliability)
    density = Estimate(
        hazard.value * reliability, (hazard.error + hazard.value * share) * reliability
    )
    density = select(jnp.isinf(hazard.value), rounded(hazard.value), density)
    found = Snapshot(reliability, unreliability, error, *density)
    return select((reliability == 0) & (total.error < total.value / 2), Snapshot.certain(1), found)


def _given_survival(now: Snapshot, then: Snapshot) -> Snapshot:
    """This keeps an absolute error where the hazard is no longer known."""
    least = then.reliability - jnp.minimum(then.error, then.reliability)
    reliability, density = now.reliability / then.reliability, now.density / then.reliability
    return Snapshot(
        reliability,
        1 - reliability,
        (now.error + reliability * then.error) / least + 2 * epsilon() * reliability,
        density,
        (now.density_error + density * then.error) / least,
    )
