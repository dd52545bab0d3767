"""A life drawn from one of several populations."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime, checked_lives
from jaxrel.lifetimes.distributions.shifted import Instant, Shifted
from jaxrel.lifetimes.distributions.sum import Sum
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.remainder import Remainder
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.precision import epsilon, max_exponent, vast
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Blend, Measure
from jaxrel.solver.arguments.checks import (
    PROBABILITY,
    ArgumentError,
    Domain,
    Numbers,
    as_vector,
    require_total_of_one,
    totals_one,
)
from jaxrel.solver.model import Effort

T = TypeVar("T")

_LATE = 30  # a cumulative hazard


class Mixture(Lifetime):
    """`lives[i]` with probability `weights[i]`: R(t) is the weighted mean of theirs.

    The weights add up to 1. To batch them, give an array with the lives along its last axis, or a
    list of arrays such as `[share, 1 - share]`.
    """

    lives: tuple[Lifetime, ...]
    weights: Array
    domains: ClassVar[dict[str, Domain]] = {"weights": PROBABILITY}
    event_dims: ClassVar[dict[str, int]] = {"weights": 1}

    def __init__(self, lives: Sequence[Lifetime], weights: Numbers) -> None:
        self.lives = checked_lives("lives", lives)
        self._set(weights=as_vector("weights", weights))
        if self.weights.shape[-1:] != (len(self.lives),):
            needed = f"one entry for each of the {len(self.lives)} lives along its last axis"
            problem = f"weights has shape {self.weights.shape}, but must have {needed}."
            raise ArgumentError("weights", problem)
        require_total_of_one("weights", self.weights)

    def _consistent(self) -> Array:
        return totals_one(self.weights)

    def _shares(self) -> Array:
        return self.weights / jnp.sum(self.weights)

    def _each(self, question: Callable[[Lifetime], T]) -> T:
        return jax.tree.map(lambda *answers: jnp.stack(answers), *map(question, self.lives))

    def _average(self, values: Array, shares: Array | None = None) -> Array:
        shares = self._shares() if shares is None else shares
        return jnp.sum(shares * jnp.where((shares == 0) & ~jnp.isfinite(values), 0.0, values))

    def _least(self, values: Array) -> Array:
        return jnp.min(jnp.where(self.weights > 0, values, jnp.inf))

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        now = jax.tree.map(self._average, self._each(lambda life: life._snapshot(t, effort)))
        small = jnp.minimum(now.reliability, now.unreliability)
        return now._replace(error=now.error + 4 * epsilon() * small).clipped()

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        hazards, totals = self._each(lambda life: life._hazards(t, effort))
        return self._joined_hazards(super()._hazards(t, effort), hazards, totals)

    def _joined_hazards(
        self, direct: tuple[Estimate, Estimate], hazards: Estimate, totals: Estimate
    ) -> tuple[Estimate, Estimate]:
        """Those of the whole: `direct` while its reliability has digits, and then the lives'."""
        survivors, total = _survivors(self._shares(), totals.value)
        hazard = self._average(hazards.value, survivors)
        spread = self._average(jnp.abs(hazards.value - hazard) * totals.error, survivors)
        late = (
            Estimate(hazard, self._average(hazards.error, survivors) + spread),
            Estimate(total, self._average(totals.error, survivors)),
        )
        over = jnp.all((self.weights == 0) | ((totals.value == jnp.inf) & (totals.error == 0)))
        is_late = jnp.isfinite(total) & ~(direct[1].value <= _LATE)
        return select(over, (rounded(jnp.inf),) * 2, select(is_late, late, direct))

    def _left_after(
        self, age: Array, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate]:
        """The survivors are a mixture too. The whole's hazard has no digits between two humps."""
        start, both = (
            jnp.where(age < 0, 0.0, age),
            effort._replace(lower_tail=True, upper_tail=True),
        )
        before = self._each(lambda life: life._hazards(start, both)[1])
        before = select(age < 0, rounded(jnp.zeros(len(self.lives))), before)
        shares = _survivors(self._shares(), before.value)[0]
        each, hazards, totals = self._each(lambda life: Remainder(life, age).at(t, effort))

        def doubt(values: Array) -> Array:
            """What the errors of the shares do to an average."""
            gaps = jnp.abs(values - self._average(values, shares))
            return self._average(jnp.where(gaps > 0, gaps * before.error, 0.0), shares)

        now = jax.tree.map(lambda x: self._average(x, shares), each)
        small = jnp.where(now.reliability < 0.5, each.reliability, each.unreliability)
        error = now.error + doubt(small) + 4 * epsilon() * jnp.minimum(*now[:2])
        now = now._replace(error=error, density_error=now.density_error + doubt(each.density))
        now = now.clipped()
        # A life whose share is too small for a float may yet outlast the others.
        handicaps = before.value - lax.stop_gradient(self._least(before.value))
        handicaps -= _survivors(self._shares(), handicaps)[1]
        totals = totals._replace(value=totals.value + handicaps)
        totals = select(before.value == jnp.inf, rounded(jnp.inf), totals)
        hazard, total = self._joined_hazards(now.hazards(), hazards, totals)
        # Late, the error of a share counts as far as that share has changed.
        change = jnp.abs(_survivors(self._shares(), totals.value)[0] - shares)
        is_late = (total.value > _LATE) & (total.value < jnp.inf)
        shift = jnp.where(is_late, self._average(before.error, change), 0.0)
        return now, hazard, total._replace(error=total.error + shift)

    def _mean(self, effort: Effort) -> Estimate:
        return jax.tree.map(self._average, self._each(lambda life: life._mean(effort)))

    def _variance(self, effort: Effort) -> Estimate:
        means, variances = self._each(lambda life: (life._mean(effort), life._variance(effort)))
        gaps = means.value - self._average(means.value)
        variance = Estimate(
            self._average(variances.value + gaps**2),
            self._average(variances.error + 2 * jnp.abs(gaps) * means.error),
        )
        return select(self._tail_index() > 2, variance, rounded(jnp.inf))

    def _draw(self, key: Array) -> Array:
        choice_key, life_key = jax.random.split(key)
        chosen = jax.random.choice(choice_key, len(self.lives), p=self._shares())
        return self._each(lambda life: life._draw(life_key))[chosen]

    def _typical(self) -> Array:
        typical = self._each(lambda life: life._typical())
        # A population that is dead on arrival says nothing of the others' scale.
        shares = jnp.where(typical > 0, self.weights, 0.0)
        log_typical = self._average(jnp.log(typical), shares) / jnp.sum(shares)
        return jnp.where(jnp.sum(shares) > 0, jnp.exp(log_typical), 1.0)

    def _tail_index(self) -> Array:
        return self._least(self._each(lambda life: life._tail_index()))

    def _support(self) -> tuple[Array, Array]:
        starts, ends = self._each(lambda life: life._support())
        return self._least(starts), -self._least(-ends)

    def _corners(self) -> Array:
        return jnp.concatenate([life._corners() for life in self.lives])

    def _final_hazard(self) -> Array:
        return self._least(self._each(lambda life: life._final_hazard()))

    def _expansion(self, split: bool) -> Expansion:
        parts = [life._expansion(split) for life in self.lives]
        smooth = [i for i, part in enumerate(parts) if part.shifts is None]
        if len(smooth) == len(parts) or (smooth and not split):
            return Expansion.smooth(self)
        if not split:
            start = jnp.min(jnp.concatenate([part.delays for part in parts]))
            lives = [Shifted(Sum(p.factors or [Instant()]), p.delays[0] - start) for p in parts]
            return Expansion.smooth(Mixture(lives, self.weights)).delayed(start)

        weights: list[Any] = list(self._shares())
        if len(smooth) > 1:
            # Together the smooth lives are one part, which keeps the parts of a sum few.
            shares = self._shares()[np.array(smooth)]
            # With no weight at all, they would have no derivatives in it.
            shares += jnp.where(jnp.sum(shares) > 0, 0.0, 1 / vast() / len(smooth))
            total = jnp.sum(shares)
            within = shares / total
            together = Expansion.smooth(Mixture([self.lives[i] for i in smooth], within))
            cornered = [i for i in range(len(parts)) if i not in smooth]
            parts = [together, *(parts[i] for i in cornered)]
            weights = [total, *(weights[i] for i in cornered)]
        return Expansion.blend(parts, weights)

    def _measure(self, span: Array, grid: Grid, effort: Effort) -> Measure:
        return Blend(
            tuple(life._measure(span, grid, effort) for life in self.lives), self._shares()
        )


def _survivors(shares: Array, totals: Array) -> tuple[Array, Array]:
    """Each life's share of the survivors, and the whole's cumulative hazard, from the lives'.

    They are found in logs, so they are known even when no chance is left to divide by.
    """
    least = lax.stop_gradient(jnp.min(jnp.where(shares > 0, totals, jnp.inf)))
    # A life of weight 0 counts too, for the derivative in that weight.
    odds = jnp.exp(jnp.minimum(least - totals, max_exponent() / 2))
    survivors = shares * jnp.where(jnp.isfinite(totals), odds, 0.0)
    return survivors / jnp.sum(survivors), least - jnp.log(jnp.sum(survivors))
