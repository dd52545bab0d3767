"""The questions that a structure answers."""

from collections.abc import Callable
from typing import Protocol

from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.metrics import absolute_and_six_digits
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS
from jaxrel.numerics.diagrams.structure_functions import Rule
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, select
from jaxrel.numerics.limits import just_after
from jaxrel.numerics.precision import vast
from jaxrel.solver.arguments.checks import TIME
from jaxrel.solver.methods import AtPoints, OnCurves
from jaxrel.solver.model import BOTH_TAILS, Effort, Metric
from jaxrel.systems.structures import parts
from jaxrel.systems.structures.states import birnbaum, criticality
from jaxrel.systems.structures.units import Units

Importance = Callable[[Rule, Uptime], Estimate]


class Diagram(Protocol):
    """What the metrics need to know of a structure."""

    _units: Units

    def _rule(self) -> Rule: ...
    def _typical(self) -> Array: ...
    def _unit_uptimes(self, t: Array, effort: Effort) -> Uptime: ...
    def _steady_unit_uptimes(self, effort: Effort) -> Uptime: ...


def _with_limits(metric: Metric) -> Metric:
    """A unit's infinite density may begin just when it cannot yet matter."""

    def formula(system: Diagram, t: Array, effort: Effort) -> Estimate:
        return just_after(lambda t: metric.formula(system, t, effort), t, system._typical())

    return metric._replace(formula=formula)


def _unit_count(system: Diagram) -> int:
    return system._units.count


def _unrepaired(importance: Importance) -> Metric:
    def formula(system: Diagram, t: Array, effort: Effort) -> Estimate:
        def state(unit: Lifetime) -> Uptime:
            forever, typical = jnp.isinf(t), lax.stop_gradient(unit._typical())
            now = unit._snapshot(jnp.where(forever, vast() * typical, t), effort)
            return Uptime(*select(forever & (unit._tail_index() > 0), Snapshot.certain(1), now)[:3])

        units = system._units.each(state)
        return importance(system._rule(), units)

    return Metric(
        "time",
        TIME,
        formula,
        absolute_and_six_digits,
        BOTH_TAILS,
        (OnCurves(),),
        entries=_unit_count,
    )


def _repaired(importance: Importance) -> Metric:
    def formula(system: Diagram, t: Array, effort: Effort) -> Estimate:
        units = system._unit_uptimes(jnp.where(jnp.isinf(t), 0.0, t), effort)
        return importance(system._rule(), units)

    def steady(system: Diagram, _: Array, effort: Effort) -> Estimate:
        return importance(system._rule(), system._steady_unit_uptimes(effort))

    return _unrepaired(importance)._replace(
        formula=formula,
        methods=(AtPoints(own_grid=True),),
        at_infinity=Metric(None, None, steady, absolute_and_six_digits, entries=_unit_count),
    )


def _by_parts(name: str, metric: Metric) -> Metric:
    """A moment or a quantile asks the units at times of its own, and so solves them together."""
    if "availability" in name:
        method = parts.with_repair(metric.digits, steady=metric.argument is None)
        limit = metric.at_infinity and _by_parts(name, metric.at_infinity)
        return metric.solved_by(method)._replace(at_infinity=limit)
    if name not in _ENTRIES:
        return metric
    return metric.solved_by(parts.before_failure(_ENTRIES[name], metric.digits))


_ENTRIES = {
    **dict.fromkeys(("reliability", "unreliability"), parts.TAILS),
    **dict.fromkeys(("birnbaum_importance", "criticality_importance"), parts.TAILS),
    **dict.fromkeys(("hazard", "cumulative_hazard"), parts.HAZARDS),
    "density": parts.DENSITY,
}
_METRICS = {
    **REPAIRABLE_METRICS,
    # As for a pool: chasing the digits of tiny reliabilities would cost a sweep most of its speed.
    "reliability": REPAIRABLE_METRICS["reliability"].without_wishes(),
    "density": _with_limits(REPAIRABLE_METRICS["density"]),
    "hazard": _with_limits(REPAIRABLE_METRICS["hazard"]),
    "birnbaum_importance": _unrepaired(birnbaum),
    "criticality_importance": _unrepaired(criticality),
    "availability_birnbaum_importance": _repaired(birnbaum),
    "availability_criticality_importance": _repaired(criticality),
}
STRUCTURE_METRICS = {name: _by_parts(name, metric) for name, metric in _METRICS.items()}
WITH_REPAIR = frozenset(name for name in STRUCTURE_METRICS if "availability" in name) | {
    "probability"  # a fault tree's name for its unavailability
}
"""The metrics that follow each unit past its first failure."""
