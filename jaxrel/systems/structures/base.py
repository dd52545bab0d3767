"""What all block diagrams of independent units share."""

import abc
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
from jax import Array
from jax.typing import ArrayLike

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import History, Lifetime, checked_lives, refuse_redefinition
from jaxrel.lifetimes.repairable import RepairableSystem
from jaxrel.lifetimes.tabulation import horizon_for
from jaxrel.numerics.diagrams.structure_functions import LIVES, WEIGHTS, Rule
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.moments import NO_CORNER
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.solver.arguments.checks import Numbers
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Effort, Methods, Metric, Model, Reach, joined
from jaxrel.systems.structures.metrics import STRUCTURE_METRICS, WITH_REPAIR
from jaxrel.systems.structures.names import Names, checked_names
from jaxrel.systems.structures.states import Hazards, hazards_of, snapshot_of, uptime_of
from jaxrel.systems.structures.units import Units

_NO_CREDIT = (
    "{} credits no repair in its time to first failure, although units[{}], a {}, is redundant "
    "and can be repaired. So its reliability and mean life may be far too low. To credit repairs, "
    "put Repairable units in a Plant, or use RepairableKOutOfN or MarkovChain. If a first "
    "failure is meant to be final, give the unit as Shifted(unit, 0)."
)
_OUT_OF_STEP = (
    "{} has several periodic units, and joins their long-run means as if their cycles were "
    "unrelated. Units that are tested together are down together more often than that. Average "
    "`unavailability` over a late period, or use SafetyFunction."
)
_ASKING_UNITS = (
    *("_snapshot", "_hazards", "_snapshot_and_hazards", "_uptime", "_steady_uptime"),
    *("_unit_uptimes", "_steady_unit_uptimes", "_tail_index", "_final_hazard"),
)


