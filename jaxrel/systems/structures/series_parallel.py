"""Independent units in series, in parallel, or of which some number must work."""

from collections.abc import Collection, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.diagrams.structure_functions import AtLeast, Chain, Rule
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.arguments.capacity import capacity_for
from jaxrel.solver.arguments.checks import Domain, Numbers, count, is_traced, known, require
from jaxrel.solver.model import Effort, Reach
from jaxrel.systems.structures.base import Structure
from jaxrel.systems.structures.states import Hazards

_LEAST_CAPACITY = 16  # so that every k of a small system shares one compiled kernel


class Series(Structure):
    """Works while all its independent `units` do: R(t) is the product of theirs.

    `names`, one for each unit, label figures.

    Example:
        >>> import jaxrel as jr
        >>> line = jr.Series([jr.Exponential(rate=1), jr.Exponential(rate=3)])
        >>> print(f"{line.unreliability(1e-15):.6e}")
        4.000000e-15
    """

    def __init__(self, units: Sequence[Lifetime], names: Sequence[str] | None = None) -> None:
        self._set_units(units, names)

    def _rule(self) -> Rule:
        return Chain(needs_all=True)

    def _end(self, lives: Array) -> Array:
        return jnp.min(lives)

    def _redundant(self) -> Collection[int]:
        return ()

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        # It outlasts none of its units, so they need reach no further than it does.
        return self._with(_units=self._units._tabulated(self._shortened(reach, effort), effort))

    def _joined_hazards(self, now: Snapshot, units: Hazards) -> Hazards:
        return _added(units[0]), _added(units[1])


def _added(terms: Estimate) -> Estimate:
    total = jax.tree.map(jnp.sum, terms)
    error = total.error + len(terms.value) * epsilon() * total.value
    surely_infinite = jnp.any(jnp.isinf(terms.value) & (terms.error == 0))
    return select(surely_infinite, rounded(jnp.inf), Estimate(total.value, error))


class Parallel(Structure):
    """Works while any of its independent `units` does: F(t) is the product of theirs.

    `names`, one for each unit, label figures.

    Example:
        >>> import jaxrel as jr
        >>> print(f"{jr.Parallel([jr.Exponential(rate=1e-6)] * 2).unreliability(1):.6e}")
        9.999990e-13
    """

    def __init__(self, units: Sequence[Lifetime], names: Sequence[str] | None = None) -> None:
        self._set_units(units, names)

    def _rule(self) -> Rule:
        return Chain(needs_all=False)

    def _end(self, lives: Array) -> Array:
        return jnp.max(lives)

    def _redundant(self) -> Collection[int]:
        return range(self._units.count) if self._units.count > 1 else ()


class KOutOfN(Structure):
    """Works while at least `k` of its independent `units` do. They may be unlike.

    `names`, one for each unit, label figures.

    Example:
        >>> import jaxrel as jr
        >>> print(jr.KOutOfN([1, 2, 3], [jr.Exponential(rate=1)] * 3).reliability(1).round(4))
        [0.7474 0.3064 0.0498]
    """

    k: Array
    _capacity: int = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {"k": count(1)}

    def __init__(
        self, k: Numbers, units: Sequence[Lifetime], names: Sequence[str] | None = None
    ) -> None:
        self._set_units(units, names)
        self._set(k=k)
        n = self._units.count
        require("k", self.k, self.k <= n, f"at most the number of units, {n:,}")
        self._capacity = (n + 1) // 2
        if not is_traced(self.k):
            needed = capacity_for(np.minimum(self.k, n - self.k + 1), None)
            self._capacity = min(self._capacity, max(needed, _LEAST_CAPACITY))

    def _consistent(self) -> Array:
        fatal = self._units.count - self.k + 1
        return (fatal >= 1) & (jnp.minimum(self.k, fatal) <= self._capacity)

    def _rule(self) -> Rule:
        return AtLeast(self.k, self._capacity)

    def _end(self, lives: Array) -> Array:
        return jnp.sort(lives)[len(lives) - jnp.asarray(self.k).astype(int)]

    def _redundant(self) -> Collection[int]:
        n, k = self._units.count, known(self.k)
        return range(n) if np.any((1 if k is None else k) < n) else ()
