"""Every count of renewals from one transform of the life: its powers, a group at a time.

Of many counts, only a window is inverted. Chernoff's bound shows the rest to be negligible, and
the first of the window is reached by doubling. Times are in units of the grid's span.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate, select
from jaxrel.numerics.fusion import once
from jaxrel.numerics.loops import first_turns, power
from jaxrel.numerics.transforms.convolution import Chernoff
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.inversion import Inverter, Rules
from jaxrel.numerics.transforms.measures import Contour, Measure
from jaxrel.numerics.transforms.pairs import ComplexPair

S = TypeVar("S")
T = TypeVar("T")

_GROUP = 8
_MOST_IN_SMALL_GROUPS = 64
_WINDOWED_PAST = 32  # counts
_NEGLIGIBLE = 1e-20
_UNRESOLVED = 0.1  # a gap between the rules, over a whole sum, past which no bound is trusted


class RenewalTransforms(NamedTuple):
    """A life's transforms with no tilt, by each rule, for up to some count of renewals."""

    density: Rules
    survival: Rules
    bound: Chernoff

    @staticmethod
    def of(measure: Measure, grid: Grid, count: int) -> "RenewalTransforms":
        transform = measure.transform(Contour(grid, jnp.zeros(())))
        density, survival = (by_rule(x, grid) for x in transform)
        return RenewalTransforms(
            density, survival, Chernoff.of(measure, grid, count > _WINDOWED_PAST)
        )

    def counts(self, count: int, inverter: Inverter) -> Estimate:
        """The chances of exactly 1, 2, ... `count` renewals by the inverter's times."""
        bound, zero = self.bound, jnp.zeros(())
        together = min(count, _GROUP if count <= _MOST_IN_SMALL_GROUPS else 4 * _GROUP)

        def invert(rules: Rules, failures: Array) -> Estimate:
            log_bound = bound.survival[0] + failures * bound.density[0]
            return inverter.of_rules(rules, zero, zero, log_bound, failures)[0]

        def group(carry: tuple[Rules, Array]) -> tuple[Any, Estimate]:
            """Inverted together, a few counts make a matrix product large enough to be quick."""
            starts, first = carry
            rules = each_rule(lambda x, f: x.times_powers(f, together), starts, self.density)
            following = each_rule(lambda x, f: x.part(-1).times(f), rules, self.density)
            return (following, first + together), vmap(invert)(rules, first + np.arange(together))

        if count <= _WINDOWED_PAST:
            start = once(each_rule(ComplexPair.times, self.survival, self.density)), zero + 1
            if count == together:
                return group(start)[1]
            found = lax.scan(lambda x, _: group(x), start, None, length=-(-count // together))[1]
            return jax.tree.map(lambda x: x.reshape(-1, x.shape[-1])[:count], found)

        grid, times = inverter.grid, lax.stop_gradient(inverter.times)
        latest = jnp.maximum(grid.tilts * jnp.min(times), grid.tilts * jnp.max(times))
        logs = bound.least(np.arange(1.0, count + 1), bound.survival + latest, grid.tilts != 0)
        matters = (logs > math.log(_NEGLIGIBLE)) | ~is_resolved(self.density, count)

        def from_count(before: Array) -> tuple[Rules, Array]:
            def skipped(survival: ComplexPair, density: ComplexPair) -> ComplexPair:
                return survival.times(raised(density, before + 1))

            return each_rule(skipped, self.survival, self.density), zero + before + 1

        found, inside = _in_window(matters, together, from_count, group)
        return select(inside[:, None], found, Estimate(zero, zero + _NEGLIGIBLE))


def by_rule(transform: Array, grid: Grid) -> Rules:
    both = jnp.broadcast_to(transform, (2, grid.size))
    return ComplexPair.of(both[0]), ComplexPair.of(both[1])


def each_rule(function: Callable[..., T], *rules: tuple[Any, Any]) -> tuple[T, T]:
    fine, coarse = map(function, *rules)
    return fine, coarse


def raised(base: ComplexPair, exponent: Array, is_count: bool = False) -> ComplexPair:
    return power(ComplexPair.times, base, exponent, base.one(), is_count)


def is_resolved(density: Rules, count: int) -> Array:
    """Whether the nodes follow the life well enough to place the sum of that many."""
    low = slice(len(density[0].real) // 4)
    gap = lax.stop_gradient(density[0].part(low).plus(density[1].part(low), -1.0))
    return count * jnp.max(gap.size()) < _UNRESOLVED


def _in_window(
    matters: Array, together: int, start: Callable[[Array], S], group: Callable[[S], tuple[S, T]]
) -> tuple[T, Array]:
    """Results for a run of entries that holds all that matter, and which entries those are.

    `start` gives the state at an entry, and `group` the next state and `together` results.
    """
    size, index = len(matters), np.arange(len(matters))
    end = jnp.max(jnp.where(matters, index + 1, 0))
    first = jnp.min(jnp.where(matters, index, end))
    found = first_turns(-((first - end) // together), -(-size // together), group, start(first))
    places = jnp.maximum(index - first, 0)
    found = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[places], found)
    return found, (first <= index) & (end > index)
