"""The positions of a pool whose first units are not new. Arrays have a first axis of ages."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes import convolution
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.aged import Aged
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.tabulation import Tabulated, nested_on_curves, snapshots_at, tabulated_sums
from jaxrel.numerics.estimate import Snapshot
from jaxrel.solver.arguments.checks import NON_NEGATIVE, Numbers, as_vector, checked, require
from jaxrel.solver.model import Effort, Reach

T = TypeVar("T")


def checked_ages(ages: Numbers, active: Any) -> Any:
    found = checked("ages", as_vector("ages", ages), NON_NEGATIVE)
    found = found if found.ndim else found[None]
    if (given := found.shape[-1]) != 1:
        allowed = (
            f"{given}, the length of the last axis of ages: give one age a unit, or one for all"
        )
        require("active", active, active == given, allowed)
    return found


class AgedPositions(NamedTuple):
    """Positions in each of which a used unit is followed by up to `spares` new ones."""

    life: Lifetime
    ages: Array
    spares: int

    def unit(self, position: Array | int) -> Aged:
        """A single age stands for every position."""
        return Aged._of(self.life, self.ages[jnp.minimum(position, len(self.ages) - 1)])

    def sums(self, t: Array, effort: Effort, curves: Tabulated | None) -> Snapshot:
        """The times of each position's first, second, ... failure."""

        def of_position(position: tuple[Array, Tabulated | None]) -> Snapshot:
            first, curves = Aged._of(self.life, position[0]), position[1]
            now = jax.tree.map(lambda x: x[None], snapshots_at(first, t, effort))
            if not self.spares:
                return now
            if curves is None:
                later = convolution.copies_after(first, self.life, self.spares, t, effort)
            else:
                later = curves.at(t)
            return jax.tree.map(lambda *x: jnp.concatenate(x), now, later)

        return lax.map(of_position, (self.ages, curves))

    def tabulated(
        self, copies: Array, reach: Reach, effort: Effort
    ) -> tuple[Lifetime, Tabulated | None]:
        """The life with its own curves, and the later failures of positions with `copies` units."""
        oldest = Aged._of(self.life, jnp.max(self.ages))
        life = nested_on_curves(oldest, reach, effort).life
        if not self.spares:
            return life, None
        spare = FailureFreeTime.of(life)

        def body(unit: FailureFreeTime) -> Lifetime:
            return nested_on_curves(unit.body, reach, effort) if unit.may_wait else unit.body

        def of_position(age: Array) -> Tabulated:
            first = FailureFreeTime.of(Aged._of(life, age))
            waits = first.wait + spare.wait * np.arange(1, self.spares + 1)[:, None]
            own = waits if spare.may_wait else None
            size = self.spares + 1
            return tabulated_sums([body(spare)], copies, size, own, reach, effort, body(first))

        return life, lax.map(of_position, self.ages)

    def typical(self) -> Array:
        return jnp.exp(jnp.mean(jnp.log(self._each(Aged._typical))))

    def support(self) -> tuple[Array, Array]:
        """The earliest and the latest times of all the positions' failures, each in order."""
        count = np.arange(self.spares + 1)

        def in_order(first: Array, spare: Array) -> Array:
            return jnp.sort((first[:, None] + jnp.where(count > 0, count * spare, 0.0)).ravel())

        return jax.tree.map(in_order, self._each(Aged._support), self.life._support())

    def corners(self, fewest: Array) -> Array:
        """See `copies_corners`."""
        first = self._each(Aged._corners).ravel()
        if not (first.size and self.spares):
            return first
        later = convolution.copies_corners(self.life, self.spares, fewest)
        return (jnp.append(first, 0.0)[:, None] + jnp.append(later, 0.0)).ravel()

    def _each(self, question: Callable[[Aged], T]) -> T:
        return vmap(lambda age: question(Aged._of(self.life, age)))(self.ages)
