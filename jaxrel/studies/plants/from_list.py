"""The plant that an equipment list describes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jaxrel.io.parts_list import PartRow, PartsList, rows_named
from jaxrel.io.parts_list.records import ListedBlock, ListedPlant, Mode, Spread
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Exponential, Gamma
from jaxrel.lifetimes.distributions.normal import LogNormal
from jaxrel.lifetimes.distributions.phase_type import PhaseType
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.studies import listing
from jaxrel.studies.plants.inputs import Equipment, PlantInputs
from jaxrel.systems.plants.duty_standby import DutyStandby
from jaxrel.systems.plants.plant import Plant
from jaxrel.systems.plants.units import Repairable, Store
from jaxrel.systems.structures.series_parallel import KOutOfN, Parallel, Series

_MOST_NAMED = 5


def listed_inputs(
    listed: PartsList, repairs: Spread | None, leads: Spread | None, stop_when_down: bool
) -> PlantInputs:
    """`repairs` and `leads` are the distributions for rows that give none."""
    whole = listed.plant
    assert whole is not None
    units: dict[int, Repairable] = {}

    def built(member: ListedBlock | PartRow) -> Lifetime:
        if isinstance(member, PartRow):
            if member.row not in units:
                units[member.row] = _unit(member, repairs)
            return units[member.row]
        k, count, names = member.needed, len(member.members), member.names
        inner = list(map(built, member.members)) if names else [built(member.members[0])] * count
        if member.dormancy < 1:
            return DutyStandby(k, inner, member.dormancy, names)
        if k in (1, count):
            return (Series if k == count else Parallel)(inner, names)
        return KOutOfN(k, inner, names)

    stores = {
        name: Store(x.spares, _duration(x.lead_time, x.lead_distribution or leads))
        for name, x in whole.stores.items()
    }
    sizes = {name: x.size for name, x in whole.crews.items()}
    plant = Plant(built(whole.structure), sizes, stores, stop_when_down)
    places = defaultdict(list)
    for at, (row, _) in enumerate(_units(whole.structure)):
        places[row.row].append(at)
    costs = {
        "crews": {name: x.cost for name, x in whole.crews.items() if x.cost is not None},
        "spares": {name: x.cost for name, x in whole.stores.items() if x.cost is not None},
    }
    equipment = [
        Equipment(label, tuple(places[row.row]), row)
        for row, label in zip(listed.rows, listing.labels(listed.rows), strict=True)
    ]
    return PlantInputs(plant, equipment, costs, (), listed=listed)


def assumptions(
    inputs: PlantInputs, repairs: Spread | None, leads: Spread | None, over_time: bool
) -> list[str]:
    """Where more than the mean of a time matters, and the list gives only that.

    In the long run a unit that depends on no other is down for a share that its means decide.
    """
    whole = inputs.listed and inputs.listed.plant
    assert isinstance(whole, ListedPlant)
    units = [(row, row.upkeep, at) for row, at in _units(whole.structure) if row.upkeep]
    crews, stores = (Counter(getattr(x, key) for _, x, _ in units) for key in ("crew", "store"))
    plant, unsaid_repairs, unsaid_leads = inputs.plant, {}, {}
    # With no redundancy, a plant that stops has one unit down at a time.
    stops = plant.stop_when_down and any(map(_spare_units, (at for *_, at in units)))
    is_serial = plant.stop_when_down and not stops
    for row, own, above in units:
        queues = bool(own.crew) and crews[own.crew] > plant.crews[own.crew] and not is_serial
        draws = bool(own.store) and (stores[own.store] > 1 or plant.stores[own.store].spares > 0)
        rests = stops or any(x.dormancy < 1 for x in above)
        if queues or draws or rests or (over_time and _spare_units(above)):
            if not (own.repair_distribution or repairs):
                unsaid_repairs[row.row] = row.name
            if own.store and not (whole.stores[own.store].lead_distribution or leads):
                unsaid_leads[row.row] = row.name
    return [
        f"{_rows(rows)}: the {what} time is taken as exponential, which "
        f"can change the answer. Give --{what}-times exponential, fixed or such as "
        f'"lognormal 0.8", or add a column "{what.capitalize()} time distribution".'
        for what, rows in (("repair", unsaid_repairs), ("lead", unsaid_leads))
        if rows
    ]


def _rows(names: dict[int, str]) -> str:
    return rows_named([(row, names[row] * (len(names) <= _MOST_NAMED)) for row in sorted(names)])


def _spare_units(blocks: Sequence[ListedBlock]) -> bool:
    return any(block.needed < len(block.members) for block in blocks)


def _units(
    block: ListedBlock, above: tuple[ListedBlock, ...] = ()
) -> Iterator[tuple[PartRow, tuple[ListedBlock, ...]]]:
    """Each unit's row, in the plant's order, with the blocks that hold it."""
    for member in block.members:
        if isinstance(member, PartRow):
            yield member, (*above, block)
        else:
            yield from _units(member, (*above, block))


def _unit(row: PartRow, repairs: Spread | None) -> Repairable:
    own = row.upkeep
    assert own is not None and own.repair_time is not None
    # Only a life that is built as exponential can go into a chain.
    constant = row._replace(shape=None) if row.shape == 1 else row
    with listing.naming(row):
        repair = _duration(own.repair_time, own.repair_distribution or repairs)
        return Repairable(listing.life_of(constant), repair, own.crew or None, own.store or None)


def _duration(mean: float, spread: Spread | None) -> Lifetime | float:
    match spread:
        case Spread("fixed", _):
            return mean
        case Spread("lognormal", float(sigma)):
            return LogNormal(mu=math.log(mean) - sigma**2 / 2, sigma=sigma)
        case Spread("weibull", float(shape)):
            return Weibull(shape=shape, scale=listing.scale_of(Mode(mean, shape)))
        case Spread("gamma", float(shape)):
            return Gamma(shape=shape, scale=mean / shape)
        case Spread("erlang", float(stages)):
            steps = np.eye(int(stages), k=1) - np.eye(int(stages))
            return PhaseType(initial=np.eye(int(stages))[0], generator=steps * stages / mean)
    return Exponential(rate=1 / mean)
