"""Divide a plant into the smallest blocks that share no crew, store, duty or stop."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.systems.plants.exact.blocks import (
    NoExactMethodError,
    PlantPiece,
    PlantQuestion,
    as_chain,
)
from jaxrel.systems.plants.exact.joining import joined
from jaxrel.systems.plants.exact.special_blocks import special_block
from jaxrel.systems.plants.layout import Key, Member, Unit, UnitGroup, units_in
from jaxrel.systems.plants.units import Repairable


def divided(question: PlantQuestion) -> PlantPiece:
    root = question.layout.root
    return _before_failure(root, question) if question.until_failure else _running(root, question)


def in_series(question: PlantQuestion) -> list[UnitGroup]:
    """The smallest independent groups that must all work. It may be only the whole plant."""
    group = _flattened(question.layout.root, question)
    if group.rule != "vote" or group.stops or question.k(group) < len(group.members):
        return [question.layout.root]
    return [_subset(group, own, question) for own in _dependent(group.members, question)]


def _running(member: Member, question: PlantQuestion) -> PlantPiece:
    """A member that shares nothing with the rest of the plant, followed through all its repairs."""
    if isinstance(member, Unit):
        if member.store:
            return _block(UnitGroup(-1, "vote", 1, (member,)), question)
        kind = question.layout.kinds[member.kind]
        return _unit(kind._alone() if isinstance(kind, Repairable) else kind, member)
    units = list(units_in(member))
    if member.rule == "standby" and question.k(member) < len(member.members) + _has_groups(member):
        return _block(member, question)
    if member.stops and len(units) > 1 and _comes_back(member, question):
        return _block(member, question)
    if len(member.members) == 1 and member.rule != "other":
        return _running(member.members[0], question)
    group = _flattened(member, question)
    sets = _dependent(group.members, question)
    if len(sets) < len(group.members) and not (len(sets) > 1 and _may_regroup(group, question)):
        return _block(group, question)
    pieces = [
        _running(own[0], question)
        if len(own) == 1
        else _block(_subset(group, own, question), question)
        for own in sets
    ]
    return joined(group, pieces, question)


def _before_failure(member: Member, question: PlantQuestion) -> PlantPiece:
    """A member without which the plant is down, or one that is never repaired, until it fails."""
    if isinstance(member, Unit):
        kind = question.layout.kinds[member.kind]
        return _unit(kind.life if isinstance(kind, Repairable) else kind, member)
    group = _flattened(member, question)
    is_series = group.rule != "other" and question.k(group) == len(group.members)
    if not is_series:
        if group.rule == "standby" or _comes_back(group, question):
            return _block(group, question)
        return joined(group, [_before_failure(x, question) for x in group.members], question)
    # A unit whose failure is the plant's has used no crew and no spare until then.
    alone = [[x] for x in group.members if isinstance(x, Unit)]
    sets = alone + _dependent([x for x in group.members if isinstance(x, UnitGroup)], question)
    pieces = [
        _before_failure(own[0], question)
        if len(own) == 1
        else _block(_subset(group, own, question), question)
        for own in sets
    ]
    return pieces[0] if len(pieces) == 1 else joined(group, pieces, question)


def _unit(model: Lifetime, unit: Unit) -> PlantPiece:
    return PlantPiece(model, "independent units", lumps=((unit.number,),))


def _block(group: UnitGroup, question: PlantQuestion) -> PlantPiece:
    try:
        return as_chain(group, question)
    except NoExactMethodError:
        if piece := special_block(_flattened(group, question), question, _before_failure):
            return piece
        raise


def in_one_chain(question: PlantQuestion, limit: int) -> PlantPiece | None:
    """The whole plant as one chain, if that is small. Its integrals then need no quadrature."""
    with suppress(NoExactMethodError):
        return as_chain(question.layout.root, question, limit)
    return None


def _has_groups(group: UnitGroup) -> bool:
    """A group that is down rests, so that even one with no standby is slowed."""
    return any(isinstance(member, UnitGroup) for member in group.members)


def _comes_back(group: UnitGroup, question: PlantQuestion) -> bool:
    kinds = {unit.kind for unit in units_in(group)}
    return any(question.layout.kinds[at]._may_come_back() for at in kinds)


def _may_regroup(group: UnitGroup, question: PlantQuestion) -> bool:
    return group.rule == "vote" and question.k(group) in (1, len(group.members))


def _subset(group: UnitGroup, members: Sequence[Member], question: PlantQuestion) -> UnitGroup:
    """Some members of a series or a parallel group, as a group of the same sort."""
    k = len(members) if question.k(group) == len(group.members) else 1
    return UnitGroup(-1, "vote", k, tuple(members))


def _flattened(group: UnitGroup, question: PlantQuestion) -> UnitGroup:
    """The group with a series in a series, or the like in parallel, as one."""
    if question.until_failure and group.rule != "other" and question.k(group) == len(group.members):
        group = group._replace(rule="vote", stops=False)  # Nothing rests before it fails.
    if not _may_regroup(group, question):
        return group
    if len(group.members) == 1 and isinstance(only := group.members[0], UnitGroup):
        return _flattened(only._replace(stops=only.stops or group.stops), question)
    is_series, members = question.k(group) == len(group.members), list[Member]()
    for member in group.members:
        # Only in a series is a member's first failure the end of the story.
        own = question._replace(until_failure=question.until_failure and is_series)
        inner = _flattened(member, own) if isinstance(member, UnitGroup) else None
        is_alike = inner and inner.rule == "vote" and not inner.stops
        if inner and is_alike and question.k(inner) == (len(inner.members) if is_series else 1):
            members += inner.members
        else:
            members.append(inner or member)
    return group._replace(k=len(members) if is_series else 1, members=tuple(members))


def _dependent(members: Sequence[Member], question: PlantQuestion) -> list[list[Member]]:
    """The members, with those together that are linked by crews or stores."""
    crews = question.shared_crews([unit for x in members for unit in units_in(x)])
    labels, first_users = np.arange(len(members)), dict[Key, int]()
    for at, member in enumerate(members):
        for unit in units_in(member):
            for key in filter(None, (unit.store, unit.crew if unit.crew in crews else None)):
                labels[labels == labels[at]] = labels[first_users.setdefault(key, at)]
    sets: dict[int, list[Member]] = {}
    for label, member in zip(labels.tolist(), members, strict=True):
        sets.setdefault(label, []).append(member)
    return list(sets.values())
