"""Blocks that no Markov chain describes, but that another exact method solves."""

from collections.abc import Callable, Hashable

import jax
import numpy as np

from jaxrel.arrays import tracing_again
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.lifetimes.distributions.sum import Sum
from jaxrel.numerics.precision import real_dtype
from jaxrel.systems.duplex.repairable_duplex import RepairableDuplex
from jaxrel.systems.plants.exact.blocks import NoExactMethodError, PlantPiece, PlantQuestion
from jaxrel.systems.plants.layout import Member, Unit, UnitGroup, units_in
from jaxrel.systems.plants.special.one_crew import OneCrew
from jaxrel.systems.plants.special.stopping_series import StoppingSeries
from jaxrel.systems.plants.special.warm_standby import WarmStandby
from jaxrel.systems.plants.units import Repairable
from jaxrel.systems.pool.spare_pool import SparePool

MOST_FAILED = 128
"""The most units that may be down at once with one crew."""

LifeOf = Callable[[Member, PlantQuestion], PlantPiece]


def special_block(group: UnitGroup, question: PlantQuestion, life_of: LifeOf) -> PlantPiece | None:
    """None if no method knows such a block. One that knows it, but not this question, raises.

    Args:
        life_of: solves a member that is never repaired.
    """
    units = list(units_in(group))
    kinds = [question.layout.kinds[unit.kind] for unit in units]
    if not any(kind._may_come_back() for kind in kinds):
        return _standby(group, question, life_of) if group.rule == "standby" else None
    is_plain = all(isinstance(x, Unit) and not x.store for x in group.members)
    if not is_plain or group.rule == "other" or not all(isinstance(x, Repairable) for x in kinds):
        return None
    is_series = question.k(group) == len(units)
    if is_series and group.stops and (question.long_run or not _at_one_rate(units, question)):
        return _stopping_series(units, question)
    return _one_crew(group, units, question) if _at_one_rate(units, question) else None


def _kind_of(unit: Unit, question: PlantQuestion) -> Repairable:
    kind = question.layout.kinds[unit.kind]
    assert isinstance(kind, Repairable)
    return kind


def _at_one_rate(units: list[Unit], question: PlantQuestion) -> bool:
    phases = _kind_of(units[0], question).life._phases()
    is_constant = phases is not None and phases.size == 1
    return is_constant and len({(unit.kind, unit.crew) for unit in units}) == 1


def _one_crew(group: UnitGroup, units: list[Unit], question: PlantQuestion) -> PlantPiece | None:
    n, k, first = len(units), question.k(group), units[0]
    stops = group.stops or question.until_failure
    most_failed = n - k + 1 if stops else n
    # The size of the crew does not matter where there can be only one repair in hand.
    in_hand = most_failed - question.until_failure
    if in_hand > 1 and not (first.crew and question.counts[first.crew] == 1):
        return None
    if most_failed > MOST_FAILED:
        raise NoExactMethodError(
            f"up to {most_failed:,} units like {first.name!r} may be down at once, but with repair "
            f"times that are not Exponential or PhaseType, one crew may have only {MOST_FAILED}"
        ) from None
    is_standby = group.rule == "standby" and k < n
    if is_standby and question.by_unit:
        raise NoExactMethodError(
            f"units on duty and at rest fail unequally often, so to share out their downtime the "
            f"repair of {first.name!r} must be Exponential or PhaseType"
        ) from None
    kind = _kind_of(first, question)
    phases, repair = kind.life._phases(), kind.repair
    assert phases is not None
    [rate] = phases.exits
    dormancy = question.layout.frames[group.frame].dormancy if is_standby else np.ones(())
    model: Lifetime
    if k == n - 1 and most_failed == 2:
        numbers = {"failure_rate": k * rate, "standby_factor": dormancy / k, "repair": repair}
        model = RepairableDuplex(1.0, 0.0, Instant())._with(**numbers)
    else:
        model = OneCrew(rate, dormancy, repair, k, n, stops)  # type: ignore[arg-type]
    # Only where it has just gone down would one unit's return restore it.
    blame = np.zeros((most_failed + 1, 3, 1))
    blame[n - k + 1, :2, 0] = 1, n - k
    return PlantPiece(model, "one crew", (), (tuple(x.number for x in units),), lambda: blame)


