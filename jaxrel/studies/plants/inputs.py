"""A plant as it was read from a file, with what the command line adds to it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list import YEAR, PartRow, PartsList, rows_named
from jaxrel.messages import shown, suggestion
from jaxrel.systems.plants.plant import Plant
from jaxrel.systems.plants.units import Store

Costs = dict[str, dict[str, float]]
"""As `allocate_resources` takes them."""


class Equipment(NamedTuple):
    """Like units that are told of together: a list's row, or a spec's run of one unit."""

    label: str
    units: tuple[int, ...]
    """Their places among the plant's units."""
    row: PartRow | None = None


class PlantInputs(NamedTuple):
    plant: Plant
    equipment: Sequence[Equipment]
    costs: Costs
    warnings: Sequence[str]
    time_unit: str = "h"
    hours: float | None = 1.0
    """In the unit of time. None if it is such as cycles."""
    listed: PartsList | None = None
    text: str = ""
    """Of a spec."""

    @property
    def year(self) -> float | None:
        return self.hours and YEAR / self.hours

    @property
    def currency(self) -> str:
        return next(filter(None, self.listed.units.values()), "") if self.listed else ""

    def with_counts(self, crews: Mapping[str, int], spares: Mapping[str, int]) -> "PlantInputs":
        """The same with the sizes of `--crew` and `--spares`."""
        plant = self.plant
        if not (crews or spares):
            return self
        sizes = {_named("--crew", x, list(plant.crews), "crew"): n for x, n in crews.items()}
        counts = {_named("--spares", x, list(plant.stores), "store"): n for x, n in spares.items()}
        stores = {name: Store(n, plant.stores[name].lead_time) for name, n in counts.items()}
        changed = plant.crews | sizes, plant.stores | stores
        return self._replace(plant=Plant(plant.structure, *changed, plant.stop_when_down))

    def with_costs(self, crews: Mapping[str, float], spares: Mapping[str, float]) -> "PlantInputs":
        """The same with the prices of `--crew-cost` and `--spare-cost`."""
        costs = {}
        for kind, option, noun, given, known in (
            ("crews", "--crew-cost", "crew", crews, self.plant.crews),
            ("spares", "--spare-cost", "store", spares, self.plant.stores),
        ):
            own = {_named(option, name, list(known), noun): x for name, x in given.items()}
            costs[kind] = self.costs.get(kind, {}) | own
        return self._replace(costs={kind: own for kind, own in costs.items() if own})

    def doubts_of_buying(self) -> list[str]:
        """What cannot be bought, though the user may think that it can."""
        lines = []
        for kind, option, what, known in (
            ("crews", "--crew-cost", "these crews", self.plant.crews),
            ("spares", "--spare-cost", "the spares of these stores", self.plant.stores),
        ):
            if unpriced := [x for x in known if x not in self.costs.get(kind, {})]:
                names, remedy = ", ".join(map(shown, unpriced)), f"Give {option} NAME=AMOUNT."
                lines.append(f"{what} have no cost, so no more are bought: {names}. {remedy}")
            if free := [name for name, x in self.costs.get(kind, {}).items() if not x]:
                lines.append(
                    f"{what} cost 0, so any number may be taken: {', '.join(map(shown, free))}."
                )
        rows = self.listed.rows if self.listed else ()
        if priced := [x for x in rows if x.upkeep and x.upkeep.cost and not x.upkeep.store]:
            lines.append(
                f"{rows_named([(x.row, x.name) for x in priced])}: a cost but no lead time, so a "
                "repair never waits for a part and no spare is bought. Give the lead time."
            )
        return lines


def _named(option: str, typed: str, known: list[str], noun: str) -> str:
    alike = [name for name in known if name.casefold() == typed.casefold()]
    if typed in known or len(alike) == 1:
        return typed if typed in known else alike[0]
    hint = suggestion(typed, known) if known else "It has none."
    raise SpecError(option, f"the plant has no {noun} {shown(typed)}. {hint}")
