"""The life that is left in a unit that has already survived to some age."""

from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.metrics import LIFETIME_METRICS
from jaxrel.lifetimes.remainder import Remainder
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded
from jaxrel.numerics.loops import when
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.arguments.checks import NON_NEGATIVE, Domain, Numbers, is_traced, require
from jaxrel.solver.evaluation import run
from jaxrel.solver.model import Effort, Metric, Reach
from jaxrel.solver.table import Table
from jaxrel.solver.task import DEFAULT_TOLERANCE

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

    def _remainder(self) -> Remainder:
        return Remainder(self.life, self.age)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return self._remainder().at(t, effort)[0]

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        return self._remainder().at(t, effort)[1:]

    def _snapshot_and_hazards(
        self, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate]:
        return self._remainder().at(t, effort)

    def _mean(self, effort: Effort) -> Estimate:
        return self.life._mean_residual_life(self.age, effort)

    def _mean_residual_life(self, t: Array, effort: Effort) -> Estimate:
        return self.life._mean_residual_life(self._remainder().ages_after(t[None])[0], effort)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        reach = reach.for_parts()
        until = reach.until + lax.stop_gradient(self._remainder().start())
        further = reach._replace(until=until, rest=reach.rest * _LEAST_SURVIVAL)
        return self._with(life=self.life._tabulated(further, effort))

    def _draw(self, key: Array) -> Array:
        """One random life, drawn by the life's own rules unless too few units reach the age."""

        def draw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return carry[0] + 1, self.life._draw(jax.random.fold_in(key, carry[0])) - self.age

        _, left = lax.while_loop(
            lambda carry: (carry[0] <= _REJECTIONS) & (carry[1] <= 0),
            draw,
            (jnp.ones((), int), jnp.zeros(())),
        )
        return when(left <= 0, lambda: Lifetime._draw(self, jax.random.fold_in(key, 0)), left)

    def _typical(self) -> Array:
        return self._remainder().typical()

    def _tail_index(self) -> Array:
        return self.life._tail_index()

    def _support(self) -> tuple[Array, Array]:
        return jax.tree.map(self._remainder().from_now, self.life._support())

    def _corners(self) -> Array:
        return self._remainder().from_now(self.life._corners())

    def _final_hazard(self) -> Array:
        return self.life._final_hazard()

    def _wears(self) -> Array:
        return self.life._wears()

    def _expansion(self, split: bool) -> Expansion:
        unit = FailureFreeTime.of(self.life)
        if not unit.may_wait:
            return Expansion.smooth(self)
        body = Aged._of(unit.body, self.age - unit.wait)
        rest = unit.body._aged_expansion(body._remainder().start(), split) or Expansion.smooth(body)
        return rest.delayed(self._remainder().from_now(unit.wait))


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
