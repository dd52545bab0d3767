"""A plant as a kernel takes it: a plan, which decides what is compiled, and numbers."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.plants.layout import Member, PlantLayout, Unit, UnitGroup, units_in
from jaxrel.systems.plants.units import Repairable
from jaxrel.systems.repairable_parallel.system import RepairableParallel

Seat = tuple[int, int]
"""A tier, or -1 for the units, and a place in it."""


class Tier(NamedTuple):
    """Groups of one size and rule, none of which holds another, so that they are traced as one."""

    rule: Literal["vote", "standby", "other"]
    stops: bool
    members: tuple[tuple[Seat, ...], ...]
    holders: tuple[int, ...]
    """For each unit, the member that holds it, counted through all the groups; or -1."""


class RunPlan(NamedTuple):
    tiers: tuple[Tier, ...]
    root: Seat
    crew: tuple[int, ...]
    """For each unit. Crew 0 has room for all, and -1 is for a unit that is never repaired."""
    store: tuple[int, ...]
    """For each unit, or -1."""
    slots: tuple[int, ...]
    """The store of each place for an open order."""
    life_family: tuple[int, ...]
    repair_family: tuple[int, ...]
    lead_family: tuple[int, ...]

    @property
    def units(self) -> int:
        return len(self.crew)

    @property
    def crews(self) -> int:
        return max(0, *self.crew) + 1

    @property
    def stores(self) -> int:
        return len(self.lead_family)


class RunNumbers(NamedTuple):
    """A family of times has a row for every unit or store, of which it is asked only its own."""

    lives: tuple[Lifetime, ...]
    repairs: tuple[Lifetime, ...]
    leads: tuple[Lifetime, ...]
    crews: Any
    spares: Any
    rules: tuple[Any, ...]
    """For each tier, its groups' k and dormancy; or its one frame, if its rule is "other"."""


def planned(plant: Any, points: tuple[int, ...] = (), xp: Any = np) -> tuple[RunPlan, RunNumbers]:
    """For a plant whose every parameter has the leading axes `points`."""
    layout = PlantLayout.of(plant)
    units = layout.units
    crews = [None, *dict.fromkeys(x.crew for x in units if x.crew)]
    stores = list(dict.fromkeys(x.store for x in units if x.store))

    def rows(values: Sequence[Any], dtype: Any) -> Any:
        each = [xp.broadcast_to(xp.asarray(x, dtype), points) for x in values]
        return xp.stack(each, -1) if each else np.zeros((*points, 0), dtype)

    def families(times: Sequence[Lifetime | None]) -> tuple[tuple[int, ...], tuple[Lifetime, ...]]:
        return _families(times, len(points), xp)

    def rule_of(groups: list[UnitGroup]) -> Any:
        frames = [layout.frames[x.frame] for x in groups]
        if groups[0].rule == "other":
            return frames[0]
        ks = rows([x.k if isinstance(x.k, int) else layout.count(x.k) for x in groups], np.int32)
        is_standby = groups[0].rule == "standby"
        return ks, rows([x.dormancy for x in frames] if is_standby else [], real_dtype())

    cycles = {x.kind: _cycle_of(layout.kinds[x.kind], x) for x in reversed(units)}
    life_family, lives = families([cycles[x.kind][0] for x in units])
    repair_family, repairs = families([cycles[x.kind][1] for x in units])
    lead_family, leads = families([layout.lead_time(key) for key in stores])
    tiers, groups, root = _tiers(layout.root, len(units))
    most = dict(zip(layout.counted(), np.max(plant._designs, axis=0).tolist(), strict=True))
    slots = [sum(x.store == key for x in units) + _room_for(most[key]) for key in stores]
    plan = RunPlan(
        tiers,
        root,
        tuple(-1 if cycles[x.kind][1] is None else crews.index(x.crew) for x in units),
        tuple(stores.index(x.store) if x.store else -1 for x in units),
        tuple(at for at, size in enumerate(slots) for _ in range(size)),
        life_family,
        repair_family,
        lead_family,
    )
    sizes = rows([layout.count(key) if key else len(units) for key in crews], np.int32)
    spares = rows([layout.count(key) for key in stores], np.int32)
    return plan, RunNumbers(lives, repairs, leads, sizes, spares, tuple(map(rule_of, groups)))


def _room_for(spares: int) -> int:
    """A power of 4, so that other numbers of spares seldom need another kernel."""
    return 4 ** max(1, ((spares - 1).bit_length() + 1) // 2)


def _cycle_of(kind: Lifetime, unit: Unit) -> tuple[Lifetime, Lifetime | None]:
    """A unit's life and its repair."""
    if isinstance(kind, RepairableParallel):
        return kind.life if isinstance(kind, Repairable) else kind, kind.repair
    if kind._comes_back():
        raise ArgumentError(
            "model",
            f"{unit.name!r} is a {type(kind).__name__}, which has repairs of its own that a "
            "simulated plant cannot play. Build it from Repairable units, or give it as "
            "Shifted(unit, 0) if its first failure is final.",
        )
    return kind, None


def _families(
    times: Sequence[Lifetime | None], axis: int, xp: Any
) -> tuple[tuple[int, ...], tuple[Lifetime, ...]]:
    """Each time's family, and each family stacked. Its first member fills the others' rows."""
    found: dict[Any, list[Lifetime]] = {}
    family_of: dict[int, int] = {}
    for time in {id(x): x for x in times if x is not None}.values():
        leaves, structure = jax.tree.flatten(time)
        likeness = structure, *((np.shape(x), x.dtype) for x in leaves)
        found.setdefault(likeness, []).append(time)
        family_of[id(time)] = list(found).index(likeness)

    def stacked(members: list[Lifetime]) -> Lifetime:
        places = {id(x): i for i, x in enumerate(members)}
        chosen = np.array([places.get(id(x), 0) for x in times])
        return jax.tree.map(lambda *x: xp.take(xp.stack(x, axis), chosen, axis), *members)

    return tuple(family_of.get(id(x), -1) for x in times), tuple(map(stacked, found.values()))


def _tiers(root: UnitGroup, units: int) -> tuple[tuple[Tier, ...], list[list[UnitGroup]], Seat]:
    """The tiers from the units up, the groups of each, and the whole plant's seat."""
    found: dict[tuple, list[UnitGroup]] = {}

    def bare(member: Member) -> Member:
        is_wrapper = isinstance(member, UnitGroup) and member.rule == "vote" and not member.stops
        return bare(member.members[0]) if is_wrapper and len(member.members) == 1 else member  # type: ignore[union-attr]

    def height(member: Member) -> int:
        if isinstance(member := bare(member), Unit):
            return 0
        own = 1 + max(map(height, member.members))
        frame = member.frame if member.rule == "other" else -1
        likeness = own, len(member.members), member.rule, member.stops, frame
        found.setdefault(likeness, []).append(member)
        return own

    height(root)
    groups = [found[key] for key in sorted(found)]
    seats = {x.frame: (i, j) for i, tier in enumerate(groups) for j, x in enumerate(tier)}

    def seat(member: Member) -> Seat:
        return (-1, x.number) if isinstance(x := bare(member), Unit) else seats[x.frame]

    def tier_of(alike: list[UnitGroup]) -> Tier:
        members = (x for group in alike for x in group.members)
        held = {unit.number: i for i, x in enumerate(members) for unit in units_in(x)}
        return Tier(
            alike[0].rule,
            alike[0].stops,
            tuple(tuple(map(seat, x.members)) for x in alike),
            tuple(held.get(i, -1) for i in range(units)),
        )

    return tuple(map(tier_of, groups)), groups, seat(root)
