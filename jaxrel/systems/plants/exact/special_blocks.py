"""Blocks whose times are not of phase type, but that another of jaxrel's systems describes."""

from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.lifetimes.distributions.sum import Sum
from jaxrel.systems.plants.exact.blocks import PlantPiece, PlantQuestion
from jaxrel.systems.plants.layout import Unit, UnitGroup
from jaxrel.systems.pool.spare_pool import SparePool


def special_block(group: UnitGroup, question: PlantQuestion) -> PlantPiece | None:
    units = [member for member in group.members if isinstance(member, Unit)]
    if len(units) < len(group.members):
        return None
    return _cold_standby(group, units, question)


def _cold_standby(
    group: UnitGroup, units: list[Unit], question: PlantQuestion
) -> PlantPiece | None:
    """Units that are never repaired, and do not age at rest."""
    layout, k = question.layout, question.k(group)
    lives = [layout.kinds[unit.kind] for unit in units]
    is_cold = group.rule == "standby" and layout.frames[group.frame]._fixed_dormancy == 0
    if not is_cold or any(life._may_come_back() for life in lives) or question.by_unit:
        return None
    if len({unit.kind for unit in units}) == 1:
        pool = SparePool(Instant(), k, len(units) - k)._with(life=lives[0])
        return PlantPiece(pool, "convolution")
    return PlantPiece(Sum(lives), "convolution") if k == 1 else None
