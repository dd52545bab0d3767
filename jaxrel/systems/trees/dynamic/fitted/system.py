"""A dynamic module that is one of our own systems, and so takes lives of any kind."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import InTurn, Lifetime
from jaxrel.lifetimes.distributions.sum import Sum
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.solver.model import Effort, Methods, Reach
from jaxrel.systems.pool.spare_pool import SparePool
from jaxrel.systems.standby.standby import Standby
from jaxrel.systems.structures.series_parallel import KOutOfN, Parallel, Series
from jaxrel.systems.trees.dynamic.base import DynamicModule
from jaxrel.systems.trees.dynamic.fitted.fitting import Fitting, Recipe, stretched
from jaxrel.systems.trees.dynamic.fitted.in_order import InOrder
from jaxrel.systems.trees.dynamic.planning.modules import ModuleLogic

_METHODS = {
    "cold": "a sum of lives",
    "warm": "a standby system",
    "pool": "a pool of spares",
    "pand": "an integral",
    "por": "an integral",
}


class SystemModule(DynamicModule):
    """It builds the system for each question, so that each of its numbers is one leaf."""

    _recipe: Recipe | str = eqx.field(static=True)
    _fixed_factors: tuple[tuple[str, float], ...] = eqx.field(static=True)
    _alike: tuple[tuple[str, str], ...] = eqx.field(static=True)
    _offered: Methods = eqx.field(static=True)

    def __init__(
        self, logic: ModuleLogic, events: Mapping[str, Lifetime | bool], dormancy: Mapping[str, Any]
    ) -> None:
        self._hold(logic, events, dormancy)
        fitting = Fitting(logic, events, dormancy)
        self._recipe = fitting.recipe
        self._fixed_factors, self._alike = tuple(fitting.fixed), tuple(fitting.alike)
        offered = _built(self._recipe, self.events, self.dormancy)._methods()
        self._offered = offered._replace(marches=False, renews=False, reverses=False)

    @property
    def method(self) -> str:
        return _METHODS.get(getattr(self._recipe, "kind", ""), "a block diagram")

    def _departures(self) -> Array:
        events, factors = self.events, self.dormancy
        found = [factors[name] - value for name, value in self._fixed_factors]
        for first, second in self._alike:
            found += jax.tree.leaves(jax.tree.map(jnp.subtract, events[first], events[second]))
        return jnp.concatenate([jnp.zeros(1), *map(jnp.ravel, found)])

    def _system(self) -> Lifetime:
        events = self.events
        if self._fixed_factors or self._alike:
            zero = self._fixed()

            def marked(leaf: Array) -> Array:
                return leaf + zero if leaf.dtype.kind == "f" else leaf

            events = dict(zip(self._names, jax.tree.map(marked, self._lives), strict=True))
        return _built(self._recipe, events, self.dormancy)

    def _consistent(self) -> Array:
        return super()._consistent() & self._system()._valid()

    def _methods(self) -> Methods:
        return self._offered

    def _tabulated(self, reach: Reach, effort: Effort) -> Any:
        return self._system()._tabulated(reach, effort)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return self._system()._snapshot(t, effort)

    def _snapshots(self, times: Times | Bands, effort: Effort) -> Snapshot:
        return self._system()._snapshots(times, effort)

    def _never_ending(self, effort: Effort) -> Uptime:
        return self._system()._never_ending(effort)

    def _mean(self, effort: Effort) -> Estimate:
        return self._system()._mean(effort)

    def _variance(self, effort: Effort) -> Estimate:
        return self._system()._variance(effort)

    def _typical(self) -> Array:
        return self._system()._typical()

    def _tail_index(self) -> Array:
        return self._system()._tail_index()

    def _final_hazard(self) -> Array:
        return self._system()._final_hazard()

    def _support(self) -> tuple[Array, Array]:
        return self._system()._support()

    def _corners(self) -> Array:
        return self._system()._corners()

    def _outlasted_by(self) -> InTurn | None:
        return self._system()._outlasted_by()

    def _draw(self, key: Array) -> Array:
        return self._system()._draw(key)


def _built(
    recipe: Recipe | str, events: Mapping[str, Any], dormancy: Mapping[str, Any]
) -> Lifetime:
    if isinstance(recipe, str):
        return events[recipe]
    parts = [_built(part, events, dormancy) for part in recipe.parts]
    match recipe.kind:
        case "or":
            return Series(parts)
        case "and":
            return Parallel(parts)
        case "atleast":
            return KOutOfN(recipe.counts[0], parts)
        case "cold":
            return Sum(parts)
        case "warm":
            speeds = [dormancy.get(str(name), 1.0) for name in recipe.parts[1:]]
            storage: Any = list(map(stretched, parts[1:], speeds))
            return Standby(parts, storage=storage, installed="equivalent_age")
        case "pool":
            active, spares, needed = recipe.counts
            return SparePool(parts[0], active, spares, needed=None if needed == active else needed)
    return InOrder(parts[0], parts[1], ahead=recipe.kind == "por")