class Structure(RepairableSystem):
    """Independent units, and a rule that says which of them must work.

    As a lifetime, it takes each unit's first failure as final, and warns if a redundant unit can
    be repaired. Its availability lets each unit be repaired in its own way, whatever the others do.
    """

    _units: Units
    _names: Names | None = eqx.field(static=True)

    metrics: ClassVar[dict[str, Metric]] = STRUCTURE_METRICS
    plain_arguments: ClassVar[tuple[str, ...]] = ("names",)
    _protocol: ClassVar[tuple[str, ...]] = ("combine",)
    _solved_by_combine: ClassVar[bool] = False
    """Whether its `_rule` calls `combine`, and not the other way round."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls._solved_by_combine:
            refuse_redefinition(cls, Structure, cls._protocol, "jaxrel.Composite")

    def _set_units(self, units: Sequence[Lifetime], names: Sequence[str] | None) -> None:
        """Check and store the units and their names, in `__init__`."""
        units = checked_lives("units", units)
        own = checked_names(names, len(units))
        # Inner names are kept here, so that units that differ only in them are still traced once.
        inner = tuple(unit._names if isinstance(unit, Structure) else None for unit in units)
        self._names = Names(own, inner) if own or any(inner) else None
        self._units = Units([_renamed(unit, None) for unit in units])

    @property
    def units(self) -> tuple[Lifetime, ...]:
        """The units, in the order given."""
        units = self._units.listed()
        return tuple(map(_renamed, units, self._names.inner)) if self._names else units

    @property
    def names(self) -> tuple[str, ...] | None:
        """What figures call the units, if they were given names."""
        return self._names.own if self._names else None

    def combine(self, up: Array, down: Array) -> tuple[Array, Array]:
        """The system's chances of being up and down, from vectors of its units' own."""
        return self._rule().chances(jnp.asarray(up, float), jnp.asarray(down, float))

    def birnbaum_importance(self, t: Numbers) -> Array:
        """The derivative of the reliability in each unit's own, along a last axis."""
        return plain_call(self, "birnbaum_importance", t)

    def criticality_importance(self, t: Numbers) -> Array:
        """Given failure by t, the chance that each unit has failed and that mending it would do.

        The units are along a last axis. It is 0 where the system cannot have failed.
        """
        return plain_call(self, "criticality_importance", t)

    def availability_birnbaum_importance(self, t: Numbers) -> Array:
        """`birnbaum_importance` for availability. An infinite t gives the steady state."""
        return plain_call(self, "availability_birnbaum_importance", t)

    def availability_criticality_importance(self, t: Numbers) -> Array:
        """`criticality_importance` for availability. An infinite t gives the steady state."""
        return plain_call(self, "availability_criticality_importance", t)

    @abc.abstractmethod
    def _rule(self) -> Rule: ...

    @abc.abstractmethod
    def _end(self, lives: Array) -> Array:
        """When it fails if its units fail at these times. For simulation: it shares no formula."""

    @abc.abstractmethod
    def _redundant(self) -> Collection[int]:
        """The units that matter, but whose failure it may outlive, anywhere in the batch."""

    def _drawn_end(self, lives: Array, key: Array) -> Array:
        """`_end` in one simulated run. `key` is for a rule that leaves something to chance."""
        return self._end(lives)

    def _comes_back(self) -> bool:
        return any(part._comes_back() for part in self._units.held)

    def _may_come_back(self) -> bool:
        return any(part._may_come_back() for part in self._units.held)

    def _periodic_units(self) -> int:
        return sum(part._periodic_units() * size for part, size in self._units.sizes())

    def _can_be_refilled(self) -> bool:
        """Whether it is only a monotone rule over its `units`, which a plant may take out."""
        return True

    def _caveat(self, metric: str | None) -> str | None:
        if metric in WITH_REPAIR:
            inner = next(filter(None, (x._caveat(metric) for x in self._units.held)), None)
            if not inner and metric.startswith("steady_") and self._periodic_units() > 1:
                return _OUT_OF_STEP.format(type(self).__name__)
            return inner
        if self._comes_back():
            for index, unit in self._units.chosen(self._redundant()):
                if unit._comes_back():
                    return _NO_CREDIT.format(type(self).__name__, index, type(unit).__name__)
        return super()._caveat(metric)

    def _require_method(self, metric: str | None) -> None:
        for part in self._units.held:
            part._require_method("availability" if metric in WITH_REPAIR else None)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        units = self._units.each(lambda unit: unit._snapshot(t, effort))
        return snapshot_of(self._rule(), units)

    def _methods(self) -> Methods:
        kinds = [group.first._methods() for group in self._units.groups()]
        quick = all(kind.exact or kind.bands or kind.curves_from < math.inf for kind in kinds)
        return joined(kinds)._replace(
            bands=quick and any(kind.bands for kind in kinds),
            renews=quick
            and any(kind.renews or kind.bands or kind.curves_from < math.inf for kind in kinds),
        )

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        return super()._tabulated(self._shortened(reach, effort), effort)

    def _shortened(self, reach: Reach, effort: Effort) -> Reach:
        """The reach for a moment, which needs no unit past the system's end.

        A heavy tail that is followed to its own end leaves too few nodes for the bulk.
        """
        if not reach.order:
            return reach

        def end(unit: Lifetime) -> Array:
            if isinstance(unit, Structure):
                return unit._rule().best_path(unit._units.each(end), LIVES)
            if (bound := unit._outlasted_by()) is None:
                return jnp.full((), jnp.inf)
            return horizon_for(bound, reach._replace(until=jnp.inf), effort)

        return reach._replace(until=jnp.minimum(reach.until, end(lax.stop_gradient(self))))

    def _snapshots(self, times: Times | Bands, effort: Effort) -> Snapshot:
        def of(unit: Lifetime) -> Snapshot:
            return jax.tree.map(jnp.ravel, unit._snapshots(times, effort))

        return vmap(partial(snapshot_of, self._rule()), 1)(self._units.each_in_turn(of))

    def _hazards(self, t: Array, effort: Effort) -> Hazards:
        return self._snapshot_and_hazards(t, effort)[1:]

    def _snapshot_and_hazards(
        self, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate]:
        """The snapshot and hazards at once, so that a unit is traced twice however deep it lies."""

        def both(unit: Lifetime) -> tuple[Snapshot, Hazards]:
            if isinstance(unit, Structure):
                found = unit._snapshot_and_hazards(t, effort)
                return found[0], found[1:]
            return unit._snapshot(t, effort), unit._hazards(t, effort)

        units, hazards = self._units.each(both)
        now = snapshot_of(self._rule(), units)
        return now, *self._joined_hazards(now, hazards)

    def _joined_hazards(self, now: Snapshot, units: Hazards) -> Hazards:
        return hazards_of(self._rule(), now, units)

    def _unit_uptimes(self, t: Array, effort: Effort) -> Uptime:
        return self._units.each(lambda unit: unit._uptime(t, effort))

    def _steady_unit_uptimes(self, effort: Effort) -> Uptime:
        return self._units.each(lambda unit: unit._steady_uptime(effort))

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        return uptime_of(self._rule(), self._unit_uptimes(t, effort))

    def _uptimes(self, bands: Bands, effort: Effort) -> Uptime:
        units = self._units.each_in_turn(lambda unit: unit._uptimes(bands, effort))
        return vmap(partial(uptime_of, self._rule()), 1)(units)

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return uptime_of(self._rule(), self._steady_unit_uptimes(effort))

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return snapshot_of(self._rule(), self._units.each(lambda unit: unit._flow(t, effort)))

    def _steady_flow(self, effort: Effort) -> Snapshot:
        return snapshot_of(self._rule(), self._units.each(lambda unit: unit._steady_flow(effort)))

    def _integrated_moment(self, order: int, effort: Effort, skip: ArrayLike = False) -> Estimate:
        # The integral could give a variance of 0 only to within rounding.
        start, end = self._support()
        found = super()._integrated_moment(order, effort, (start == end) | skip)
        return select(start == end, rounded(end if order == 1 else 0.0), found)

    def _draw(self, key: Array) -> Array:
        keys = jax.random.split(key, self._units.count)
        return self._drawn_end(self._units.each(lambda unit, key: unit._draw(key), keys), key)

    def _unit_histories(self, key: Array, t: Array) -> History:
        keys = jax.random.split(key, self._units.count)
        return self._units.each(lambda unit, key: unit._draw_history(key, t), keys)

    def _draw_history(self, key: Array, t: Array) -> History:
        units = self._unit_histories(key, t)
        end = self._drawn_end(jnp.where(units.up, jnp.inf, jnp.fmin(units.uptime, t)), key)
        up = end == jnp.inf
        # Once a unit has come back, its totals no longer tell when it was down.
        followed = jnp.where(jnp.all(units.failures == ~units.up), 1.0, jnp.nan)
        uptime = jnp.minimum(end, t) + 0 * jnp.sum(units.uptime)
        return History(up, (~up).astype(int), followed * uptime, jnp.where(up, 0.0, 1.0) * followed)

    def _typical(self) -> Array:
        return self._rule().best_path(self._units.each(lambda unit: unit._typical()), LIVES)

    def _support(self) -> tuple[Array, Array]:
        ends = jnp.stack(self._units.each(lambda unit: unit._support()))
        start, end = vmap(lambda lives: self._rule().best_path(lives, LIVES))(ends)
        return start, end

    def _tail_index(self) -> Array:
        index = self._rule().best_path(self._units.each(lambda unit: unit._tail_index()), WEIGHTS)
        # Twenty tails of 0.1 add up to a hair more than 2, but have no variance.
        nearest = jnp.round(index)
        return jnp.where(jnp.abs(index - nearest) < 64 * epsilon() * nearest, nearest, index)

    def _final_hazard(self) -> Array:
        return self._rule().best_path(self._units.each(lambda unit: unit._final_hazard()), WEIGHTS)

    def _corners(self) -> Array:
        corners = self._units.gathered(lambda unit: unit._corners())
        if not corners.size:
            return corners
        # Each corner costs an integral a panel, so drop repeats and those that cannot be felt.
        corners, (start, end) = jnp.sort(corners), self._support()
        felt = (corners >= start * (1 - 8 * epsilon())) & (corners <= end * (1 + 8 * epsilon()))
        return jnp.where(felt & (corners > jnp.append(NO_CORNER, corners[:-1])), corners, NO_CORNER)

    def _with_parts(self, replaced: Callable[..., Model], stack: tuple[int, ...] = ()) -> Model:
        # A user's hook may ask the units about other times, or in other ways.
        theirs = (kind for kind in type(self).__mro__ if not kind.__module__.startswith("jaxrel."))
        if any(name in vars(kind) for kind in theirs for name in _ASKING_UNITS):
            return replaced(self, stack)
        return self._with(_units=self._units._with_parts(replaced, stack), _names=None)

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        for path, leaf, event_dims in super()._parameters():
            yield path.removeprefix("_units."), leaf, event_dims


def _renamed(unit: Lifetime, names: Names | None) -> Lifetime:
    if isinstance(unit, Structure) and unit._names != names:
        return unit._with(_names=names)
    return unit