def _stopping_series(units: list[Unit], question: PlantQuestion) -> PlantPiece:
    if not question.long_run:
        raise NoExactMethodError(
            "a series that stops when it is down is solved only in the long run, unless its times "
            "are Exponential or PhaseType"
        ) from None
    lumps: dict[int, list[Unit]] = {}
    for unit in units:
        lumps.setdefault(unit.kind, []).append(unit)
    kinds = tuple(_kind_of(alike[0], question)._alone() for alike in lumps.values())
    pairs = zip(kinds, lumps.values(), strict=True)
    sudden = [x.name for kind, alike in pairs if _of_form(_may_jump, kind.life) for x in alike]
    if len(sudden) > 1:
        raise NoExactMethodError(
            f"{sudden[0]!r} and {sudden[1]!r} may have fixed lives, and so fail at the same instant"
        ) from None
    numbers = tuple(tuple(x.number for x in alike) for alike in lumps.values())
    blame = np.eye(len(kinds))[:, None] * np.array([[1], [0], [0]])
    model = StoppingSeries(kinds, tuple(map(len, numbers)))
    return PlantPiece(model, "mean times", (), numbers, lambda: blame)


def _standby(group: UnitGroup, question: PlantQuestion, life_of: LifeOf) -> PlantPiece | None:
    """Members that are never repaired."""
    if question.by_unit:
        return None
    k, frame = question.k(group), question.layout.frames[group.frame]
    first = question._replace(until_failure=True)
    is_cold, spares = frame._fixed_dormancy == 0, len(group.members) - k
    if not spares:
        return life_of(group, first)
    if is_cold and len({_likeness(x, question) for x in group.members}) == 1:
        life = life_of(group.members[0], first).model
        return PlantPiece(SparePool(Instant(), k, spares)._with(life=life), "convolution")
    if k > 1:
        return None
    lives = [life_of(member, first).model for member in group.members]
    if is_cold:
        return PlantPiece(Sum(lives), "convolution")
    if any(_of_form(lambda x: bool(x._corners().size), life) for life in lives):
        return None
    return PlantPiece(WarmStandby.of(lives, frame.dormancy), "convolution")


def _likeness(member: Member, question: PlantQuestion) -> Hashable:
    """The same for members that are never repaired, and that surely have the same life."""
    if isinstance(member, Unit):
        return member.kind
    frame, own = question.layout.frames[member.frame], object()
    if member.rule == "vote":
        rule: Hashable = None
    elif member.rule == "standby":
        rule = own if frame._fixed_dormancy is None else frame._fixed_dormancy
    else:
        rule = own if jax.tree.leaves(frame) else jax.tree.structure(frame)
    return rule, question.k(member), tuple(_likeness(x, question) for x in member.members)


def _may_jump(life: Lifetime) -> bool:
    """Whether it may have an atom. A corner that its expansion leaves may be one."""
    parts = life._expansion(split=True)
    return parts.has_atom or any(factor._corners().size for factor in parts.factors)


def _of_form(ask: Callable[[Lifetime], bool], life: Lifetime) -> bool:
    """The answer to a question that looks at no number, for a life that may be a batch."""
    answers: list[bool] = []
    leaves = [
        jax.ShapeDtypeStruct(np.shape(leaf)[np.ndim(leaf) - dims :], real_dtype())
        for _, leaf, dims in life._parameters()
    ]
    with tracing_again():
        jax.eval_shape(
            lambda x: answers.append(ask(x)), jax.tree.unflatten(jax.tree.structure(life), leaves)
        )
    return answers[0]
