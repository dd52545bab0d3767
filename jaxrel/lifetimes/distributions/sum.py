"""Lives used one after another."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import ClassVar, Self

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import InTurn, Lifetime, checked_lives
from jaxrel.lifetimes.convolution import has_closed_form, sum_of
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.metrics import LIFETIME_METRICS
from jaxrel.lifetimes.tabulated_parts import TabulatedParts, has_smooth_parts
from jaxrel.lifetimes.tabulation import Tabulated, is_smooth, nested_on_curves, tabulated_sums
from jaxrel.numerics.estimate import Estimate, Snapshot, from_zero
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Measure, Succession
from jaxrel.solver.model import Effort, Methods, Metric, Reach

_MAX_PARTS = 256  # further lives are left whole; by then the corners are very smooth
_MOST_ON_CURVES = 32
_TIMES_WORTH_CURVES = 8


class Sum(Lifetime):
    """The total of independent lives, like or unlike: a unit and its cold spares.

    Example:
        >>> import jaxrel as jr
        >>> total = jr.Sum([jr.Exponential(rate=1), jr.Exponential(rate=2)])
        >>> print(f"{total.unreliability(1e-6):.6e}")
        9.999990e-13
    """

    lives: tuple[Lifetime, ...]
    _solution: Tabulated | TabulatedParts | None = None  # type: ignore[misc]

    # Its moments are its lives', so they need no curves.
    metrics: ClassVar[dict[str, Metric]] = LIFETIME_METRICS | {
        name: LIFETIME_METRICS[name].without("curves") for name in ("mean", "variance")
    }

    def __init__(self, lives: Sequence[Lifetime]) -> None:
        self.lives = checked_lives("lives", lives)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        if (curves := self._solution) is None:
            return sum_of(self, t, effort)
        return from_zero(lambda t: jax.tree.map(lambda x: x[0], curves.at(t)), t, self._typical())

    def _methods(self) -> Methods:
        parts, closed = super()._methods(), has_closed_form(self)
        fits = is_smooth(self) or has_smooth_parts(self, 1)
        if closed or len(self.lives) > _MOST_ON_CURVES or not fits:
            return Methods(parts.exact and closed, parts.levels)
        return parts._replace(exact=False, curves_from=min(parts.curves_from, _TIMES_WORTH_CURVES))

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        if self._methods().curves_from == math.inf:
            return self
        if not is_smooth(self):
            parts = self._expansion(split=True)
            owner = np.zeros(parts.parts, int)
            return self._with(_solution=TabulatedParts.of(parts, owner, None, reach, effort))
        whole = self._expansion(split=False)
        lives = [nested_on_curves(life, reach, effort) for life in whole.factors]
        waits = None if whole.shifts is None else whole.shifts[None]
        return self._with(_solution=tabulated_sums(lives, 1, len(lives), waits, reach, effort))

    def _outlasted_by(self) -> InTurn | None:
        return InTurn(self.lives) if all(life._methods().exact for life in self.lives) else None

    def _mean(self, effort: Effort) -> Estimate:
        return jax.tree.map(_total, *(life._mean(effort) for life in self.lives))

    def _variance(self, effort: Effort) -> Estimate:
        return jax.tree.map(_total, *(life._variance(effort) for life in self.lives))

    def _draw(self, key: Array) -> Array:
        keys = jax.random.split(key, len(self.lives))
        return _total(*(life._draw(each) for life, each in zip(self.lives, keys, strict=True)))

    def _typical(self) -> Array:
        return _total(*(life._typical() for life in self.lives))

    def _tail_index(self) -> Array:
        return reduce(jnp.minimum, (life._tail_index() for life in self.lives))

    def _support(self) -> tuple[Array, Array]:
        return jax.tree.map(_total, *(life._support() for life in self.lives))

    def _final_hazard(self) -> Array:
        return reduce(jnp.minimum, (life._final_hazard() for life in self.lives))

    def _wears(self) -> Array:
        return reduce(jnp.logical_and, (life._wears() for life in self.lives))

    def _expansion(self, split: bool) -> Expansion:
        total = self.lives[0]._expansion(split)
        for life in self.lives[1:]:
            following = life._expansion(split)
            fits = total.parts * following.parts <= _MAX_PARTS
            total = total.then(following if fits else life._expansion(split=False))
        return total

    def _measure(self, span: Array, grid: Grid, effort: Effort) -> Measure:
        return Succession(tuple(life._measure(span, grid, effort) for life in self.lives))


def _total(*terms: Array) -> Array:
    return reduce(jnp.add, terms)
