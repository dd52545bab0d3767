"""Put a plant's independent pieces together, and ask the whole how often it fails."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.lifetimes.metrics import LIFETIME_METRICS, relative
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.solver.arguments.checks import TIME
from jaxrel.solver.methods import AtPoints, ByParts, InSteps, OnBands
from jaxrel.solver.model import Digits, Effort, Metric
from jaxrel.systems.plants.exact.blocks import PlantPiece, PlantQuestion
from jaxrel.systems.plants.layout import UnitGroup
from jaxrel.systems.structures.metrics import STRUCTURE_METRICS
from jaxrel.systems.structures.parts import DENSITY, Answered, as_vector, floor
from jaxrel.systems.structures.series_parallel import KOutOfN, Parallel, Series
from jaxrel.systems.structures.units import Units

SIX_DIGITS = relative(1e-6)
_DIGITS = Digits(lower_tail=True)


def joined(group: UnitGroup, pieces: Sequence[PlantPiece], question: PlantQuestion) -> PlantPiece:
    """The structure of the pieces, which are the group's members or, in a series or in parallel,
    sets of them.
    """
    k, slots = question.k(group), [Instant()] * len(pieces)
    if group.rule == "other":
        frame = question.layout.frames[group.frame]
    elif k in (1, len(group.members)):
        frame = (Series if k == len(group.members) else Parallel)(slots)
    else:
        frame = KOutOfN(k, slots)
    units = Units([piece.model for piece in pieces])
    return PlantPiece(frame._with(_units=units, _names=None), members=tuple(pieces))


def _finite(t: Array) -> Array:
    return jnp.where(jnp.isinf(t), 0.0, t)


@cache
def _asked_of(kind: type[Lifetime], steady: bool) -> Metric:
    """What a piece is asked: its chances of being up and down, and its rate of failing."""

    def formula(piece: Lifetime, t: Array, effort: Effort) -> Estimate:
        now = piece._steady_flow(effort) if steady else piece._flow(_finite(t), effort)
        return as_vector(now, [], DENSITY)

    def on_times(piece: Any, times: Any, effort: Effort) -> Estimate:
        return as_vector(piece._flows(times, effort), [], DENSITY)

    if steady:
        return Metric(None, None, formula, _steady_floor, _DIGITS, entries=lambda _: DENSITY)
    own = kind.metrics.get("availability")
    in_steps = own is not None and own.method("steps")
    passes = InSteps(on_times=on_times) if in_steps else OnBands(on_times=on_times, renewal=True)
    methods = *[passes] * hasattr(kind, "_flows"), AtPoints(own_grid=True)
    limit = _asked_of(kind, True)
    return Metric("time", TIME, formula, floor, _DIGITS, methods, limit, lambda _: DENSITY)


def _steady_floor(xp: Any, value: Any, t: Any) -> Any:
    return 1e-21 + 0 * value


def _of_flow(read: Callable[[Snapshot], Estimate], allowed: Any, limit: Metric | None) -> Metric:
    """A metric of time if it has a `limit`, and otherwise one of the long run."""

    def formula(system: Lifetime, t: Array, effort: Effort) -> Estimate:
        return read(system._flow(_finite(t), effort) if limit else system._steady_flow(effort))

    parts = ByParts(question=lambda kind: _asked_of(kind, limit is None), stand_in=Answered)
    if limit is None:
        return Metric(None, None, formula, allowed, _DIGITS, (parts,))
    methods = parts, AtPoints(own_grid=True)
    return Metric("time", TIME, formula, allowed, _DIGITS, methods, at_infinity=limit)


def _frequency(now: Snapshot) -> Estimate:
    return Estimate(now.density, now.density_error)


def _mean_spell(share: Array, now: Snapshot) -> Estimate:
    """A share of the time, over the number of spells in it."""
    spell = share / now.density
    error = (now.error + spell * now.density_error) / now.density
    endless = (now.density == 0) & (now.density_error == 0)
    return select(endless, rounded(jnp.where(share > 0, jnp.inf, 0.0)), Estimate(spell, error))


_FREQUENCY = _of_flow(_frequency, SIX_DIGITS, None)
FLOW_METRICS = {
    "failure_frequency": _FREQUENCY,
    "failure_intensity": _of_flow(
        _frequency, LIFETIME_METRICS["density"].allowed_error, _FREQUENCY
    ),
    "mean_up_time": _of_flow(lambda now: _mean_spell(now.reliability, now), SIX_DIGITS, None),
    "mean_down_time": _of_flow(lambda now: _mean_spell(now.unreliability, now), SIX_DIGITS, None),
}


class WholePlant(Series):
    """A series of one: the structure of a plant's pieces, with the metrics that plants add."""

    metrics: ClassVar[dict[str, Metric]] = STRUCTURE_METRICS | FLOW_METRICS

    def __init__(self, pieces: Lifetime) -> None:
        super().__init__([pieces])

    def _caveat(self, metric: str | None) -> None:
        """The plant has given any."""
